"""Portable: ``PTF3.weigh`` and ``PTF3.pool`` with their derivatives, for ``beta = 4``.

In :func:`weigh` and :func:`visibility` a lane holds a cell, and in :func:`pool` it holds a band.
A channel's cell is the tuple ``(energy, surround, error, overlap)``. Its slopes are those against
the last two.
"""

import math
from typing import TYPE_CHECKING

from ptorch_ptf.kernels.portable import Lanes, Table
from ptorch_ptf.kernels.table import (
    BAND_EXPONENT,
    CELL_EXPONENT,
    CHROMA_TRANSITION,
    DARK_LIGHT,
    FIRST_ROW,
    FLOOR_SQUARED,
    GROSS_SQUARED,
    LOCAL_EXPONENT,
    LOSS_GAIN,
    MASKING_EXPONENT,
    MASKING_GAIN,
    MASKING_OF_CHROMA,
    MASKING_OF_COARSER,
    OVER_KNEE_SQUARED,
    PICTURE_EXPONENT,
    ROW,
    SATURATION,
    SENSITIVITY,
    SHADOW_LUMINANCE,
    SPREAD,
    TRANSITION,
    UNMASKING,
    WEIGHT_SQUARED,
)
from ptorch_ptf.models.pyramid import LEAST_REMAINING
from ptorch_ptf.vision.pooling import VANISHING

if TYPE_CHECKING:
    from ptorch_ptf.kernels.portable import entry, exp2, log2, maximum, minimum, total, where

LN2 = math.log(2)
Two = tuple[Lanes, Lanes]
Three = tuple[Lanes, Lanes, Lanes]
Four = tuple[Lanes, Lanes, Lanes, Lanes]


def spread_of(table: Table, level: int) -> Lanes:
    """The spread of the eye's optics at a level of the pyramid."""
    return entry(table, FIRST_ROW + 3 * ROW * level + SPREAD)


def luminance_of(mean: Lanes, table: Table) -> Lanes:
    """The local luminance, from the mean achromatic response."""
    positive = maximum(mean, 0.0)
    return maximum(positive * positive, entry(table, DARK_LIGHT))


def channel_weight(cell: Four, to_contrast: Lanes, table: Table, row: int) -> Three:
    """One channel's factor on the error's energy, its masked weight, and its log2(1 + M)."""
    masking = log2(1 + to_contrast * (cell[0] + cell[1]) * entry(table, OVER_KNEE_SQUARED))
    weight = entry(table, row + WEIGHT_SQUARED) * exp2(
        -entry(table, row + LOCAL_EXPONENT) * masking
    )
    return to_contrast * (weight + entry(table, row + FLOOR_SQUARED)), weight, masking


def weigh(
    mean: Three, achromatic: Four, red_green: Four, violet: Four, table: Table, band: int
) -> tuple[Two, Two, Two, Two]:
    """The cell's charge and activity, and the charge's slopes in each channel."""
    luminance, row = luminance_of(mean[0], table), FIRST_ROW + 3 * ROW * band
    to_contrast = 4 / (luminance + entry(table, SHADOW_LUMINANCE))
    saturation = entry(table, row + ROW + SATURATION) * mean[1] * mean[1]
    saturation = saturation + entry(table, row + 2 * ROW + SATURATION) * mean[2] * mean[2]
    to_colour = to_contrast * luminance / (luminance + saturation)
    first, weight, masking = channel_weight(achromatic, to_contrast, table, row)
    second = channel_weight(red_green, to_colour, table, row + ROW)[0]
    third = channel_weight(violet, to_colour, table, row + 2 * ROW)[0]

    against, in_knees = minimum(achromatic[3], 0.0), to_contrast * entry(table, OVER_KNEE_SQUARED)
    loss = weight * entry(table, row + LOSS_GAIN) * to_contrast
    loss = loss * in_knees * against / (1 + in_knees * achromatic[0])
    charge = first * achromatic[2] + second * red_green[2] + third * violet[2] + loss * against

    exponent, none = entry(table, CELL_EXPONENT), 0 * luminance
    power = exp2((exponent - 1) * log2(maximum(charge, VANISHING)))
    slope = exponent * power
    return (
        (charge * power, LN2 * masking),
        (slope * first, 2 * slope * loss),
        (slope * second, none),
        (slope * third, none),
    )


def channel_visibility(cell: Four, finer: Lanes, around: Three, table: Table, row: int) -> Two:
    """One over a channel's squared threshold, and its masker.

    ``around`` is the luminance, the share that escapes masking, and the achromatic masker.
    """
    energy, surround, error, overlap = cell
    sensitivity = entry(table, row + SENSITIVITY) / (around[0] + entry(table, row + TRANSITION))
    masker = energy + surround + entry(table, MASKING_OF_COARSER) * finer
    erased = maximum(-2 * overlap - error, 0.0)
    remaining = maximum(1 - sensitivity * erased / (1 + sensitivity * energy), LEAST_REMAINING)
    masker = entry(table, row + MASKING_GAIN) * sensitivity * masker
    masker = masker * exp2(entry(table, UNMASKING) * log2(remaining))
    masker = masker + entry(table, row + MASKING_OF_CHROMA) * around[2]
    masked = exp2(-entry(table, row + MASKING_EXPONENT) * log2(1 + masker))
    return sensitivity * (masked + around[1]), masker


def visibility(
    mean: Lanes,
    achromatic: Four,
    red_green: Four,
    violet: Four,
    finer: Three,
    retinal: Three,
    table: Table,
    band: int,
) -> Lanes:
    """The cell's Minkowski term, from the next finer band's energies and the retinal error's."""
    luminance, row = luminance_of(mean, table), FIRST_ROW + 3 * ROW * band
    error = achromatic[2] + red_green[2] + violet[2]
    contrast = 4 * error / (luminance + entry(table, CHROMA_TRANSITION))
    gross = contrast / (contrast + entry(table, GROSS_SQUARED))
    unmasked = gross * gross
    first, masker = channel_visibility(
        achromatic, finer[0], (luminance, unmasked, 0 * mean), table, row
    )
    around = luminance, unmasked, masker
    second, _ = channel_visibility(red_green, finer[1], around, table, row + ROW)
    third, _ = channel_visibility(violet, finer[2], around, table, row + 2 * ROW)
    squared = first * retinal[0] + second * retinal[1] + third * retinal[2]
    return squared * squared


def raised(value: Lanes, exponent: Lanes) -> Lanes:
    """A power that is zero for a vanishing value, as ``vision.pooling.root`` is. NaN stays NaN."""
    power = exp2(exponent * log2(maximum(value, VANISHING))) + 0 * value
    return where(value < VANISHING, 0.0, power)


def pool(charge: Lanes, activity: Lanes, is_base: Lanes, table: Table) -> Two:
    """From the bands' means to the distortion, in all lanes, and its slopes against the charges.

    ``is_base`` is 1 from the base's lane on, and 0 before it.
    """
    exponent, within = entry(table, BAND_EXPONENT), 2 * entry(table, CELL_EXPONENT)
    bands = raised(charge, 1 / within) * exp2(-entry(table, PICTURE_EXPONENT) / LN2 * activity)
    terms = raised(bands, exponent) * (1 - is_base)
    summed = total(terms) + 0 * charge
    detail, base = raised(summed, 1 / exponent), bands * is_base
    shares = detail * terms / maximum(summed, VANISHING) + base
    return detail + total(base), shares / (within * maximum(charge, VANISHING))
