"""A uniform 16-band quadrature mirror filter bank."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ptorch_ptf._core.constants import Constants, building
from ptorch_ptf._core.grids import pad_to_multiple
from ptorch_ptf._core.modes import exact_matmul
from ptorch_ptf.transforms.base import Transform, separable_response, uniform_layout

# First half of the symmetric lowest filter. The bank is our design: least stop-band energy
# subject to orthonormality, linear phase, mirror symmetry, and no response to DC above band 0.
_HALF = (
    0.0014674642573861696,
    -2.581997281024521e-05,
    0.0058447836564343636,
    0.00010283872627996696,
    -0.034002540251125465,
    -0.04159942217306054,
    -0.042147634573338755,
    0.16732819811406552,
    0.36510403915339373,
    0.5779280930627752,
)
# The antisymmetric second filter has the same taps, in this order and with these signs.
_ORDER = (1, 0, 3, 2, 5, 4, 7, 6, 9, 8)
_SIGNS = (1, 1, -1, -1, 1, 1, -1, -1, 1, 1)


def _filter_rows(planes: Tensor, mirror: Tensor, taps: Tensor) -> Tensor:
    """Filter ``(..., 4n, w)`` rows in blocks of four with ``(4, 20)`` taps, then transpose.

    Beyond a border the blocks repeat in reverse, each multiplied by the matrix ``mirror``.
    """
    blocks = planes.unflatten(-2, (-1, 4))
    count = blocks.shape[-3]
    for _ in range(2 if count == 1 else 1):
        before, after = (
            exact_matmul(mirror, end.flip(-3))
            for end in (blocks[..., :2, :, :], blocks[..., -2:, :, :])
        )
        blocks = torch.cat([before, blocks, after], -3)
    first = (blocks.shape[-3] - count) // 2 - 2
    windows = torch.cat([blocks.narrow(-3, first + shift, count) for shift in range(5)], -2)
    flat = windows.flatten(0, -3)
    return exact_matmul(taps, flat).view(planes.shape).mT.contiguous()


class QMF(Transform):
    """Four by four equal bands from orthonormal linear-phase filters of 20 taps.

    Band ``"m,n"`` covers the ``m``-th quarter of the vertical frequencies and the ``n``-th of the
    horizontal ones. Borders are symmetric and reconstruction is exact. Sides are first brought to
    a multiple of four by repeating the last row and column.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> transform = ptf.transforms.QMF()
        >>> bands = transform(torch.rand(1, 3, 32, 32))
        >>> len(bands), bands["0,3"].shape
        (16, torch.Size([1, 3, 8, 8]))
    """

    def __init__(self) -> None:
        super().__init__(uniform_layout(4, 20), reach=8)
        with building():
            half = torch.tensor(_HALF, dtype=torch.float64)
            other = half[list(_ORDER)] * torch.tensor(_SIGNS)
            low = torch.stack([torch.cat([half, half.flip(0)]), torch.cat([other, -other.flip(0)])])
            alternating = torch.tensor([1, -1] * 10, dtype=torch.float64)
            taps = torch.cat([low, low.flip(0) * alternating])
            self._constants = Constants(
                taps=taps,
                synthesis=taps.view(4, 5, 4).flip(1).transpose(0, 2).flatten(1),
                reversal=torch.eye(4, dtype=torch.float64).flip(0),
                parity=alternating[:4].diag(),
            )

    def split(self, image: Tensor) -> list[Tensor]:
        constants, planes = self._constants.like(image), pad_to_multiple(image, 4)
        for _ in range(2):
            planes = _filter_rows(planes, constants["reversal"], constants["taps"])
        blocks = planes.unflatten(3, (-1, 4)).unflatten(2, (-1, 4))
        return [blocks.permute(0, 1, 3, 5, 2, 4).flatten(2, 3)]

    def merge(self, groups: Sequence[Tensor], size: tuple[int, int]) -> Tensor:
        constants = self._constants.like(groups[0])
        planes = groups[0].unflatten(2, (4, 4)).permute(0, 1, 4, 2, 5, 3).flatten(4).flatten(2, 3)
        for _ in range(2):
            planes = _filter_rows(planes, constants["parity"], constants["synthesis"])
        return planes[..., : size[0], : size[1]]

    def frequency_response(self, vertical: Tensor, horizontal: Tensor) -> Tensor:
        return separable_response(self._constants.like(vertical)["taps"], vertical, horizontal)
