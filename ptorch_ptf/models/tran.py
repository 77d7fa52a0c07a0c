"""Tran 1994: DCT thresholds raised by the texture in the cortex bands that they overlap."""

from dataclasses import dataclass
from functools import reduce
from typing import Literal

import torch
from torch import Tensor

from ptorch_ptf._grids import block_means
from ptorch_ptf.models.base import Context
from ptorch_ptf.models.peterson import Peterson
from ptorch_ptf.models.published import Group
from ptorch_ptf.transforms.cortex_filters import cortex_filters
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.edges import over_under_edges, variance_ratio_edges
from ptorch_ptf.vision.masking import ramp_elevation, spread_energy

_PROTECTED = [0, 1, 2, 8, 9, 10, 16, 17]  # (0, 0) to (2, 1) in a block's row-major order.
_MOST_BANDS = 6  # That any unprotected coefficient overlaps.
_LEAST_OVERLAP = 5e-7  # Half of the last digit in Appendix A.


def overlap_areas(*, resolution: int = 32) -> Tensor:
    """``(31, 8, 8)`` each cortex filter's mean over each DCT bin (eq. 5.14, Appendix A)."""
    frequencies = torch.arange(8 * resolution, dtype=torch.float64) / (16 * resolution)
    return block_means(cortex_filters(frequencies, frequencies, complete=False), resolution)


def _deciding_bands(areas: Tensor, dominant: float) -> Tensor:
    """``(6, 64)`` the bands that decide each coefficient, filled up with repeats of the first."""
    shares, bands = areas.topk(_MOST_BANDS, dim=0)
    return bands.where((shares > _LEAST_OVERLAP) & (shares[:1] < dominant), bands[:1])


def _least_of(by_band: Tensor, deciding: Tensor) -> Tensor:
    """Each coefficient's minimum over its deciding bands, one row of them at a time."""
    return reduce(torch.minimum, [by_band.index_select(2, bands) for bands in deciding])


@dataclass(frozen=True, kw_only=True, repr=False)
class Tran(Peterson):
    """Peterson's thresholds times a texture elevation for each block and coefficient (ch. 6-7).

    Attributes:
        energy_low: A cortex band's texture, in threshold units, at which elevation starts.
        energy_high: The texture at which it reaches ``maximum``.
        maximum: The largest elevation.
        curve: The shape between the two.
        dominant: A band that covers this share of a coefficient decides alone. Otherwise the
            least elevated of the bands that touch it does.
        edges: How edge blocks, which keep their base thresholds, are found.
        edge_ratio: The variance ratio of an edge block.
        edge_low: The variance of a clean 2x2 part. The over-under method calls a part textured
            from ``edge_ratio`` times this.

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

    energy_low: float = 2.0
    energy_high: float = 24.0
    maximum: float = 4.0
    curve: Literal["linear", "cubic"] = "linear"
    dominant: float = 0.8
    edges: Literal["variance-ratio", "over-under", "none"] = "variance-ratio"
    edge_ratio: float = 25.0
    edge_low: float = 15.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.curve not in ("linear", "cubic"):
            raise ValueError(f"tran: curve must be 'linear' or 'cubic'; got {self.curve!r}.")
        if self.edges not in ("variance-ratio", "over-under", "none"):
            raise ValueError("tran: edges must be 'variance-ratio', 'over-under' or 'none'.")
        if self.energy_high <= self.energy_low or self.maximum < 1:
            raise ValueError("tran: energy_high must exceed energy_low, and maximum be 1 or more.")

    def tables(self, viewing: Viewing) -> dict[str, Tensor]:
        areas = overlap_areas().flatten(1)
        areas[:, 0] = 0
        free = torch.ones(64, 1, 1, dtype=torch.float64)
        free[_PROTECTED] = 0
        return {
            **super().tables(viewing),
            "areas": areas**2,
            "deciding": _deciding_bands(areas, self.dominant),
            "free": free,
        }

    def elevated(self, groups: list[Group], context: Context) -> list[Tensor]:
        (group,), tables = groups, context.tables
        texture = spread_energy((group.coefficients / group.base).square(), tables["areas"]).sqrt()
        by_band = ramp_elevation(
            texture,
            low=self.energy_low,
            high=self.energy_high,
            maximum=self.maximum,
            cubic=self.curve == "cubic",
        )
        least = _least_of(by_band, tables["deciding"])
        extra = (least - 1) * tables["free"]
        if self.edges != "none":
            extra = extra.masked_fill(self._edge_blocks(group.planes)[:, :, None], 0)
        return [group.base * (1 + extra)]

    def _edge_blocks(self, planes: Tensor) -> Tensor:
        if self.edges == "over-under":
            return over_under_edges(planes, high=self.edge_ratio * self.edge_low, low=self.edge_low)
        return variance_ratio_edges(planes, ratio=self.edge_ratio, low=self.edge_low)
