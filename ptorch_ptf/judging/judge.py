"""The visibility of the difference between two decoded files."""

from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._observer import SampledMap, get_observer
from ptorch_ptf.io.colour.spaces import HDR_SPACES, Display
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.judging.views import views
from ptorch_ptf.kernels.operator import readings
from ptorch_ptf.models import Model
from ptorch_ptf.viewing import Viewing


class Judge(NamedTuple):
    """A model, the conditions under which it sees an SDR picture, and its HDR display."""

    model: Model
    viewing: Viewing
    hdr: Display = Display()

    def visibility(self, test: Picture, reference: Picture) -> SampledMap:
        """The map whose maximum ``ptf score`` reports as the peak."""
        hdr = self.hdr if reference.space in HDR_SPACES else self.hdr._replace(peak=None)
        shown, viewing, _ = views(
            test, reference, self.viewing, hdr if self.model.any_color_space else None
        )
        observer = get_observer(self.model, viewing)

        def terms_of(test: Tensor, reference: Tensor) -> list[Tensor]:
            return readings(observer, test, reference, with_terms=True).terms

        maps = [observer.map_in_tiles(terms_of, a[None], b[None]) for a, b in shown]
        return SampledMap(reduce(torch.maximum, (each.grid for each in maps)), maps[0].stride)
