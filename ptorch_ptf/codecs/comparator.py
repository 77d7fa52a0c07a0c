"""How visible the difference is between a decoded candidate and its original."""

import math
from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf.alignment.display import Conditions
from ptorch_ptf.alignment.pair import AlignedPair
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.engine.operator import scores
from ptorch_ptf.io.colour.spaces import HDR_SPACES, Display
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.source import Still
from ptorch_ptf.models import Model
from ptorch_ptf.viewing import Viewing

# A distortion is searched for as if it were a peak that is so many times as high.
_PEAK_OF_DISTORTION = 1.25


class Limits(NamedTuple):
    """The highest peak and the highest distortion, in JND. Each is None if it is not limited."""

    peak: float | None = None
    distortion: float | None = None

    @property
    def level(self) -> float:
        """The one target for which a coder plans, on the peak's scale."""
        return min(self.peak or math.inf, _PEAK_OF_DISTORTION * (self.distortion or math.inf))

    def __str__(self) -> str:
        parts = (f"{name} of {x:g} JND" for name, x in self._asdict().items() if x is not None)
        return " with a ".join(parts)


class Visibility(NamedTuple):
    """How visible a candidate's error is.

    Attributes:
        grid: The visibility map. If the distortion is limited, the map is scaled and raised so
            that its maximum passes the limits' ``level`` just when either limit is passed.
        stride: The pixels between its samples.
        peak: In JND.
        distortion: Likewise, if it is limited.
    """

    grid: Tensor
    stride: int
    peak: float
    distortion: float | None = None


class Comparator(NamedTuple):
    """A model, the conditions under which it sees an SDR picture, its HDR display, and limits."""

    model: Model
    viewing: Viewing
    hdr: Display = Display()
    limits: Limits = Limits()

    def visibility(self, test: Picture, reference: Picture) -> Visibility:
        """The scores that ``ptf score`` reports, with the map of the peak."""
        hdr = self.hdr if reference.space in HDR_SPACES else self.hdr._replace(peak=None)
        conditions = Conditions(self.viewing, hdr if self.model.any_color_space else None)
        pair = AlignedPair(Still(test), Still(reference), conditions)
        evaluator, shown = get_evaluator(self.model, pair.viewing), pair.still()

        def terms_of(test: Tensor, reference: Tensor) -> list[Tensor]:
            return scores(evaluator, test, reference, with_terms=True).terms

        maps = [evaluator.map_in_tiles(terms_of, a[None], b[None]) for a, b in shown]
        grid, limits = reduce(torch.maximum, (each.grid for each in maps)), self.limits
        found = Visibility(grid, maps[0].stride, float(grid.max()))
        if limits.distortion is None:
            return found
        distortion = max(float(scores(evaluator, a[None], b[None]).distortion) for a, b in shown)
        shares = (grid / (limits.peak or math.inf)).clamp_min(distortion / limits.distortion)
        return found._replace(grid=limits.level * shares, distortion=distortion)
