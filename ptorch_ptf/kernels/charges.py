"""Portable: ``PTF2.weigh`` and ``PTF2.pool`` with their derivatives, for ``beta = 4``.

In :func:`weigh` and :func:`visibility` a lane holds a cell, and in :func:`pool` it holds a band.
A channel's cell is the tuple ``(energy, surround, error, overlap)``. Its slopes are the tuple
``(added by error, added by overlap, salient by error, lost by overlap)``, in which a colour
channel's loss stands for the salient charge that it causes.
"""

import math
from typing import TYPE_CHECKING

from ptorch_ptf.kernels.portable import Lanes, Table
from ptorch_ptf.kernels.table import (
    BAND_EXPONENT,
    BRIGHTNESS_EXPONENT,
    DARK_LIGHT,
    FAINT_SQUARED,
    FIRST_ROW,
    FLOOR_SQUARED,
    GAIN_DISCOUNT,
    LOCAL_EXPONENT,
    LOSS_EXPONENT,
    LOSS_GAIN,
    LOSS_PICTURE_EXPONENT,
    MASKING_EXPONENT,
    MASKING_GAIN,
    MASKING_OF_CHROMA,
    MASKING_OF_COARSER,
    OVER_KNEE_SQUARED,
    PICTURE_EXPONENT,
    ROW,
    SCALE_SQUARED,
    SELF_MASKING,
    SELF_MASKING_EXPONENT,
    SENSITIVITY,
    SHADOW_LUMINANCE,
    TRANSITION,
    UNMASKING,
    WEIGHT_SQUARED,
)
from ptorch_ptf.models.ptf2 import LEAST_REMAINING
from ptorch_ptf.vision.pooling import VANISHING

if TYPE_CHECKING:
    from ptorch_ptf.kernels.portable import entry, exp2, log2, maximum, minimum, total, where

LN2 = math.log(2)
Three = tuple[Lanes, Lanes, Lanes]
Four = tuple[Lanes, Lanes, Lanes, Lanes]


def luminance_of(mean: Lanes, table: Table) -> Lanes:
    """The local luminance, from the mean achromatic response."""
    positive = maximum(mean, 0.0)
    return maximum(positive * positive, entry(table, DARK_LIGHT))


def channel_charges(
    cell: Four, to_contrast: Lanes, achromatic_masker: Lanes, table: Table, row: int
) -> tuple[Four, Three]:
    """One channel's added and lost charges, its masker and the log of one plus that; and slopes."""
    energy, surround, error, overlap = cell
    masker = to_contrast * (energy + surround) * entry(table, row + OVER_KNEE_SQUARED)
    masker = masker + entry(table, row + MASKING_OF_CHROMA) * achromatic_masker
    log_masking = log2(1 + masker)
    contrast, overlap = to_contrast * error, to_contrast * overlap
    pattern = to_contrast * energy + entry(table, FAINT_SQUARED)
    weight, discount = entry(table, row + WEIGHT_SQUARED), entry(table, row + GAIN_DISCOUNT)

    along = maximum(overlap, 0.0)
    gain = along / (pattern + contrast)
    charged = contrast - discount * along * gain
    own_gain = entry(table, row + SELF_MASKING) / (1 + masker)
    own_masking, exponent = 1 + own_gain * contrast, entry(table, SELF_MASKING_EXPONENT)
    masked = weight * exp2(
        -entry(table, LOCAL_EXPONENT) * log_masking - exponent * log2(own_masking)
    )
    by_contrast = 1 + discount * gain * gain - exponent * own_gain * charged / own_masking

    against = minimum(overlap, 0.0)
    loss = exp2(-entry(table, row + LOSS_EXPONENT) * log_masking) * against / pattern
    loss = weight * entry(table, row + LOSS_GAIN) * loss
    slopes = (
        to_contrast * masked * by_contrast,
        to_contrast * masked * (-2 * discount) * gain,
        to_contrast * 2 * loss,
    )
    return (masked * charged, loss * against, masker, log_masking), slopes


def weigh(
    mean: Lanes, achromatic: Four, red_green: Four, violet: Four, table: Table, band: int
) -> tuple[Four, Four, Four, Four]:
    """The cell's ``(added, lost, salient, activity)``, and the slopes of each channel."""
    luminance, shadow = luminance_of(mean, table), entry(table, SHADOW_LUMINANCE)
    brightness = exp2(entry(table, BRIGHTNESS_EXPONENT) * log2(luminance * (1 / shadow)))
    to_contrast, row = 4 * brightness / (luminance + shadow), FIRST_ROW + 3 * ROW * band
    none = 0 * mean
    first, slopes = channel_charges(achromatic, to_contrast, none, table, row)
    second, red_slopes = channel_charges(red_green, to_contrast, first[2], table, row + ROW)
    third, violet_slopes = channel_charges(violet, to_contrast, first[2], table, row + 2 * ROW)

    floor, scale = entry(table, row + FLOOR_SQUARED) * to_contrast, entry(table, SCALE_SQUARED)
    salient = scale * (second[1] + third[1] + floor * achromatic[2])
    by_salient = 2 * scale * salient
    return (
        (first[0] + second[0] + third[0], first[1], salient * salient, LN2 * first[3]),
        (slopes[0], slopes[1], by_salient * floor, slopes[2]),
        (red_slopes[0], red_slopes[1], none, by_salient * red_slopes[2]),
        (violet_slopes[0], violet_slopes[1], none, by_salient * violet_slopes[2]),
    )


def channel_visibility(
    cell: Four, finer: Lanes, luminance: Lanes, achromatic_masker: Lanes, table: Table, row: int
) -> tuple[Lanes, Lanes]:
    """One channel's squared error over its squared threshold, and its masker."""
    energy, surround, error, overlap = cell
    sensitivity = entry(table, row + SENSITIVITY) / (luminance + entry(table, row + TRANSITION))
    masker = surround + entry(table, MASKING_OF_COARSER) * finer
    erased = maximum(-2 * overlap - error, 0.0)
    remaining = maximum(1 - sensitivity * erased / (1 + sensitivity * energy), LEAST_REMAINING)
    masker = entry(table, row + MASKING_GAIN) * sensitivity * masker
    masker = masker * exp2(entry(table, UNMASKING) * log2(remaining))
    masker = masker + entry(table, row + MASKING_OF_CHROMA) * achromatic_masker
    masked = exp2(-entry(table, row + MASKING_EXPONENT) * log2(1 + masker))
    return sensitivity * masked * error, masker


def visibility(
    mean: Lanes,
    achromatic: Four,
    red_green: Four,
    violet: Four,
    finer: Three,
    table: Table,
    band: int,
) -> Lanes:
    """The cell's Minkowski term. ``finer`` is each channel's energy in the next finer band."""
    luminance, row = luminance_of(mean, table), FIRST_ROW + 3 * ROW * band
    first, masker = channel_visibility(achromatic, finer[0], luminance, 0 * mean, table, row)
    second, _ = channel_visibility(red_green, finer[1], luminance, masker, table, row + ROW)
    third, _ = channel_visibility(violet, finer[2], luminance, masker, table, row + 2 * ROW)
    squared = first + second + third
    return squared * squared


def raised(value: Lanes, exponent: Lanes) -> Lanes:
    """A power that is zero for a vanishing value, as ``vision.pooling.root`` is. NaN stays NaN."""
    power = exp2(exponent * log2(maximum(value, VANISHING))) + 0 * value
    return where(value < VANISHING, 0.0, power)


def pool(
    added: Lanes, lost: Lanes, salient: Lanes, activity: Lanes, table: Table
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """From the bands' means to the distortion, in all lanes, and its slopes against three means."""
    exponent, scale = entry(table, BAND_EXPONENT), entry(table, SCALE_SQUARED)
    on_added = scale * exp2(entry(table, PICTURE_EXPONENT) / LN2 * activity)
    masked = exp2(-entry(table, LOSS_PICTURE_EXPONENT) / LN2 * activity)
    squared = on_added * added + scale * masked * lost
    first = raised(squared, 0.5 * exponent)
    second = raised(masked * raised(salient, 0.5), 0.5 * exponent)
    summed = total(first + second) + 0 * added
    distortion = raised(summed, 1 / exponent)

    by_term = distortion / maximum(summed, VANISHING)
    by_squared = by_term * first / (2 * maximum(squared, VANISHING))
    by_salient = by_term * second / (4 * maximum(salient, VANISHING))
    return distortion, by_squared * on_added, by_squared * scale * masked, by_salient
