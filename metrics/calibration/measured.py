"""Images measured once, and the default model's readings of them for any parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from metrics.stimuli import Stimulus
from ptorch_ptf import Viewing
from ptorch_ptf._grids import resample
from ptorch_ptf._observer import pooled_visibility
from ptorch_ptf.color import linear_to_srgb, to_channels
from ptorch_ptf.models import PTF1
from ptorch_ptf.models.base import Context
from ptorch_ptf.models.cells import Cells, aligned, measure_error, measure_reference, parted
from ptorch_ptf.vision.pooling import foveal_mean

_PLACES = 24  # Along each side, at which a flat stimulus's map is kept.


class Candidate:
    """The default model with parameters that may carry gradients."""

    def __init__(self, model: PTF1) -> None:
        self.model = model
        self._contexts: dict[Viewing, Context] = {}

    def context(self, viewing: Viewing) -> Context:
        """Float32 tables that keep their graph."""
        if viewing not in self._contexts:
            tables = {name: table.float() for name, table in self.model.tables(viewing).items()}
            self._contexts[viewing] = Context(viewing, self.model.decomposition(viewing), tables)
        return self._contexts[viewing]


class Measured(NamedTuple):
    """A batch of tests against one reference, or as many, before any parameter acts."""

    viewing: Viewing
    size: tuple[int, ...]
    cells: Cells
    energy: Tensor
    overlap: Tensor

    @classmethod
    def of(cls, tests: Tensor, reference: Tensor, viewing: Viewing) -> "Measured":
        """Measure ``(B, 3, H, W)`` tests."""
        model = PTF1()
        context = Candidate(model).context(viewing)
        size = tuple(tests.shape[2:])
        tests, reference = aligned(tests, context), aligned(reference, context)
        cells, details = measure_reference(reference, context)
        error = (tests - reference) * model.channel_gains(reference, context)
        return cls(viewing, size, cells, *measure_error(error, details, context))

    def _evidence(self, candidate: Candidate) -> list[Tensor]:
        model, context = candidate.model, candidate.context(self.viewing)
        detail, activity, errors = model.weigh(self.cells, context)
        lost = self.overlap * detail
        grids = model.combine(self.energy, lost, activity, errors, self.cells.shapes)
        return model.inside(grids, self.size, context)

    def distortion(self, candidate: Candidate) -> Tensor:
        """What :func:`ptorch_ptf.distortion` would give."""
        return candidate.model.distortion(
            self._evidence(candidate), candidate.context(self.viewing)
        )

    def peak(self, candidate: Candidate) -> Tensor:
        """What :func:`ptorch_ptf.compare` would give as the peak."""
        context = candidate.context(self.viewing)
        grid, _ = pooled_visibility(candidate.model, self._evidence(candidate), context, self.size)
        return grid.amax((1, 2, 3))


class _FlatBatch(NamedTuple):
    viewing: Viewing
    cells: Cells
    colours: Tensor  # (B, 3, 1, 1) squared change in each channel where the pattern is 1.
    maps: Tensor  # (B, levels, places) each level's pooled response to the unit pattern.


class FlatStimuli:
    """Faint probes on uniform fields, whose pixels need no second look.

    On a uniform field each level has one threshold, and a probe is one pattern times one colour.
    So for a fixed ``beta`` the pooled pattern can be kept, and only scaled as parameters change.
    """

    def __init__(self, stimuli: Sequence[Stimulus], beta: float) -> None:
        self._model = PTF1(beta=beta)
        self._maps: dict[int, Tensor] = {}
        viewings = dict.fromkeys(stimulus.viewing for stimulus in stimuli)
        self._batches = [self._batch([s for s in stimuli if s.viewing == v]) for v in viewings]

    def _pooled(self, pattern: Tensor, context: Context) -> Tensor:
        if id(pattern) not in self._maps:
            unit = aligned(pattern[None, None] / 255, context)
            cells, details = measure_reference(unit, context)
            energies = parted(measure_error(unit, details, context)[0], cells.shapes)
            energies = self._model.inside(energies, pattern.shape, context)
            strides = self._model.strides(context)
            grids = [
                resample(energy ** (self._model.beta / 2), stride, strides[0], energies[0].shape)
                for energy, stride in zip(energies, strides, strict=True)
            ]
            pooled = foveal_mean(torch.cat(grids, 1), context.viewing.ppd / strides[0])
            self._maps[id(pattern)] = F.interpolate(pooled, (_PLACES, _PLACES))[0].flatten(1)
        return self._maps[id(pattern)]

    def _batch(self, stimuli: list[Stimulus]) -> _FlatBatch:
        context = Candidate(self._model).context(stimuli[0].viewing)
        light = torch.stack([s.background for s in stimuli])[..., None, None]
        change = torch.stack([s.change for s in stimuli])[..., None, None]
        field = linear_to_srgb(light)
        slope = (linear_to_srgb(light + change / 10) - linear_to_srgb(light - change / 10)) * 5
        error = slope * self._model.channel_gains(field, context)
        # Every cell of a uniform field is the same: keep one for each level.
        cells = measure_reference(aligned(field, context), context)[0]
        count = len(cells.shapes)
        cells = Cells(cells.energy[..., :count] * 0, cells.mean[..., :count], [(1, 1)] * count)
        return _FlatBatch(
            context.viewing,
            cells,
            to_channels(error, context.tables["colour"]).square(),
            torch.stack([self._pooled(s.pattern, context) for s in stimuli]),
        )

    def peak(self, candidate: Candidate) -> Tensor:
        """Each stimulus's peak at people's threshold, grouped by viewing conditions."""
        beta, peaks = self._model.beta, []
        for batch in self._batches:
            weights = candidate.model.weigh(batch.cells, candidate.context(batch.viewing))
            gains = (weights.errors[1][..., None] * batch.colours).sum(1) ** (beta / 2)
            peaks.append((gains * batch.maps).sum(1).amax(1) ** (1 / beta))
        return torch.cat(peaks)
