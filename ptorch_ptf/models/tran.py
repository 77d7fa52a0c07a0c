"""Tran 1994: DCT thresholds raised by the texture in the cortex bands that they overlap."""

from collections.abc import Sized
from dataclasses import dataclass
from functools import reduce
from math import inf
from typing import Literal

import torch
from torch import Tensor

from ptorch_ptf._core.grids import block_means
from ptorch_ptf.models.base import Context
from ptorch_ptf.models.peterson import Peterson
from ptorch_ptf.models.published import Group
from ptorch_ptf.models.registry import register
from ptorch_ptf.transforms.cortex_filters import cortex_filters
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.edges import over_under_edges, variance_ratio_edges
from ptorch_ptf.vision.masking import ramp_elevation, spread_energy

_PROTECTED = [0, 1, 2, 8, 9, 10, 16, 17]  # (0, 0) to (2, 1) in a block's row-major order.
_MOST_BANDS = 6  # That any unprotected coefficient overlaps.
_LEAST_OVERLAP = 5e-7  # Half of the last digit in Appendix A.
_BANDS = 31

# The thesis prints no elevation parameters. These were chosen on CID22: see docs/papers/tran.md.
# The ramp's start and length are in units of a band's size, so that they suit every band.
_RAMP_START, _RAMP_LENGTH = 0.25, 1.0
# The base and the three coarsest octaves, then the two finest octaves of six orientations each.
_MAXIMA = (2.0,) * 19 + (3.0,) * 6 + (4.0,) * 6

PerBand = float | tuple[float, ...]
"""One value for all cortex bands, or one for each in the order of ``Cortex().bands``."""


def overlap_areas(*, resolution: int = 32) -> Tensor:
    """``(31, 8, 8)`` each cortex filter's mean over each DCT bin (eq. 5.14, Appendix A)."""
    frequencies = torch.arange(8 * resolution, dtype=torch.float64) / (16 * resolution)
    return block_means(cortex_filters(frequencies, frequencies, complete=False), resolution)


def _ac_areas() -> Tensor:
    """``(31, 64)`` the overlap areas without the DC coefficient, which is no texture."""
    areas = overlap_areas().flatten(1)
    areas[:, 0] = 0
    return areas


def band_sizes() -> Tensor:
    """``(31,)`` each band's texture energy (eq. 6.1) when every coefficient is at its threshold."""
    return _ac_areas().norm(dim=1).clamp_min(_LEAST_OVERLAP)


def _by_band(values: PerBand) -> Tensor:
    return torch.tensor(values, dtype=torch.float64).expand(_BANDS)


def _deciding_bands(areas: Tensor, dominant: float) -> Tensor:
    """``(6, 64)`` the bands that decide each coefficient, filled up with repeats of the first."""
    shares, bands = areas.topk(_MOST_BANDS, dim=0)
    return bands.where((shares > _LEAST_OVERLAP) & (shares[:1] < dominant), bands[:1])


def _least_of(by_band: Tensor, deciding: Tensor) -> Tensor:
    """Each coefficient's minimum over its deciding bands, one row of them at a time."""
    return reduce(torch.minimum, [by_band.index_select(2, bands) for bands in deciding])


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class Tran(Peterson):
    """Peterson's thresholds times a texture elevation for each block and coefficient (ch. 6-7).

    The first three options take one number, or a tuple with one for each of the 31 cortex bands
    in the order of ``Cortex().bands``.

    Attributes:
        energy_low: A cortex band's texture, in threshold units, at which elevation starts. By
            default it is in proportion to the band's size.
        energy_high: The texture at which it reaches ``maximum``. By default it lies above
            ``energy_low`` by an amount in proportion to the band's size.
        maximum: The largest elevation. By default it grows with the band's frequency.
        curve: The shape between the two.
        dominant: A band that covers this share of a coefficient decides alone. Otherwise the
            least elevated of the bands that touch it does.
        edges: How edge blocks, which keep their base thresholds, are found.
        edge_ratio: The variance ratio of an edge block.
        edge_low: The variance of a clean 2x2 part. The over-under method calls a part textured
            from ``edge_ratio`` times this.
        edge_parts: How many of a block's 16 parts the variance-ratio method must find clean.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> texture = torch.rand(1, 64, 64, generator=torch.Generator().manual_seed(0))
        >>> base = ptf.thresholds(texture, model="peterson")
        >>> raised = ptf.thresholds(texture, model=ptf.models.Tran(edges="none"))
        >>> bool(raised["3,3"].mean() > base["3,3"].mean())
        True
        >>> torch.equal(raised["0,0"], base["0,0"])  # The lowest frequencies are protected.
        True
    """

    name = "tran"
    may_be_zero = ("energy_low",)

    energy_low: PerBand | None = None
    energy_high: PerBand | None = None
    maximum: PerBand = _MAXIMA
    curve: Literal["linear", "cubic"] = "linear"
    dominant: float = 0.8
    edges: Literal["variance-ratio", "over-under", "none"] = "variance-ratio"
    edge_ratio: float = 25.0
    edge_low: float = 15.0
    edge_parts: int = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.curve not in ("linear", "cubic"):
            raise ValueError(f"tran: curve must be 'linear' or 'cubic'; got {self.curve!r}.")
        if self.edges not in ("variance-ratio", "over-under", "none"):
            raise ValueError("tran: edges must be 'variance-ratio', 'over-under' or 'none'.")
        if self.edge_parts not in range(1, 16):
            raise ValueError(f"tran: edge_parts must be from 1 to 15; got {self.edge_parts}.")
        for name, least in (("energy_low", 0), ("energy_high", 0), ("maximum", 1)):
            self._check_per_band(name, least)
        if self.energy_high is not None and not torch.lt(*self._energy_limits()).all():
            raise ValueError("tran: energy_high must exceed energy_low in every band.")

    def _check_per_band(self, name: str, least: float) -> None:
        values = getattr(self, name)
        if values is None:
            return
        each = values if isinstance(values, Sized) else (values,) * _BANDS
        if not isinstance(each, tuple) or len(each) != _BANDS:
            raise ValueError(f"tran: {name} must be a number or a tuple of {_BANDS}; got {values}.")
        if not all(least <= value < inf for value in each):
            raise ValueError(f"tran: {name} must be finite and {least} or more; got {values}.")

    def _energy_limits(self) -> tuple[Tensor, Tensor]:
        sizes = band_sizes()
        low = _RAMP_START * sizes if self.energy_low is None else _by_band(self.energy_low)
        if self.energy_high is None:
            return low, low + _RAMP_LENGTH * sizes
        return low, _by_band(self.energy_high)

    def tables(self, viewing: Viewing) -> dict[str, Tensor]:
        areas = _ac_areas()
        low, high = self._energy_limits()
        free = torch.ones(64, 1, 1, dtype=torch.float64)
        free[_PROTECTED] = 0
        return {
            **super().tables(viewing),
            "areas": areas**2,
            "deciding": _deciding_bands(areas, self.dominant),
            "free": free,
            "energy_low": low[:, None, None],
            "energy_span": (high - low)[:, None, None],
            "maximum": _by_band(self.maximum)[:, None, None].clone(),
        }

    def elevated(self, groups: list[Group], context: Context) -> list[Tensor]:
        (group,), tables = groups, context.tables
        texture = spread_energy((group.coefficients / group.base).square(), tables["areas"]).sqrt()
        along = (texture - tables["energy_low"]) / tables["energy_span"]
        rise = ramp_elevation(along, low=0, high=1, maximum=2, cubic=self.curve == "cubic") - 1
        by_band = 1 + (tables["maximum"] - 1) * rise
        least = _least_of(by_band, tables["deciding"])
        extra = (least - 1) * tables["free"]
        if self.edges != "none":
            extra = extra.masked_fill(self._edge_blocks(group.planes)[:, :, None], 0)
        return [group.base * (1 + extra)]

    def _edge_blocks(self, planes: Tensor) -> Tensor:
        if self.edges == "over-under":
            return over_under_edges(planes, high=self.edge_ratio * self.edge_low, low=self.edge_low)
        return variance_ratio_edges(
            planes, ratio=self.edge_ratio, low=self.edge_low, clean_parts=self.edge_parts
        )
