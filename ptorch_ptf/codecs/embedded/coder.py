"""What EZW and SPIHT share: the payload, its encoder and its decoder."""

import math
from types import ModuleType

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf.codecs import arithmetic
from ptorch_ptf.codecs.coder import Candidate, Coder
from ptorch_ptf.codecs.embedded import ezw, spiht
from ptorch_ptf.codecs.embedded.plan import FINEST, Plan
from ptorch_ptf.codecs.embedded.tiles import Analysis, Synthesis
from ptorch_ptf.codecs.embedded.trees import Floats, band_table, count_of, grouped
from ptorch_ptf.codecs.weights import thresholds_of
from ptorch_ptf.engine.evaluator import Evaluator
from ptorch_ptf.io.formats import container
from ptorch_ptf.transforms import Wavelet97

_SCHEMES: dict[str, ModuleType] = {"ezw": ezw, "spiht": spiht}
MOST_LEVELS = 8
_UNIT = 16  # The first threshold is stored in sixteenths of a code value.
_HALF, _HALF_RANGE = torch.float16, torch.finfo(torch.float16)
_NOT_GIVEN = np.zeros(0, np.float32)


def _code(
    codec: str,
    stream: arithmetic.Stream,
    shape: tuple[int, ...],
    schedule: tuple[int, int, int] = (1, 0, 0),
    exact: Floats = _NOT_GIVEN,
    limits: Floats = _NOT_GIVEN,
) -> list[Tensor]:
    """Code the number of levels, the first threshold and the number of passes; then the passes."""
    fields = zip((4, 24, 5), schedule, strict=True)
    levels, first, passes = (arithmetic.code_raw(stream, bits, value) for bits, value in fields)
    if arithmetic.exhausted(stream):
        levels = 1
    if not 1 <= levels <= MOST_LEVELS:
        raise container.damaged(f"it claims {levels} levels")
    bands = band_table(shape[0], (shape[1], shape[2]), levels)
    values = np.zeros(count_of(bands), np.float32)
    _SCHEMES[codec].code(stream, bands, exact, limits, first / _UNIT, passes, values)
    return grouped(torch.from_numpy(values), bands)


def _pixels(groups: list[Tensor], size: tuple[int, int]) -> Tensor:
    synthesis = Synthesis((1, groups[0].shape[1], *size), len(groups) - 1)
    everywhere = [np.ones(group.shape[3:], bool) for group in groups]
    synthesis.update(lambda depth, window: window.of(groups[depth]), everywhere)
    return synthesis.pixels


def decode(contents: container.Contents) -> Tensor:
    """The ``(1, C, H, W)`` uint8 image of a file, or of a prefix."""
    stream = arithmetic.reader(contents.payload)
    groups = _code(contents.syntax, stream, (contents.channels, *contents.size))
    if contents.whole and not arithmetic.ended_cleanly(stream):
        raise container.damaged("its data does not end with its last pass")
    return _pixels(groups, contents.size)


class EmbeddedCoder(Coder):
    """An encoder that keeps every coefficient's error within a bound times its threshold.

    Attributes:
        bands: The table of bands.
        thresholds: The model's threshold for each coefficient, in the table's order. They are
            rounded down to half precision, which saves memory and costs at most 0.2% of each.
    """

    def __init__(self, image: Tensor, evaluator: Evaluator, codec: str) -> None:
        transform = evaluator.model.decomposition(evaluator.viewing)
        if not isinstance(transform, Wavelet97) or transform.levels > MOST_LEVELS:
            raise ValueError(
                f"{codec} needs thresholds for up to {MOST_LEVELS} levels of the 9/7 wavelet, "
                f"which {evaluator.model} lacks. Use hahn-mathews or hahn-mathews-empirical."
            )
        self._codec, self._levels, self._shape = codec, transform.levels, tuple(image.shape)
        self.bands = band_table(image.shape[1], (image.shape[2], image.shape[3]), self._levels)
        self._image, self.thresholds = image, torch.empty(count_of(self.bands), dtype=_HALF)
        groups = thresholds_of(evaluator, image)
        for group in grouped(self.thresholds, self.bands):
            group.copy_(groups.pop(0).mul(1 - _HALF_RANGE.eps).clamp_max_(_HALF_RANGE.max))
        self._largest = max(abs(float(end)) for end in self.coefficients().aminmax())

    def coefficients(self) -> Tensor:
        """The image's coefficients. They are not kept, to leave room for writing a large file."""
        exact = torch.empty(len(self.thresholds), dtype=torch.float32)
        groups, analysis = grouped(exact, self.bands), Analysis(self._image, self._levels)
        everywhere = [np.ones(group.shape[3:], bool) for group in groups]
        for depth, window, part in analysis.update(np.ones(self._shape[2:], bool), everywhere):
            window.of(groups[depth]).copy_(part)
        return exact

    def _schedule(self, least_limit: float) -> tuple[int, int]:
        """Return the first threshold, in ``_UNIT``, and so many passes that more change nothing."""
        ratio = _SCHEMES[self._codec].THRESHOLD_RATIO
        first = math.floor(self._largest / ratio * _UNIT) + 1
        last = max(least_limit - FINEST / 2, least_limit / 2)  # Room for float32's rounding.
        return first, max(math.ceil(math.log(first / _UNIT / last, ratio)) + 1, 0)

    def file(self, goals: Tensor, limits: Tensor) -> bytes:
        """Write the file in which each coefficient is within its limit of ``goals``."""
        stream = arithmetic.writer(8 * len(limits))
        schedule = (self._levels, *self._schedule(float(limits.min())))
        _code(self._codec, stream, self._shape[1:], schedule, goals.numpy(), limits.numpy())
        return container.pack(self._codec, self._shape, arithmetic.written(stream))

    def _reconstructed(self, goals: Tensor, limits: Tensor) -> Tensor:
        """What the decoder makes of some coefficients, in any shape."""
        values, (first, passes) = (
            torch.empty(goals.shape, dtype=torch.float32),
            self._schedule(FINEST),
        )
        goal, limit, value = (x.contiguous().view(-1).numpy() for x in (goals, limits, values))
        _SCHEMES[self._codec].reconstruct(goal, limit, first / _UNIT, passes, value)
        return values

    def attempt(self, step_scale: float) -> Candidate:
        """Encode with the step scale as the bound on each error over its threshold."""
        plan = Plan(self.coefficients(), self.thresholds, step_scale, self.bands, self._largest)
        pixels = plan.settle(self._reconstructed, self._shape)
        goals, limits = plan.goals, plan.limits
        del plan  # It holds the exact coefficients.
        return Candidate(self.file(goals, limits), pixels)
