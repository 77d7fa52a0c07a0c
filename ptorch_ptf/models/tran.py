"""Tran 1994: DCT thresholds raised by the texture in the cortex bands that they overlap."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass
from math import inf
from typing import ClassVar, Literal

import torch
from torch import Tensor

from ptorch_ptf._core.parameters import as_table
from ptorch_ptf.models.base import Context
from ptorch_ptf.models.peterson import Peterson
from ptorch_ptf.models.published import Group
from ptorch_ptf.models.registry import register
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.edges import over_under_edges, variance_ratio_edges
from ptorch_ptf.vision.overlap import (
    CORTEX_BANDS,
    MAXIMA,
    RAMP_LENGTH,
    RAMP_START,
    overlap_elevation,
    overlap_tables,
)

PerBand = float | tuple[float, ...]
"""One value for all cortex bands, or one for each in the order of ``Cortex().bands``."""


def _by_band(values: PerBand) -> Tensor:
    return as_table(values).expand(CORTEX_BANDS)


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
    minima: ClassVar[Mapping[str, float]] = {"beta": 2, "maximum": 1}
    discrete = ("dominant", "edge_ratio", "edge_low", "edge_parts")

    energy_low: PerBand | None = None
    energy_high: PerBand | None = None
    maximum: PerBand = MAXIMA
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
        if self.energy_high is None:
            return
        if not torch.lt(*self._energy_limits(overlap_tables(self.dominant)["sizes"])).all():
            raise ValueError("tran: energy_high must exceed energy_low in every band.")

    def _check_per_band(self, name: str, least: float) -> None:
        values = getattr(self, name)
        if values is None:
            return
        each = values if isinstance(values, Sized) else (values,) * CORTEX_BANDS
        if not isinstance(each, tuple) or len(each) != CORTEX_BANDS:
            raise ValueError(
                f"tran: {name} must be a number or a tuple of {CORTEX_BANDS}; got {values}."
            )
        if not all(least <= value < inf for value in each):
            raise ValueError(f"tran: {name} must be finite and {least} or more; got {values}.")

    def _energy_limits(self, sizes: Tensor) -> tuple[Tensor, Tensor]:
        low = RAMP_START * sizes if self.energy_low is None else _by_band(self.energy_low)
        if self.energy_high is None:
            return low, low + RAMP_LENGTH * sizes
        return low, _by_band(self.energy_high)

    def tables(self, viewing: Viewing) -> dict[str, Tensor]:
        overlaps = overlap_tables(self.dominant)
        low, high = self._energy_limits(overlaps["sizes"])
        ramp = {"low": low, "high": high, "maximum": _by_band(self.maximum)}
        return super().tables(viewing) | overlaps | ramp

    def elevated(self, groups: list[Group], context: Context) -> list[Tensor]:
        (group,), tables = groups, context.tables
        elevation = overlap_elevation(
            group.coefficients / group.base,
            tables,
            low=tables["low"],
            high=tables["high"],
            maximum=tables["maximum"],
            cubic=self.curve == "cubic",
            edges=None if self.edges == "none" else self._edge_blocks(group.planes),
        )
        return [group.base * elevation]

    def _edge_blocks(self, planes: Tensor) -> Tensor:
        if self.edges == "over-under":
            return over_under_edges(planes, high=self.edge_ratio * self.edge_low, low=self.edge_low)
        return variance_ratio_edges(
            planes, ratio=self.edge_ratio, low=self.edge_low, clean_parts=self.edge_parts
        )
