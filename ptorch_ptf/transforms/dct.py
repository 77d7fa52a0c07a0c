"""The block discrete cosine transform."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ptorch_ptf._core.constants import Constants, building
from ptorch_ptf._core.grids import pad_to_multiple
from ptorch_ptf._core.modes import exact_dtype, exact_matmul
from ptorch_ptf.transforms.base import Transform, check_count, separable_response, uniform_layout


class BlockDCT(Transform):
    """The orthonormal DCT-II of ``size`` by ``size`` blocks, as in JPEG.

    Band ``"m,n"`` holds vertical frequency ``m`` and horizontal frequency ``n``. Ragged blocks
    repeat the last row and column.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> bands = ptf.transforms.BlockDCT()(torch.ones(1, 1, 8, 16))
        >>> bands["0,0"]  # Eight times the mean of each block.
        tensor([[[[8.0000, 8.0000]]]])
    """

    def __init__(self, *, size: int = 8) -> None:
        check_count("size", size)
        super().__init__(uniform_layout(size, size), reach=0)
        self.size = size
        with building():
            index = torch.arange(size, dtype=torch.float64)
            taps = torch.cos(math.pi * index[:, None] * (index + 0.5) / size)
            taps = taps / taps.norm(dim=1, keepdim=True)
            self._constants = Constants(taps=taps)

    def split(self, image: Tensor) -> list[Tensor]:
        image, size = pad_to_multiple(image, self.size), self.size
        batch, channels, height, width = image.shape
        taps = self._constants.like(image)["taps"]
        # Each product reads and writes in an order that needs no copy in between.
        rows = image.reshape(-1, width // size, size)
        rows = exact_matmul(taps, rows.mT).view(-1, size, width)
        blocks = exact_matmul(taps, rows)
        return [blocks.view(batch, channels, height // size, size**2, -1).transpose(2, 3)]

    def merge(self, groups: Sequence[Tensor], size: tuple[int, int]) -> Tensor:
        blocks = groups[0].unflatten(2, (self.size, self.size)).to(exact_dtype(groups[0]))
        taps = self._constants.like(blocks)["taps"]
        pixels = torch.einsum("bcuvhw,ui,vj->bchiwj", blocks, taps, taps).to(groups[0].dtype)
        return pixels.flatten(4).flatten(2, 3)[..., : size[0], : size[1]]

    def frequency_response(self, vertical: Tensor, horizontal: Tensor) -> Tensor:
        return separable_response(self._constants.like(vertical)["taps"], vertical, horizontal)

    def extra_repr(self) -> str:
        return f"size={self.size}"
