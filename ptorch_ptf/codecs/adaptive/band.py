"""Coding one subband. Values are integers in 256ths of a code value, and logs are of those."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptorch_ptf._core.compiled import compiled, compiled_step
from ptorch_ptf.codecs.adaptive.levels import Prices, code_magnitude, update_prices
from ptorch_ptf.codecs.adaptive.logs import OCTAVE, exp, log
from ptorch_ptf.codecs.adaptive.trellis import Floats, Integers, choose_row, next_state
from ptorch_ptf.codecs.arithmetic import READING, Contexts, Stream, code_bit, code_raw, exhausted

Plane = NDArray[np.int32]

UNIT = 256
LARGEST = 1 << 29  # The largest magnitude of a value.
# What a coefficient's magnitude is estimated from: its neighbours to the west, north, north-west
# and north-east; the activity of five earlier bands; the neighbours two to the west and two to the
# north, and six more above; and the step.
CAUSAL, MASKERS, FEATURES = 4, 9, 13
_FAR_WEST, _FAR_NORTH, _ABOVE, _STEP = range(MASKERS, FEATURES)
INITIAL_MIX = np.array([8, 8, 4, 4, 2, 3, 3, 1, 2, 4, 4, 8, 1], np.int64) << 14
SIGN_CONTEXTS = 27
BLOCK = 8  # The side of the blocks of coefficients that may be skipped.
_PRICED = 512  # The trellis's prices are brought up to date after so many coefficients.


class StepRule(NamedTuple):
    """How a subband's quantizer steps follow from the coefficients already decoded.

    Attributes:
        step: The log of the step where nothing masks.
        threshold: The log of the masker at which steps start to grow.
        exponent: The exponent of that growth, in 64ths.
        predictor: The weight of each of the first ``MASKERS`` features in the masker, in 64ths.
    """

    step: int
    threshold: int
    exponent: int
    predictor: Integers


class Neighbourhood(NamedTuple):
    """The earlier subbands that give this one its contexts. A 1x1 plane stands for a constant.

    Attributes:
        activity: The smoothed magnitudes of five subbands. The first is the parent, which has
            ``2 ** parent_shift`` times the stride.
        signs: The previous plane's values in this band, whose signs are a context.
        luminance: The log of the threshold elevation by luminance masking, sampled at
            ``2 ** luminance_shift`` times the stride.
    """

    activity: tuple[Plane, Plane, Plane, Plane, Plane]
    parent_shift: int
    signs: Plane
    luminance: Plane
    luminance_shift: int


class EntropyModel(NamedTuple):
    """The adaptive state of the entropy coder.

    It holds the contexts of magnitudes and signs, and ``mix``: the weight of each feature in the
    expected magnitude, with 20 fractional bits. That adapts in every ``interval``-th column, and
    the interval is a power of two.
    """

    magnitudes: Contexts
    signs: Contexts
    mix: Integers
    interval: int


class Source(NamedTuple):
    """What only the encoder has. Only the trellis uses all but the first.

    Attributes:
        exact: The coefficients.
        weights: Times ``scale``, the bits that a unit of squared error is worth.
        prices: Room for the bits of each magnitude.
    """

    exact: Floats
    weights: Floats
    scale: float
    prices: Prices


@compiled_step
def sample_at(plane: Plane, y: int, x: int) -> int:
    return int(np.int64(plane[min(y, plane.shape[0] - 1), min(x, plane.shape[1] - 1)]))


@compiled_step
def _magnitude(values: Plane, y: int, x: int) -> int:
    return abs(sample_at(values, y, max(x, 0))) if y >= 0 else 0


@compiled
def activity_of(values: Plane) -> Plane:
    """Magnitudes smoothed over 3x3 samples, with a third of the weight on the middle one."""
    height, width = values.shape
    activity, column = np.empty_like(values), np.empty(width + 2, np.int64)
    for y in range(height):
        for x in range(width):
            column[x + 1] = abs(values[max(y - 1, 0), x]) + abs(values[y, x])
            column[x + 1] += abs(values[min(y + 1, height - 1), x])
        column[0], column[-1] = column[1], column[-2]
        for x in range(width):
            activity[y, x] = (
                column[x] + column[x + 1] + column[x + 2] + 3 * abs(values[y, x])
            ) // 12
    return activity


@compiled_step
def _gather(
    values: Plane, neighbourhood: Neighbourhood, y: int, columns: Integers, features: Integers
) -> None:
    """Fill in the features of some columns of row ``y``, except those that depend on that row."""
    parent, first, second, luma, chroma = neighbourhood.activity
    for x in columns:
        features[x, 1] = _magnitude(values, y - 1, x)
        features[x, 2] = _magnitude(values, y - 1, x - 1)
        features[x, 3] = _magnitude(values, y - 1, x + 1)
        features[x, 4] = sample_at(
            parent, y >> neighbourhood.parent_shift, x >> neighbourhood.parent_shift
        )
        features[x, 5], features[x, 6] = sample_at(first, y, x), sample_at(second, y, x)
        features[x, 7], features[x, 8] = sample_at(luma, y, x), sample_at(chroma, y, x)
        features[x, _FAR_NORTH] = _magnitude(values, y - 2, x)
        above = _magnitude(values, y - 1, x - 2) + _magnitude(values, y - 1, x + 2)
        above += _magnitude(values, y - 2, x - 2) + _magnitude(values, y - 2, x + 2)
        above += _magnitude(values, y - 2, x - 1) + _magnitude(values, y - 2, x + 1)
        features[x, _ABOVE] = above // 6


@compiled_step
def _log_step(
    rule: StepRule, neighbourhood: Neighbourhood, features: Integers, y: int, x: int
) -> int:
    """Return the log step by Höntsch and Karam's eqs. 6 to 8, with an estimated masker."""
    masker = 0
    for index in range(MASKERS):
        masker += rule.predictor[index] * features[x, index]
    luminance = sample_at(
        neighbourhood.luminance,
        y >> neighbourhood.luminance_shift,
        x >> neighbourhood.luminance_shift,
    )
    masking = max(log(masker >> 6) - rule.threshold - luminance, 0) * rule.exponent >> 6
    return min(max(rule.step + luminance + masking, 2 * OCTAVE), 26 * OCTAVE)


@compiled_step
def _expected(features: Integers, x: int, mix: Integers) -> int:
    total = 0
    for index in range(FEATURES):
        total += mix[index] * features[x, index]
    return total + 1


@compiled_step
def _update_mix(features: Integers, x: int, mix: Integers, total: int, magnitude: int) -> None:
    """Take one multiplicative gradient step on the weights, towards a higher likelihood."""
    expected = (total >> 20) + 1
    relative_error = min(((magnitude - expected) << 12) // (expected + features[x, _STEP]), 1 << 14)
    gradient = (relative_error << 20) // expected
    for index in range(FEATURES):
        change = (mix[index] * features[x, index] >> 20) * gradient >> 20
        weight = mix[index] + (mix[index] * change + (1 << 16) >> 17)
        mix[index] = min(max(weight, 1 << 10), 1 << 23)


@compiled
def quantize_band(
    exact: Floats, rule: StepRule, neighbourhood: Neighbourhood
) -> tuple[Plane, Plane]:
    """The values and levels that :func:`code_band` gives without the trellis, with no coding."""
    values, levels = np.zeros(exact.shape, np.int32), np.zeros(exact.shape, np.int32)
    features = np.zeros((exact.shape[1], FEATURES), np.int64)
    for y in range(exact.shape[0]):
        _gather(values, neighbourhood, y, np.arange(exact.shape[1]), features)
        for x in range(exact.shape[1]):
            features[x, 0] = abs(values[y, x - 1]) if x else 0
            step = exp(_log_step(rule, neighbourhood, features, y, x))
            level = _nearest(exact[y, x], step)
            levels[y, x] = -level if exact[y, x] < 0 else level
            values[y, x] = levels[y, x] * step
    return values, levels


@compiled_step
def _nearest(exact: float, step: int) -> int:
    return int(abs(exact) / step + 0.5)


@compiled
def _choose_magnitudes(
    source: Source,
    mix: Integers,
    y: int,
    columns: Integers,
    log_steps: Integers,
    features: Integers,
) -> Integers:
    """The trellis's choice for some columns of a row. It guesses what their neighbours become."""
    ratios, chosen = np.empty(len(columns), np.int64), np.empty(len(columns), np.int64)
    sizes, scales = np.empty(len(columns), np.float32), np.empty(len(columns), np.float32)
    west = far_west = 0
    for index, x in enumerate(columns):
        step, size = features[x, _STEP], abs(source.exact[y, x])
        features[x, 0], features[x, _FAR_WEST] = west, far_west
        ratios[index] = log(_expected(features, x, mix) >> 16) - 4 * OCTAVE - log_steps[x]
        sizes[index] = size / np.float32(step)
        scales[index] = source.scale * source.weights[y, x] * step * step
        west, far_west = int(size) * (sizes[index] > 0.6), west
    choose_row(sizes, scales, ratios, source.prices, chosen)
    return chosen


@compiled
def code_band(
    stream: Stream,
    entropy_model: EntropyModel,
    rule: StepRule,
    neighbourhood: Neighbourhood,
    trellis: bool,
    occupied: Plane,
    source: Source,
    values: Plane,
) -> None:
    """Code a band's ``occupied`` blocks row by row, and fill in its decoded ``values``.

    The trellis must know a row's steps beforehand, so with it the predictor gives the western
    neighbour no weight.
    """
    (height, width), exact = values.shape, source.exact
    features, log_steps = np.zeros((width, FEATURES), np.int64), np.zeros(width, np.int64)
    columns = chosen = np.zeros(0, np.int64)
    writing, unpriced = not stream.state[READING], _PRICED
    is_planned = trellis and writing
    for y in range(height):
        if exhausted(stream):
            return
        if y % BLOCK == 0:
            columns = np.array(
                [x for x in range(width) if sample_at(occupied, y // BLOCK, x // BLOCK)]
            )
        _gather(values, neighbourhood, y, columns, features)
        if is_planned and len(columns):
            if unpriced >= _PRICED:
                update_prices(entropy_model.magnitudes, source.prices)
                unpriced = 0
            for x in columns:
                log_steps[x] = _log_step(rule, neighbourhood, features, y, x)
                features[x, _STEP] = exp(log_steps[x])
            chosen = _choose_magnitudes(source, entropy_model.mix, y, columns, log_steps, features)
            unpriced += len(columns)
        state = 0
        for index, x in enumerate(columns):
            west = np.int64(values[y, x - 1]) if x else 0
            features[x, 0] = abs(west)
            features[x, _FAR_WEST] = abs(values[y, x - 2]) if x > 1 else 0
            log_step = (
                log_steps[x] if is_planned else _log_step(rule, neighbourhood, features, y, x)
            )
            step = features[x, _STEP] = exp(log_step)
            total, odd = _expected(features, x, entropy_model.mix), state & 1
            level = chosen[index] if is_planned else _nearest(exact[y, x], step) if writing else 0
            ratio = log(total >> 16) - 4 * OCTAVE - log_step
            level = code_magnitude(stream, entropy_model.magnitudes, ratio, odd, level)
            value = min(max(level * step - odd * (step >> 1), 0), LARGEST)
            if x & entropy_model.interval - 1 == 0:
                _update_mix(features, x, entropy_model.mix, total, value)
            if level:
                north = np.int64(values[y - 1, x]) if y else 0
                before = sample_at(neighbourhood.signs, y, x)
                context = 13 + 9 * np.sign(west) + 3 * np.sign(north) + np.sign(before)
                is_negative = int(writing and exact[y, x] < 0)
                value *= 1 - 2 * code_bit(stream, entropy_model.signs, context, is_negative)
            values[y, x] = value
            state = next_state(state, level) if trellis else 0


@compiled
def code_means(stream: Stream, contexts: Contexts, levels: Plane) -> None:
    """Code the levels of the DC subband, predicting each with the median edge detector."""
    for y in range(levels.shape[0]):
        if exhausted(stream):
            return
        residual = 0
        for x in range(levels.shape[1]):
            west = sample_at(levels, y, x - 1) if x else sample_at(levels, y - 1, x) if y else 0
            north = sample_at(levels, y - 1, x) if y else west
            corner = sample_at(levels, y - 1, x - 1) if x and y else north
            north_east = sample_at(levels, y - 1, x + 1) if y else north
            predicted = min(max(west + north - corner, min(west, north)), max(west, north))
            spread = (
                abs(west - corner) + abs(north - corner) + abs(north_east - north) + abs(residual)
            )
            ratio = log(4 * spread + 2) - 4 * OCTAVE
            change = levels[y, x] - predicted
            residual = code_magnitude(stream, contexts, ratio, 0, abs(change))
            if residual and code_raw(stream, 1, int(change < 0)):
                residual = -residual
            levels[y, x] = min(max(predicted + residual, -LARGEST), LARGEST)
