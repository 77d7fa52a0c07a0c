"""The Laplacian pyramid."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._grids import pad_to_multiple
from ptorch_ptf.transforms.base import Band, Transform, check_count


def _reduce(planes: Tensor) -> Tensor:
    """Halve even-sided ``(B, C, H, W)`` planes through the filter (1, 3, 3, 1) / 8."""
    planes = F.pad(planes, (1, 1, 1, 1), mode="replicate")
    outer = planes[..., :-3:2, :] + planes[..., 3::2, :]
    planes = outer.add_(planes[..., 1:-2:2, :], alpha=3).add_(planes[..., 2:-1:2, :], alpha=3)
    outer = planes[..., :-3:2] + planes[..., 3::2]
    return outer.add_(planes[..., 1:-2:2], alpha=3).add_(planes[..., 2:-1:2], alpha=3).div_(64)


def _add_expanded(planes: Tensor, coarse: Tensor, sign: int) -> Tensor:
    """Add or subtract ``coarse``, doubled in size by four times the transpose of ``_reduce``.

    That is bilinear interpolation, which ``F.interpolate`` does at half this speed on a CPU.
    """
    coarse = F.pad(coarse, (1, 1, 1, 1), mode="replicate")
    middle = coarse[..., 1:-1]
    halves = [coarse[..., :-2].add(middle, alpha=3), coarse[..., 2:].add(middle, alpha=3)]
    rows = torch.stack(halves, -1).flatten(-2).unfold(-2, 3, 1).mT
    pairs = planes.unflatten(-2, (-1, 2)).add(rows[..., 1:2, :], alpha=sign * 3 / 16)
    return pairs.add_(rows[..., ::2, :], alpha=sign / 16).flatten(-3, -2)


class _Level(torch.autograd.Function):
    """One level, with its transpose written out: autograd's is slow for strided slices."""

    @staticmethod
    def forward(ctx: Any, planes: Tensor) -> tuple[Tensor, Tensor]:
        coarse = _reduce(planes)
        return _add_expanded(planes, coarse, -1), coarse

    @staticmethod
    def backward(ctx: Any, detail: Tensor, coarse: Tensor) -> Tensor:
        return _add_expanded(detail, _reduce(detail).sub(coarse, alpha=0.25), -1)


def pyramid_level(planes: Tensor) -> tuple[Tensor, Tensor]:
    """The detail and the half-size remainder of planes whose sides are made even first."""
    detail, coarse = _Level.apply(pad_to_multiple(planes, 2))
    return detail, coarse


class LaplacianPyramid(Transform):
    """Octave bands without orientation, a third more coefficients than pixels.

    The redundancy makes a band's energy nearly independent of where the image lies on the
    sampling grid, which no critically sampled transform achieves. The groups run from ``"base"``
    to the finest level, ``"1"``. Coefficients are in the image's own units.
    """

    def __init__(self, *, levels: int = 5) -> None:
        check_count("levels", levels)

        def band(name: str, stride: int) -> list[Band]:
            return [Band(name, stride, ((stride - 1) / 2,) * 2, 4 * stride)]

        details = [band(str(level), 2 ** (level - 1)) for level in range(levels, 0, -1)]
        super().__init__([band("base", 2**levels), *details], reach=2 ** (levels + 1))
        self.levels = levels

    def split(self, image: Tensor) -> list[Tensor]:
        groups = []
        for _ in range(self.levels):
            detail, image = pyramid_level(image)
            groups.append(detail[:, :, None])
        return [image[:, :, None], *reversed(groups)]

    def merge(self, groups: Sequence[Tensor], size: tuple[int, int]) -> Tensor:
        image = groups[0][:, :, 0]
        for group in groups[1:]:
            height, width = group.shape[-2:]
            image = _add_expanded(group[:, :, 0], image[..., : height // 2, : width // 2], 1)
        return image[..., : size[0], : size[1]]

    def frequency_response(self, vertical: Tensor, horizontal: Tensor) -> Tensor:
        responses = [torch.ones_like(torch.outer(vertical, horizontal))]
        for level in range(self.levels):
            rows, columns = (torch.cos(math.pi * 2**level * f) for f in (vertical, horizontal))
            responses.append(responses[-1] * 4 * torch.outer(rows, columns).abs() ** 3)
        return torch.stack(responses[::-1])

    def extra_repr(self) -> str:
        return f"levels={self.levels}"
