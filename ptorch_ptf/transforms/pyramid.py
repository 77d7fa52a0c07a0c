"""The Laplacian pyramid."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.grids import mirror_to_multiple
from ptorch_ptf.transforms.base import Band, Transform, check_count


def reduce(planes: Tensor) -> Tensor:
    """Halve even-sided ``(B, C, H, W)`` planes through the filter (1, 3, 3, 1) / 8."""
    planes = F.pad(planes, (1, 1, 1, 1), mode="replicate")
    for dim in (2, 3):
        even, odd = planes.unflatten(dim, (-1, 2)).unbind(dim + 1)
        count = even.shape[dim] - 1
        rising, falling = even.add(odd, alpha=3), odd.add(even, alpha=3)
        planes = rising.narrow(dim, 0, count) + falling.narrow(dim, 1, count)
    return planes / 64


def expand(coarse: Tensor) -> Tensor:
    """Double ``(B, C, h, w)`` planes bilinearly, which is four times :func:`reduce`'s transpose."""
    return F.interpolate(coarse, scale_factor=2.0, mode="bilinear")


def band_frequencies(levels: int) -> Tensor:
    """``(levels + 1, 1, 1, 1)`` nominal centres in cycles per pixel, from finest to base."""
    return 0.35 / 2 ** torch.arange(levels + 1, dtype=torch.float64).view(-1, 1, 1, 1)


class Level(NamedTuple):
    """One level of a Laplacian pyramid: its coefficients, and the half-size image that remains."""

    band_pass: Tensor
    low_pass: Tensor


def laplacian_levels(planes: Tensor, count: int) -> list[Level]:
    """The levels of planes whose sides divide by ``2 ** count``, finest first."""
    levels = []
    for _ in range(count):
        low_pass = reduce(planes)
        levels.append(Level(planes - expand(low_pass), low_pass))
        planes = low_pass
    return levels


class LaplacianPyramid(Transform):
    """Octave bands without orientation, a third more coefficients than pixels.

    The redundancy makes a band's energy nearly independent of where the image lies on the
    sampling grid, which no critically sampled transform achieves. The groups run from ``"base"``
    to the finest level, ``"1"``. Coefficients are in the image's own units. The image is first
    mirrored out to a multiple of the base band's stride.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> transform = ptf.transforms.LaplacianPyramid(levels=2)
        >>> bands = transform(torch.rand(1, 3, 32, 32))
        >>> {name: band.shape[-1] for name, band in bands.items()}
        {'base': 8, '2': 16, '1': 32}
    """

    def __init__(self, *, levels: int = 5) -> None:
        check_count("levels", levels)

        def band(name: str, stride: int) -> list[Band]:
            return [Band(name, stride, ((stride - 1) / 2,) * 2, 4 * stride)]

        details = [band(str(level), 2 ** (level - 1)) for level in range(levels, 0, -1)]
        super().__init__([band("base", 2**levels), *details], reach=2 ** (levels + 1))
        self.levels = levels

    def split(self, image: Tensor) -> list[Tensor]:
        levels = laplacian_levels(mirror_to_multiple(image, 2**self.levels), self.levels)
        bands = [levels[-1].low_pass, *(level.band_pass for level in reversed(levels))]
        return [band[:, :, None] for band in bands]

    def merge(self, groups: Sequence[Tensor], size: tuple[int, int]) -> Tensor:
        image = groups[0][:, :, 0]
        for group in groups[1:]:
            image = group[:, :, 0] + expand(image)
        return image[..., : size[0], : size[1]]

    def frequency_response(self, vertical: Tensor, horizontal: Tensor) -> Tensor:
        responses = [torch.ones_like(torch.outer(vertical, horizontal))]
        for level in range(self.levels):
            rows, columns = (torch.cos(math.pi * 2**level * f) for f in (vertical, horizontal))
            responses.append(responses[-1] * 4 * torch.outer(rows, columns).abs() ** 3)
        return torch.stack(responses[::-1])

    def extra_repr(self) -> str:
        return f"levels={self.levels}"
