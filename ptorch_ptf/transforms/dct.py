"""The block discrete cosine transform."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ptorch_ptf._constants import Constants, building
from ptorch_ptf._grids import pad_to_multiple
from ptorch_ptf.transforms.base import Transform, check_count, separable_response, uniform_layout


class BlockDCT(Transform):
    """The orthonormal DCT-II of ``size`` by ``size`` blocks, as in JPEG.

    Band ``"m,n"`` holds vertical frequency ``m`` and horizontal frequency ``n``. Ragged blocks
    repeat the last row and column.
    """

    def __init__(self, *, size: int = 8) -> None:
        check_count("size", size)
        super().__init__(uniform_layout(size, size), reach=0)
        self.size = size
        with building():
            index = torch.arange(size, dtype=torch.float64)
            taps = torch.cos(math.pi * index[:, None] * (index + 0.5) / size)
            taps = taps / taps.norm(dim=1, keepdim=True)
            self._constants = Constants(taps=taps, basis=torch.kron(taps, taps))

    def split(self, image: Tensor) -> list[Tensor]:
        blocks = pad_to_multiple(image, self.size)
        blocks = blocks.unflatten(3, (-1, self.size)).unflatten(2, (-1, self.size)).transpose(3, 4)
        batch, channels, height, width = blocks.shape[:4]
        pixels = blocks.reshape(batch * channels, height * width, self.size**2)
        basis = self._constants.like(image)["basis"].expand(batch * channels, -1, -1)
        return [torch.bmm(basis, pixels.mT).view(batch, channels, -1, height, width)]

    def merge(self, groups: Sequence[Tensor], size: tuple[int, int]) -> Tensor:
        pixels = groups[0].movedim(2, -1) @ self._constants.like(groups[0])["basis"]
        blocks = pixels.unflatten(-1, (self.size, self.size)).transpose(3, 4)
        return blocks.flatten(4).flatten(2, 3)[..., : size[0], : size[1]]

    def frequency_response(self, vertical: Tensor, horizontal: Tensor) -> Tensor:
        return separable_response(self._constants.like(vertical)["taps"], vertical, horizontal)

    def extra_repr(self) -> str:
        return f"size={self.size}"
