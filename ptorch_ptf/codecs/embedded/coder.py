"""What EZW and SPIHT share: the payload, and error bounds that hold after rounding to 8 bits."""

import math
from types import ModuleType

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._grids import resample
from ptorch_ptf._observer import Observer
from ptorch_ptf.codecs import arithmetic, container
from ptorch_ptf.codecs.embedded import ezw, spiht
from ptorch_ptf.codecs.embedded.trees import Floats, band_table, count_of, flattened, grouped
from ptorch_ptf.codecs.planes import merge_each, split_each, to_pixels, to_planes, ycbcr_colours
from ptorch_ptf.codecs.search import Coder, OutOfReach, Trial
from ptorch_ptf.codecs.weights import thresholds_of
from ptorch_ptf.transforms import Wavelet97

_SCHEMES: dict[str, ModuleType] = {"ezw": ezw, "spiht": spiht}
MOST_LEVELS = 8
_UNIT = 16  # The first threshold is stored in sixteenths of a code value.
_FINEST = 1 / 64  # Errors this small vanish when the pixels are rounded.
_ROUNDING = 0.45  # Room for what rounding the pixels adds to a coefficient, at 0.29 RMS.
_SLACK = 2e-3  # This leaves room for another machine's floating-point rounding.
# Tightening all around a coefficient ends the rounds soon, but can triple the file. So it waits
# until that coefficient has failed _MAX_FAILURES times, or the pointwise rounds are over.
# Only the last rounds tighten the whole image, which is sure to work for one of 8 bits.
_MAX_FAILURES, _POINTWISE_ROUNDS, _LOCAL_ROUNDS, _ROUNDS = 8, 40, 50, 60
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
    transform = Wavelet97(levels=len(groups) - 1)
    return to_pixels(merge_each(transform, groups, size), ycbcr_colours(groups[0].shape[1]))


def decode(contents: container.Contents) -> Tensor:
    """The ``(1, C, H, W)`` uint8 image of a file, or of a prefix."""
    stream = arithmetic.reader(contents.payload)
    groups = _code(contents.codec, stream, (contents.channels, *contents.size))
    if contents.whole and not arithmetic.ended_cleanly(stream):
        raise container.damaged("its data does not end with its last pass")
    return _pixels(groups, contents.size)


class EmbeddedCoder(Coder):
    """An encoder that keeps every coefficient's error within a bound times its threshold.

    Attributes:
        bands: The table of bands.
        exact: The image's coefficients, in the table's order.
        thresholds: The model's threshold for each coefficient.
    """

    def __init__(self, image: Tensor, observer: Observer, codec: str) -> None:
        transform = observer.model.decomposition(observer.viewing)
        if not isinstance(transform, Wavelet97) or transform.levels > MOST_LEVELS:
            raise ValueError(
                f"{codec} needs thresholds for up to {MOST_LEVELS} levels of the 9/7 wavelet, "
                f"which {observer.model} lacks. Use hahn-mathews or hahn-mathews-empirical."
            )
        self._codec, self._transform, self._shape = codec, transform, tuple(image.shape)
        self._size = image.shape[2], image.shape[3]
        self.bands = band_table(image.shape[1], self._size, transform.levels)
        self.exact = self._analysed(image)
        self._largest = float(self.exact.abs().max())
        self.thresholds = flattened([group[None] for group in thresholds_of(observer, image)])

    def _analysed(self, image: Tensor) -> Tensor:
        return flattened(
            split_each(self._transform, to_planes(image, ycbcr_colours(image.shape[1])))
        )

    def _schedule(self, limits: Tensor) -> tuple[int, int]:
        """Return the first threshold, in ``_UNIT``, and enough passes to meet every limit."""
        ratio = _SCHEMES[self._codec].THRESHOLD_RATIO
        first = math.floor(self._largest / ratio * _UNIT) + 1
        return first, max(math.ceil(math.log(first / _UNIT / float(limits.min()), ratio)) + 1, 0)

    def file(self, goals: Tensor, limits: Tensor) -> bytes:
        """Write the file in which each coefficient is within its limit of ``goals``."""
        stream = arithmetic.writer(8 * len(limits))
        schedule = (self._transform.levels, *self._schedule(limits))
        _code(self._codec, stream, self._shape[1:], schedule, goals.numpy(), limits.numpy())
        return container.pack(self._codec, self._shape, arithmetic.written(stream))

    def _reconstructed(self, goals: Tensor, limits: Tensor) -> Tensor:
        values, (first, passes) = torch.empty_like(limits), self._schedule(limits)
        reconstruct = _SCHEMES[self._codec].reconstruct
        reconstruct(goals.numpy(), limits.numpy(), first / _UNIT, passes, values.numpy())
        return values

    def _near(self, marked: Tensor, reach: int) -> Tensor:
        """Mark, in every plane, the marked coefficients, their neighbours and all descendants."""
        near, above = torch.zeros_like(marked), None
        pairs = zip(grouped(marked, self.bands), grouped(near, self.bands), strict=True)
        for depth, (group, out) in enumerate(pairs):
            here = group.any(1).any(1, keepdim=True).float()
            here = F.max_pool2d(here, 2 * reach + 1, 1, reach) if reach else here
            if above is not None:
                here += resample(above, min(depth, 2), 1, here.shape)
            out[:], above = here[:, :, None] > 0, here
        return near

    def attempt(self, coarseness: float) -> Trial:
        """Encode with the coarseness as the bound on each coefficient's error over its threshold.

        Rounding and clipping the decoded pixels changes their coefficients too. A coefficient that
        this pushes beyond its bound is offset to compensate, and coded more finely. If that keeps
        failing, its neighbourhood is coded more finely too, in the end until the pixels are exact.
        """
        coefficient_bound = coarseness
        allowed = self.thresholds * coefficient_bound
        allowed -= (allowed / 2).clamp_max_(_SLACK)
        limits = (allowed - _ROUNDING).maximum(allowed / 2).clamp_min_(_FINEST)
        goals, largest = self.exact.clone(), self._largest
        failures = torch.zeros_like(goals, dtype=torch.uint8)
        for iteration in range(_ROUNDS):
            values = self._reconstructed(goals, limits)
            pixels = _pixels(grouped(values, self.bands), self._size)
            errors = self._analysed(pixels).sub_(self.exact)
            over = errors.abs() > allowed
            if not over.any():
                return Trial(self.file(goals, limits), pixels)
            goals[over] = (values[over] - errors[over]).clamp(-largest, largest)
            limits[over] *= 0.5
            late = iteration >= _POINTWISE_ROUNDS
            persistent = over if late else failures.add_(over).gt(_MAX_FAILURES).logical_and_(over)
            if persistent.any():
                near = self._near(persistent, int(late)) | (iteration >= _LOCAL_ROUNDS)
                goals[near], limits[near] = self.exact[near], limits[near] / (4 if late else 2)
            limits.clamp_min_(_FINEST)
        raise OutOfReach(
            f"A target of {coefficient_bound:g} is out of reach: rounding this image to 8 bits "
            "is more than it allows. Raise the target, or keep the image in a lossless format."
        )
