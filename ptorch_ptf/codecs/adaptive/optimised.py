"""The adaptive codec's default encoder, which minimises rate plus weighted squared error.

The quantizer steps follow from a model's error weights, and the trellis chooses the levels.
"""

import math
from threading import Event
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf._core.grids import grid_shape, resample
from ptorch_ptf._core.threads import in_parallel
from ptorch_ptf.codecs.adaptive.adjustment import adjust
from ptorch_ptf.codecs.adaptive.band import UNIT, Plane, StepRule, activity_of
from ptorch_ptf.codecs.adaptive.logs import OCTAVE
from ptorch_ptf.codecs.adaptive.occupancy import worth_coding
from ptorch_ptf.codecs.adaptive.second_syntax import (
    ELEVATION_STRIDE,
    ELEVATION_UNIT,
    LARGEST_ELEVATION,
    SecondBitstream,
)
from ptorch_ptf.codecs.adaptive.syntax import (
    GAIN_UNIT,
    LUMINANCE_LEVELS,
    TRANSFORMS,
    WAVELET,
    Choices,
    Header,
    Subband,
    integer_colours,
    log_step,
)
from ptorch_ptf.codecs.adaptive.trellis import Floats
from ptorch_ptf.codecs.coder import Candidate, Coder, Scale
from ptorch_ptf.codecs.planes import split_each, to_pixels, to_planes
from ptorch_ptf.codecs.weights import IDEAL_STEP, Emphasis, Weights
from ptorch_ptf.color import rgb_to_opponent
from ptorch_ptf.engine.evaluator import Evaluator

# All of these were chosen on CID22.
_LAGRANGIAN = 0.05  # The bits that a unit of weighted squared error is worth, at a step scale of 1.
# The steps of the AC and DC subbands, relative to a uniform quantizer's ideal step at high rates.
_STEP, _MEAN_STEP = 1.55, 0.8
_EXPONENT = 16  # The exponent of contrast masking, in 64ths.
_THRESHOLD = 0.4  # The masker at which contrast masking sets in, in quantizer steps.
_PREDICTOR = np.array([0, 14, 7, 7, 12, 8, 8, 8, 0], np.int64)
_ELEVATION = 0.55  # The share of the weights' variation by place that the map of elevations takes.
_LEVEL_BITS, _BLOCK_BITS = 5.0, 3.0  # About what a lone level costs, and a block that holds one.
# These are factors on the model's weights, for chroma and for the wavelet's diagonal subbands.
_CHROMA_WEIGHT, _DIAGONAL_WEIGHT = 2.0, 0.8
_SPREADS = (1.1, 0.5, 0.5)  # See Weights.
_STEP_SCALE_AT_ONE = 0.7  # What a usual photograph needs for a peak of 1.
_STALE = 0.6  # At this share of their step scale, the adjustments would add more than they cancel.
_SAMPLE = 4000  # A subband's step and gains are fitted to about so many coefficients.


def _colours(channels: int) -> Tensor:
    """Return the colour basis: grey, and two isoluminant directions of the same length."""
    if channels == 1:
        return torch.ones(1, 1, dtype=torch.float32)
    columns = rgb_to_opponent().inverse()
    return columns * math.sqrt(3) / columns.norm(dim=0)


def _sampled(band: Floats) -> Floats:
    spacing = math.ceil(math.sqrt(band.size / _SAMPLE))
    return band[::spacing, ::spacing].ravel()


def _prediction_gains(predictors: list[Floats], exact: Floats, weights: Floats) -> list[int]:
    """Fit the gains that predict a subband, by weighted least squares."""
    design, exact, weights = (
        np.stack([_sampled(p) for p in predictors]),
        _sampled(exact),
        _sampled(weights),
    )
    # Bits grow more slowly than the square, so large values count for less.
    weighted = design * (weights / np.sqrt(1 + exact * exact * weights))
    gram = np.einsum("in,jn->ij", weighted, design).astype(np.float64)
    gram += np.eye(len(design)) * (1 + 1e-4 * gram.trace())
    gains = np.linalg.solve(gram, np.einsum("in,n->i", weighted, exact))
    return (gains * GAIN_UNIT).round().clip(-256, 256).astype(int).tolist()


def _growth(activity: Floats, step: float) -> Floats:
    """How much contrast masking raises a step."""
    return np.maximum(activity / np.float32(_THRESHOLD * step), 1) ** np.float32(_EXPONENT / 64)


def _base_step(roots: Floats, activity: Floats) -> float:
    """The step that, once masking has raised it, suits these roots of the weights on average."""
    step = _STEP * IDEAL_STEP / float(roots.mean())
    for _ in range(2):
        step = _STEP * IDEAL_STEP / float((_growth(activity, step) * roots).mean())
    return step


class _Band(NamedTuple):
    """What is kept of a subband from candidate to candidate.

    Attributes:
        exact: Its coefficients.
        weights: The model's.
        roots: A sample of their square roots, times the elevation of the step.
        activity: The same sample of its smoothed magnitudes.
    """

    exact: Floats
    weights: Floats
    roots: Floats
    activity: Floats


class OptimisedCoder(Coder):
    """The rate-distortion optimised encoder. After the first candidate it adjusts what it codes."""

    emphasis: Emphasis
    scale = Scale(slope=0.6, tolerance=0.07, relief=0.3)

    def __init__(self, image: Tensor, evaluator: Evaluator, transform: str) -> None:
        colours = integer_colours(_colours(image.shape[1]))
        self._header = Header(transform, True, _EXPONENT, colours, [0] * LUMINANCE_LEVELS)
        self._image, self._evaluator, self._transform = image, evaluator, TRANSFORMS[transform]
        self.emphasis = Emphasis()
        self._weights = Weights(evaluator, image, self._header.matrix(), spreads=_SPREADS)
        self._bands: dict[Subband, _Band] = {}
        self._elevations: dict[int, Plane] = {}
        # The first candidate's planes until the second has used them, and that one's step scale.
        self._first_decoding: Tensor | None = None
        self._adjusted_for: float | None = None

    def plan(self, target: float) -> float:
        return _STEP_SCALE_AT_ONE * target ** (1 / self.scale.slope)

    def _new_planes(self, step_scale: float) -> Tensor | None:
        """The planes to code, if they are not those of the last candidate.

        The second candidate's are adjusted. That is undone for a far finer candidate.
        """
        colours = self._header.matrix()
        is_stale = self._adjusted_for is not None and step_scale < _STALE * self._adjusted_for
        if self._bands and self._first_decoding is None and not is_stale:
            return None
        self._bands.clear()
        decoded, self._first_decoding = self._first_decoding, None
        self._adjusted_for = None if decoded is None else step_scale
        if decoded is None:
            return to_planes(self._image, colours)
        return adjust(decoded, self._image, colours, self._evaluator)

    def _new_bands(self, bitstream: SecondBitstream, step_scale: float) -> dict[Subband, Floats]:
        planes = self._new_planes(step_scale)
        return {} if planes is None else bitstream.views(split_each(self._transform, planes))

    def _elevation(self, plane: int, bands: dict[Subband, _Band], scale: float) -> Plane:
        """By place, how much further than masking the weights allow a plane's steps to rise."""
        shape = grid_shape(self._image.shape, ELEVATION_STRIDE)
        logs = [torch.zeros(1, *shape)]
        for subband, (_, weights, _, activity) in bands.items():
            stride = self._transform.bands[subband.number].stride
            if subband.number and 4 <= stride <= 8 and len(logs) <= 6:
                roots = np.sqrt(weights * np.float32(scale))
                growth = _growth(activity, _base_step(_sampled(roots), _sampled(activity)))
                logs.append(
                    resample(
                        torch.from_numpy(growth * roots)[None], stride, ELEVATION_STRIDE, shape
                    ).log2()
                )
        mean = torch.cat(logs).sum(0) / max(len(logs) - 1, 1)
        levels = (mean.mean() - mean) * (_ELEVATION * OCTAVE / ELEVATION_UNIT)
        return levels.round().clamp(-LARGEST_ELEVATION, LARGEST_ELEVATION).int().numpy()

    def _weigh(self, subband: Subband, shape: tuple[int, ...]) -> Floats:
        plane, number = subband[:2]
        weights = self._weights.of(self._transform, plane, number, shape, self.emphasis)
        is_diagonal = self._transform is WAVELET and subband.member == 2
        factor = (_CHROMA_WEIGHT if plane else 1) * (_DIAGONAL_WEIGHT if is_diagonal else 1)
        return (factor * weights).clamp_min_(1e-12).numpy()

    def _prepare(self, plane: int, exact_bands: dict[Subband, Floats], scale: float) -> None:
        bands = {}
        for subband, exact in exact_bands.items():
            if subband.plane == plane:
                weights = self._weigh(subband, exact.shape)
                activity = activity_of((UNIT * exact).astype(np.int32)).astype(np.float32)
                bands[subband] = _Band(exact, weights, weights, activity)
        self._elevations[plane] = levels = self._elevation(plane, bands, scale)
        elevation = np.exp2(levels * np.float32(ELEVATION_UNIT / OCTAVE), dtype=np.float32)
        for subband, (exact, weights, _, activity) in bands.items():
            cell = ELEVATION_STRIDE // self._transform.bands[subband.number].stride
            spacing = math.ceil(math.sqrt(exact.size / _SAMPLE))
            rows, columns = (np.arange(0, side, spacing) // cell for side in exact.shape)
            local = elevation[rows[:, None], columns].ravel() if subband.number else np.float32(1)
            self._bands[subband] = _Band(
                exact, weights, np.sqrt(_sampled(weights)) * local, _sampled(activity) / local
            )

    def _choose(self, bitstream: SecondBitstream, subband: Subband, scale: float) -> Choices:
        exact, weights, roots, activity = self._bands[subband]
        predictors, roots = bitstream.predictors(subband), roots * np.float32(math.sqrt(scale))
        gains = [0] * len(predictors)
        if predictors and subband.number:
            gains = _prediction_gains(predictors, exact, weights * np.float32(scale * UNIT**2))
        exact = (exact - bitstream.prediction(subband, gains)) * np.float32(UNIT)
        if subband.number:
            step = _base_step(roots, activity)
        else:
            step = _MEAN_STEP * IDEAL_STEP / float(np.sqrt(np.square(roots).mean()))
        rule = StepRule(log_step(step), log_step(_THRESHOLD * step), _EXPONENT, _PREDICTOR)
        occupied = worth_coding(exact, weights, scale, _LEVEL_BITS, _BLOCK_BITS)
        return Choices(
            rule, gains, exact, weights, scale, occupied, self._elevations[subband.plane]
        )

    def _write(self, step_scale: float) -> tuple[bytes, list[Tensor]]:
        """The file, and the planes that each of its streams decodes to."""
        bitstream = SecondBitstream.writing(self._image.shape, self._header)
        scale = _LAGRANGIAN / (step_scale * UNIT) ** 2
        exact = self._new_bands(bitstream, step_scale)
        luma_is_coded = {subband.number: Event() for subband in bitstream.decoded}

        def write(planes: range) -> Tensor:
            try:
                for plane in planes if exact else ():
                    self._prepare(plane, exact, scale)
                for subband in (each for each in bitstream.decoded if each.plane in planes):
                    if subband.plane:
                        luma_is_coded[subband.number].wait()
                    bitstream.code(subband, self._choose(bitstream, subband, scale))
                    luma_is_coded[subband.number].set()
            finally:  # After an error in luma, chroma must not wait for ever.
                for event in luma_is_coded.values() if 0 in planes else ():
                    event.set()
            return bitstream.planes(slice(planes.start, planes.stop))

        streams = [range(1), range(1, 3)][: self._image.shape[1]]
        decoded = in_parallel(write, streams)
        return bitstream.file(), decoded

    def attempt(self, step_scale: float) -> Candidate:
        is_first = not self._bands
        data, decoded = self._write(step_scale)
        planes = torch.cat(decoded, 1)
        decoded.clear()
        self._first_decoding = planes if is_first else None
        return Candidate(data, to_pixels(planes, self._header.matrix()))
