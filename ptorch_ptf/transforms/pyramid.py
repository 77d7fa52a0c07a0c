"""The Laplacian pyramid."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._constants import Constants, building
from ptorch_ptf._grids import SMALL, is_small, mirror_to_multiple, stored
from ptorch_ptf.transforms.base import Band, Transform, check_count


def _dense_reductions() -> Constants:
    """For each small even side, :func:`reduce` along one axis as a matrix, and its expansion."""
    matrices: dict[str, Tensor] = {}
    with building():
        for side in range(2, SMALL + 1, 2):
            unit = F.pad(torch.eye(side, dtype=torch.float64), (1, 1))
            unit[0, 0] = unit[-1, -1] = 1
            down = unit.unfold(1, 4, 2) @ unit.new_tensor([1, 3, 3, 1]) / 8
            matrices |= {f"down {side}": down, f"up {side}": 2 * down.T.contiguous()}
    return Constants(**matrices)


_DENSE = _dense_reductions()


def _sandwich(planes: Tensor, way: str, size: torch.Size) -> Tensor:
    """Resample both axes in two products, where shifted adds would take seven operations."""
    matrices = _DENSE.like(planes)
    rows, columns = (matrices[f"{way} {side}"] for side in size[-2:])
    across = (planes @ columns).flatten(0, 1)
    return torch.bmm(rows.T.expand(len(across), -1, -1), across).unflatten(0, planes.shape[:2])


def _is_traced(planes: Tensor) -> bool:
    """Whether autograd or a compiler is watching. Both are slow at writes into slices."""
    return torch.compiler.is_compiling() or (planes.requires_grad and torch.is_grad_enabled())


def reduce(planes: Tensor) -> Tensor:
    """Halve even-sided ``(B, C, H, W)`` planes through the filter (1, 3, 3, 1) / 8."""
    if is_small(planes):
        return _sandwich(planes, "down", planes.shape)
    if _is_traced(planes):
        planes = F.pad(stored(planes), (1, 1, 1, 1), mode="replicate")
        rows = planes[..., 1:-2:2, :] + planes[..., 2:-1:2, :]
        rows = 3 * rows + planes[..., :-3:2, :] + planes[..., 3::2, :]
        return (
            3 * (rows[..., 1:-2:2] + rows[..., 2:-1:2]) + rows[..., :-3:2] + rows[..., 3::2]
        ) / 64
    for dim in (-2, -1):
        even, odd = planes.unflatten(dim, (-1, 2)).unbind(dim)
        inner = even.shape[dim] - 1
        planes = even + odd
        planes.narrow(dim, 1, inner).add_(odd.narrow(dim, 0, inner), alpha=1 / 3)
        planes.narrow(dim, 0, inner).add_(even.narrow(dim, 1, inner), alpha=1 / 3)
        planes.select(dim, 0).add_(even.select(dim, 0), alpha=1 / 3)
        planes.select(dim, -1).add_(odd.select(dim, -1), alpha=1 / 3)
    return planes.mul_(9 / 64)


def subtract_expanded_(planes: Tensor, coarse: Tensor) -> Tensor:
    """Subtract ``coarse``, doubled in size by four times :func:`reduce`'s transpose, in place.

    That is bilinear interpolation, which ``F.interpolate`` does at half this speed on a CPU.
    """
    if planes.requires_grad and torch.is_grad_enabled():
        planes = planes.clone()  # Autograd may have kept it for the reduction.
    if is_small(planes):
        return planes.sub_(_sandwich(coarse, "up", planes.shape))
    coarse = F.pad(stored(coarse), (1, 1, 1, 1), mode="replicate")
    middle, sides = coarse[..., 1:-1], (coarse[..., :-2], coarse[..., 2:])
    if _is_traced(planes) or _is_traced(coarse):
        wide = torch.stack([side.add(middle, alpha=3) for side in sides], -1)
    else:
        wide = middle.new_empty(*middle.shape, 2)
        for side, half in zip(sides, wide.unbind(-1), strict=True):
            torch.add(side, middle, alpha=3, out=half)
    rows = wide.flatten(-2).unfold(-2, 3, 1).mT
    pairs = planes.unflatten(-2, (-1, 2))
    pairs.sub_(rows[..., 1:2, :], alpha=3 / 16).sub_(rows[..., ::2, :], alpha=1 / 16)
    return planes


def expand(coarse: Tensor) -> Tensor:
    """``(B, C, h, w)`` planes at twice the size, bilinearly."""
    return subtract_expanded_(
        coarse.new_zeros(*coarse.shape[:2], *(2 * n for n in coarse.shape[2:])), -coarse
    )


def split_level_(planes: Tensor) -> tuple[Tensor, Tensor]:
    """The detail and the half-size remainder of even-sided planes, which may be overwritten."""
    coarse = reduce(planes)
    return subtract_expanded_(planes, coarse), coarse


class LaplacianPyramid(Transform):
    """Octave bands without orientation, a third more coefficients than pixels.

    The redundancy makes a band's energy nearly independent of where the image lies on the
    sampling grid, which no critically sampled transform achieves. The groups run from ``"base"``
    to the finest level, ``"1"``. Coefficients are in the image's own units. The image is first
    mirrored out to a multiple of the base band's stride.
    """

    def __init__(self, *, levels: int = 5) -> None:
        check_count("levels", levels)

        def band(name: str, stride: int) -> list[Band]:
            return [Band(name, stride, ((stride - 1) / 2,) * 2, 4 * stride)]

        details = [band(str(level), 2 ** (level - 1)) for level in range(levels, 0, -1)]
        super().__init__([band("base", 2**levels), *details], reach=2 ** (levels + 1))
        self.levels = levels

    def split(self, image: Tensor) -> list[Tensor]:
        groups, image = [], mirror_to_multiple(image, 2**self.levels)
        for _ in range(self.levels):
            detail, image = split_level_(image.clone())
            groups.append(detail[:, :, None])
        return [image[:, :, None], *reversed(groups)]

    def merge(self, groups: Sequence[Tensor], size: tuple[int, int]) -> Tensor:
        image = groups[0][:, :, 0]
        for group in groups[1:]:
            image = subtract_expanded_(group[:, :, 0].clone(), -image)
        return image[..., : size[0], : size[1]]

    def frequency_response(self, vertical: Tensor, horizontal: Tensor) -> Tensor:
        responses = [torch.ones_like(torch.outer(vertical, horizontal))]
        for level in range(self.levels):
            rows, columns = (torch.cos(math.pi * 2**level * f) for f in (vertical, horizontal))
            responses.append(responses[-1] * 4 * torch.outer(rows, columns).abs() ** 3)
        return torch.stack(responses[::-1])

    def extra_repr(self) -> str:
        return f"levels={self.levels}"
