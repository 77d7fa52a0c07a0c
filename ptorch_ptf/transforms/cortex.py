"""The cortex transform, on the image's mirror-symmetric extension."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ptorch_ptf._core.constants import remembered
from ptorch_ptf._core.grids import crop_to, pad_to_multiple
from ptorch_ptf.transforms import cortex_filters as filters
from ptorch_ptf.transforms._series import LARGEST_DENSE, project, series
from ptorch_ptf.transforms.base import Band, Transform, check_count


def _filters(
    like: Tensor, rows: int, columns: int, stride: int, scale: int, scales: int, orientations: int
) -> Tensor:
    """One scale's filters on its own grid: the parts even in both frequencies, then the odd parts.

    Mirrored borders make the image a sum of cosine products. The even part of a filter keeps them
    cosines and the odd part turns them into sine products. Fans come in mirror pairs that differ
    only in the odd part's sign, so only the first of each pair is returned.
    """
    vertical, horizontal = (
        torch.arange(n, device=like.device, dtype=like.dtype) / (n * stride)
        for n in (rows, columns)
    )
    radius = torch.hypot(vertical[:, None], horizontal)
    if scale == scales:
        return filters.base(radius, scales)[None]
    ring = filters.dom(radius, scale, scales, complete=True)
    angle = torch.atan2(vertical[:, None], horizontal)
    fan, mirror = (filters.fans(each, orientations) * ring for each in (angle, -angle))
    even, odd = (mirror + fan)[: orientations // 2 + 1], (mirror - fan)[1 : (orientations + 1) // 2]
    return torch.cat([even, odd]) / 2


_remembered_filters = remembered(_filters)


class Cortex(Transform):
    """Octave-wide, oriented bands (Watson 1987; Tran 1994, chapter 5): 31 by default.

    The filters sum to 1, so coefficients are in the image's own units. Borders are mirrored.
    Coarse bands are subsampled as far as they can be without aliasing, after the sides are
    brought to a multiple of the largest stride. Synthesis is the least-squares inverse.

    Band ``"k,l"`` is dom ``k`` (1 is the finest) times fan ``l`` (from 1, centred on a frequency
    angle of -90°); the lowest is ``"base"``.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> transform = ptf.transforms.Cortex(scales=3, orientations=2)
        >>> bands = transform(torch.rand(1, 3, 32, 32))
        >>> list(bands)
        ['base', '2,1', '2,2', '1,1', '1,2']
    """

    def __init__(self, *, scales: int = 6, orientations: int = 6) -> None:
        check_count("scales", scales, 2)
        check_count("orientations", orientations, 2)

        def band(name: str, scale: int) -> Band:
            stride = 2 ** max(scale - 2, 0)
            return Band(name, stride, ((stride - 1) / 2,) * 2, 2 ** (scale + 1))

        rings = [
            [band(f"{scale},{fan + 1}", scale) for fan in range(orientations)]
            for scale in range(scales - 1, 0, -1)
        ]
        super().__init__([[band("base", scales)], *rings])
        self.scales, self.orientations = scales, orientations

    @property
    def _tile_margin(self) -> int:
        """Beyond this, the filters move a score by less than 1e-4."""
        return 32 * self.layout[0][0].stride

    def _parts(self, group: int, rows: int, columns: int, like: Tensor) -> tuple[Tensor, Tensor]:
        """A group's filters, as their even parts and their odd parts."""
        build = _remembered_filters if max(rows, columns) <= LARGEST_DENSE else _filters
        stride, count = self.layout[group][0].stride, self.orientations
        parts = build(like, rows, columns, stride, self.scales - group, self.scales, count)
        return parts[: count // 2 + 1], parts[count // 2 + 1 :]

    def _extent(self, group: int, fan: int, size: tuple[int, int]) -> tuple[int, int]:
        """The rows and columns of the spectrum that an oriented filter touches, rounded up."""
        scale, stride = self.scales - group, self.layout[group][0].stride
        radius = math.inf if scale == 1 else 4 / 3 * 2.0 ** (1 - scale) * stride
        width = math.pi / self.orientations

        def terms(side: int, angle: float) -> int:
            """Along an axis, for a fan that reaches this far from the other axis."""
            angle = min(angle, math.pi / 2)
            share = min(1.0, radius * math.sin(angle), math.tan(angle))
            return min(side, 2 * math.ceil(side * share / 2) + 2)

        return terms(size[0], math.pi / 2 - (fan - 1) * width), terms(size[1], (fan + 1) * width)

    def split(self, image: Tensor) -> list[Tensor]:
        image = pad_to_multiple(image, self.layout[0][0].stride)
        spectrum, groups = project(image, sines=False), []
        for index, bands in enumerate(self.layout):
            stride = bands[0].stride
            size = image.shape[2] // stride, image.shape[3] // stride
            kept = spectrum[..., : size[0], : size[1]] / stride**2
            even, odd = self._parts(index, *size, image)
            firsts, mirrors = [], []
            for fan, part in enumerate(even):
                extent = self._extent(index, fan, size) if index else size
                own = crop_to(kept, *extent)
                band = series(own * crop_to(part, *extent), size, sines=False)
                if 0 < fan <= len(odd):
                    sines = series(own * crop_to(odd[fan - 1], *extent), size, sines=True)
                    mirrors.append(band - sines)
                    band = band + sines
                firsts.append(band)
            groups.append(torch.stack([*firsts, *reversed(mirrors)], 2))
        return groups

    def merge(self, groups: Sequence[Tensor], size: tuple[int, int]) -> Tensor:
        height, width = groups[-1].shape[-2:]
        spectrum = groups[0].new_zeros(*groups[0].shape[:2], height, width)
        weight = groups[0].new_zeros(height, width)
        for index, group in enumerate(groups):
            rows, columns = group.shape[-2:]
            even, odd = self._parts(index, rows, columns, group)
            if pairs := len(odd):
                even = torch.cat([even, even[1 : 1 + pairs].flip(0)])
                flat = even.new_zeros(1, rows, columns)
                odd = torch.cat([flat, odd, flat[: 1 - self.orientations % 2], -odd.flip(0)])
            else:
                odd = torch.zeros_like(even)
            matched = project(group, sines=False) * even + project(group, sines=True) * odd
            spectrum[..., :rows, :columns] += matched.sum(2) * self.layout[index][0].stride ** 2
            weight[:rows, :columns] += (even**2 + odd**2).sum(0)
        return series(spectrum / weight, (height, width), sines=False)[..., : size[0], : size[1]]

    def frequency_response(self, vertical: Tensor, horizontal: Tensor) -> Tensor:
        bank = filters.cortex_filters(
            vertical, horizontal, scales=self.scales, orientations=self.orientations
        )
        areas = vertical.new_tensor([band.stride**2 for band in self.bands])
        return bank * areas[:, None, None] / bank.square().sum(0)

    def extra_repr(self) -> str:
        return f"scales={self.scales}, orientations={self.orientations}"
