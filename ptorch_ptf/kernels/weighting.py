"""Portable: ``PTF3.weigh`` and ``PTF3.pool`` with their derivatives, for ``beta = 4``.

In :func:`weigh` and :func:`visibility` a lane holds a cell, and in :func:`pool` it holds a band.
``cell`` is a place in a band's cells, and ``mean`` the same place in the image of their means.
"""

import math
from typing import TYPE_CHECKING

from ptorch_ptf.kernels.planes import (
    AMPLITUDE,
    BY_ENERGY,
    BY_OVERLAP,
    BY_WEIGHTED_ERROR,
    ENERGY,
    OVERLAP,
    RETINAL,
)
from ptorch_ptf.kernels.portable import Lanes, Place, Table, Two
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
    TRANSITION,
    UNMASKING,
    WEIGHT_SQUARED,
)
from ptorch_ptf.models.pyramid import LEAST_REMAINING
from ptorch_ptf.vision.pooling import VANISHING

if TYPE_CHECKING:
    from ptorch_ptf.kernels.portable import (
        entry,
        exp2,
        log2,
        maximum,
        minimum,
        near,
        put,
        rough_exp2,
        rough_log2,
        total,
        under,
        where,
    )

LN2 = math.log(2)


def luminance_of(mean: Lanes, table: Table) -> Lanes:
    """The local luminance, from the mean achromatic response."""
    positive = maximum(mean, 0.0)
    return maximum(positive * positive, entry(table, DARK_LIGHT))


def squared(value: Lanes) -> Lanes:
    return value * value


def power_of(value: Lanes, exponent: Lanes) -> Lanes:
    return rough_exp2(exponent * rough_log2(value))


def amplitudes_across(cell: Place, plane: int, down: int) -> Lanes:
    return near(cell, plane, down, -1) + near(cell, plane, down, 0) + near(cell, plane, down, 1)


def energies(cell: Place, channel: int) -> Two:
    """The reference's energy in a cell, and the sum of that and its surround."""
    plane = AMPLITUDE + channel
    around = amplitudes_across(cell, plane, -1) + amplitudes_across(cell, plane, 1)
    around = around + amplitudes_across(cell, plane, 0)
    energy = squared(near(cell, plane, 0, 0))
    return energy, energy + squared(around) * (1 / 81)


def weigh(
    cell: Place,
    mean: Place,
    kept: Lanes,
    gain: Lanes,
    table: Table,
    band: int,
    channels: int,
    with_slopes: bool,
) -> Two:
    """A cell's weighted error and activity, or zeros unless it is ``kept``. Writes the slopes.

    ``gain`` is the video model's factor on the squared error.
    """
    luminance, first = luminance_of(near(mean, 0, 0, 0), table), FIRST_ROW + 3 * ROW * band
    to_contrast, saturated = 4 / (luminance + entry(table, SHADOW_LUMINANCE)), luminance
    for channel in range(1, channels):
        saturation = entry(table, first + channel * ROW + SATURATION)
        saturated = saturated + saturation * squared(near(mean, channel, 0, 0))
    to_colour = to_contrast * luminance / saturated
    weighted_error, activity = 0 * luminance, 0 * luminance
    for channel in range(channels):
        row, in_knees = first + channel * ROW, to_contrast * entry(table, OVER_KNEE_SQUARED)
        energy, masker = energies(cell, channel)
        masking = rough_log2(1 + in_knees * masker)
        weight = rough_exp2(-entry(table, row + LOCAL_EXPONENT) * masking)
        weight = to_contrast * entry(table, row + WEIGHT_SQUARED) * weight
        by_energy = weight + to_contrast * entry(table, row + FLOOR_SQUARED)
        weighted_error = weighted_error + by_energy * near(cell, ENERGY + channel, 0, 0)
        if with_slopes:
            put(cell, BY_ENERGY + channel, by_energy)
        if channel == 0:
            against = minimum(near(cell, OVERLAP, 0, 0), 0.0)
            loss = entry(table, row + LOSS_GAIN) * in_knees * against / (1 + in_knees * energy)
            weighted_error, activity = weighted_error + weight * loss * against, LN2 * masking
            if with_slopes:
                put(cell, BY_OVERLAP, 2 * weight * loss)
        to_contrast = to_colour
    exponent = entry(table, CELL_EXPONENT)
    power = gain * power_of(maximum(gain * weighted_error, VANISHING), exponent - 1)
    if with_slopes:
        put(cell, BY_WEIGHTED_ERROR, where(kept, exponent * power, 0.0))
    return where(kept, weighted_error * power, 0.0), where(kept, activity, 0.0)


def finer_energy(finer: Place, channel: int, density: int) -> Lanes:
    """The energy of the next finer band, whose cells are 1 or 2 times as dense. With 0, none."""
    plane = AMPLITUDE + channel
    if density == 2:
        upper = squared(under(finer, plane, 0, 0)) + squared(under(finer, plane, 0, 1))
        lower = squared(under(finer, plane, 1, 0)) + squared(under(finer, plane, 1, 1))
        energy = 0.25 * (upper + lower)
    else:
        energy = density * squared(near(finer, plane, 0, 0))
    return energy


def visibility(
    cell: Place, mean: Place, finer: Place, density: int, table: Table, band: int, channels: int
) -> Lanes:
    """A cell's Minkowski term."""
    luminance = luminance_of(near(mean, 0, 0, 0), table)
    gross, achromatic_masker, result = 0 * luminance, 0 * luminance, 0 * luminance
    for channel in range(channels):
        gross = gross + 4 * near(cell, ENERGY + channel, 0, 0)
    limit = entry(table, GROSS_SQUARED) * (luminance + entry(table, CHROMA_TRANSITION))
    unmasked = squared(gross / (gross + limit))
    for channel in range(channels):
        row = FIRST_ROW + (3 * band + channel) * ROW
        sensitivity = entry(table, row + SENSITIVITY) / (luminance + entry(table, row + TRANSITION))
        energy, masker = energies(cell, channel)
        masker = masker + entry(table, MASKING_OF_COARSER) * finer_energy(finer, channel, density)
        erased = -2 * near(cell, OVERLAP + channel, 0, 0) - near(cell, ENERGY + channel, 0, 0)
        remaining = 1 - sensitivity * maximum(erased, 0.0) / (1 + sensitivity * energy)
        remaining = power_of(maximum(remaining, LEAST_REMAINING), entry(table, UNMASKING))
        masker = entry(table, row + MASKING_GAIN) * sensitivity * masker * remaining
        if channel == 0:
            achromatic_masker = masker
        masker = masker + entry(table, row + MASKING_OF_CHROMA) * achromatic_masker
        masked = power_of(1 + masker, -entry(table, row + MASKING_EXPONENT))
        result = result + sensitivity * (masked + unmasked) * near(cell, RETINAL + channel, 0, 0)
    return squared(result)


def raised(value: Lanes, exponent: Lanes) -> Lanes:
    """A power that is zero for a vanishing value, as ``vision.pooling.root`` is. NaN stays NaN."""
    power = exp2(exponent * log2(maximum(value, VANISHING))) + 0 * value
    return where(value < VANISHING, 0.0, power)


def pool(weighted_error: Lanes, activity: Lanes, is_base: Lanes, table: Table) -> Two:
    """From the bands' means to the distortion, in all lanes, and its slopes against the errors.

    ``is_base`` is 1 from the base's lane on, and 0 before it.
    """
    exponent, within = entry(table, BAND_EXPONENT), 2 * entry(table, CELL_EXPONENT)
    picture_masking = exp2(-entry(table, PICTURE_EXPONENT) / LN2 * activity)
    bands = raised(weighted_error, 1 / within) * picture_masking
    terms = raised(bands, exponent) * (1 - is_base)
    summed = total(terms) + 0 * weighted_error
    detail, base = raised(summed, 1 / exponent), bands * is_base
    shares = detail * terms / maximum(summed, VANISHING) + base
    return detail + total(base), shares / (within * maximum(weighted_error, VANISHING))
