"""How visible the difference is between a decoded candidate and its original."""

from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf.alignment.display import Conditions
from ptorch_ptf.alignment.pair import AlignedPair
from ptorch_ptf.engine.evaluator import SampledMap, get_evaluator
from ptorch_ptf.engine.operator import scores
from ptorch_ptf.io.colour.spaces import HDR_SPACES, Display
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.source import Still
from ptorch_ptf.models import Model
from ptorch_ptf.viewing import Viewing


class Comparator(NamedTuple):
    """A model, the conditions under which it sees an SDR picture, and its HDR display."""

    model: Model
    viewing: Viewing
    hdr: Display = Display()

    def visibility(self, test: Picture, reference: Picture) -> SampledMap:
        """The map whose maximum ``ptf score`` reports as the peak."""
        hdr = self.hdr if reference.space in HDR_SPACES else self.hdr._replace(peak=None)
        conditions = Conditions(self.viewing, hdr if self.model.any_color_space else None)
        pair = AlignedPair(Still(test), Still(reference), conditions)
        evaluator, shown = get_evaluator(self.model, pair.viewing), pair.still()

        def terms_of(test: Tensor, reference: Tensor) -> list[Tensor]:
            return scores(evaluator, test, reference, with_terms=True).terms

        maps = [evaluator.map_in_tiles(terms_of, a[None], b[None]) for a, b in shown]
        return SampledMap(reduce(torch.maximum, (each.grid for each in maps)), maps[0].stride)
