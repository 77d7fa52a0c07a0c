"""Portable: from code values to the cones' opponent responses, and the way back for a gradient.

This is ``display.to_light`` and ``vision.cones.opponent_response``, for one RGB pixel in a lane.
A grey pixel is given as three equal values, and only its first response is used. Video may start
one step earlier, from luma and chroma, as ``Planar.code_values`` does.
"""

import math
from typing import TYPE_CHECKING

from ptorch_ptf.display import (
    GAMMA,
    HIGHLIGHT_CONTRAST,
    HLG_A,
    HLG_B,
    HLG_C,
    HLG_DARKEST,
    HLG_LUMA,
    PQ_C2,
    PQ_C3,
    PQ_DARKEST,
    PQ_M1,
    PQ_M2,
    PQ_WHITE,
    SRGB_KNEE,
    SRGB_OFFSET,
    SRGB_SLOPE,
    SRGB_TOP_SLOPE,
)
from ptorch_ptf.kernels.portable import Lanes, Table, Three
from ptorch_ptf.kernels.table import (
    DARK_LIGHT,
    DARK_SLOPE,
    GAMMA_24,
    HLG,
    HLG_EXPONENT,
    LINEAR,
    LONG_SHARE,
    PEAK,
    RESPONSES,
    SRGB,
    TO_CONES,
)

if TYPE_CHECKING:
    from ptorch_ptf.kernels.portable import (
        entry,
        exp2,
        log2,
        maximum,
        minimum,
        sqrt,
        srgb_power,
        where,
    )

LN2 = math.log(2)
LUMA_RED, LUMA_GREEN, LUMA_BLUE = HLG_LUMA
NEARLY_ZERO = 1e-20


def srgb_up_to_white(code: Lanes) -> tuple[Lanes, Lanes]:
    """sRGB's light over the peak, and its slope. Below black, its straight part goes on."""
    base = code * (1 / (1 + SRGB_OFFSET)) + SRGB_OFFSET / (1 + SRGB_OFFSET)
    power, is_dark = srgb_power(base), code <= SRGB_KNEE
    light = where(is_dark, code * (1 / SRGB_SLOPE), base * base * power)
    return light, where(is_dark, 1 / SRGB_SLOPE, base * power * SRGB_TOP_SLOPE)


def srgb_curve(value: Lanes) -> tuple[Lanes, Lanes]:
    """The same for any value. Above white, the curve has its own tangent."""
    code = minimum(value, 1.0)
    light, slope = srgb_up_to_white(code)
    return light + (value - code) * SRGB_TOP_SLOPE, slope


def pq_curve(code: Lanes, peak: Lanes) -> tuple[Lanes, Lanes]:
    """PQ's light over the display's peak, and its slope."""
    coded = maximum(code, PQ_DARKEST)
    x = log2(coded) * (LN2 / PQ_M2)
    below_one = -x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720)))))
    span = PQ_C2 - PQ_C3
    upper, lower = span - below_one, span + PQ_C3 * below_one
    light = exp2(log2(upper / lower) / PQ_M1) * PQ_WHITE / peak
    log_slope = (1 / upper + PQ_C3 / lower) * (1 - below_one) / (PQ_M1 * PQ_M2 * coded)
    slope = where(light < 1, light, HIGHLIGHT_CONTRAST) * where(code < PQ_DARKEST, 0.0, log_slope)
    return where(light < 1, light, 1 + HIGHLIGHT_CONTRAST * LN2 * log2(light)), slope


def curve(code: Lanes, eotf: int, peak: Lanes) -> tuple[Lanes, Lanes]:
    """Another EOTF over the peak, and its slope, in [0, 1]. For HLG it is the scene's light."""
    if eotf == GAMMA_24:
        power = exp2(log2(maximum(code, NEARLY_ZERO)) * (GAMMA - 1))
        light, slope = code * power, GAMMA * power
    elif eotf == HLG:
        power = exp2((code - HLG_C) * (1 / (HLG_A * LN2)))
        light = where(code <= 0.5, code * code * (1 / 3), (power + HLG_B) * (1 / 12))
        slope = where(code <= 0.5, code * (2 / 3), power * (1 / (12 * HLG_A)))
    else:
        light, slope = pq_curve(code, peak)
    return light, slope


def channel_light(value: Lanes, eotf: int, peak: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Over the peak: the light and its slope within [0, 1], and the same for the tangent beyond."""
    code = minimum(maximum(value, 0.0), 1.0)
    light, slope = curve(code, eotf, peak)
    tangent = where(value <= 0, 1 / SRGB_SLOPE, where(value < 1, 0.0, SRGB_TOP_SLOPE))
    return light, where(tangent == 0, slope, 0.0), (value - code) * tangent, tangent


def mix(first: Lanes, second: Lanes, third: Lanes, table: Table, at: int, step: int) -> Lanes:
    """The product with a row or a column of a matrix in the table."""
    return (
        entry(table, at) * first
        + entry(table, at + step) * second
        + entry(table, at + 2 * step) * third
    )


def times(first: Lanes, second: Lanes, third: Lanes, table: Table, matrix: int) -> Three:
    """The product with a matrix."""
    return (
        mix(first, second, third, table, matrix, 1),
        mix(first, second, third, table, matrix + 3, 1),
        mix(first, second, third, table, matrix + 6, 1),
    )


def times_transpose(first: Lanes, second: Lanes, third: Lanes, table: Table, matrix: int) -> Three:
    """The product with a matrix's transpose."""
    return (
        mix(first, second, third, table, matrix, 3),
        mix(first, second, third, table, matrix + 1, 3),
        mix(first, second, third, table, matrix + 2, 3),
    )


def code_value(luma: Lanes, blue: Lanes, red: Lanes, form: Table, channel: int) -> Lanes:
    """Red, green or blue from a pixel's three samples, by the matrix of a format of planes."""
    value = entry(form, 4 * channel + 3) + entry(form, 4 * channel) * luma
    value = value + entry(form, 4 * channel + 1) * blue + entry(form, 4 * channel + 2) * red
    return minimum(maximum(value, 0.0), 1.0)


def hlg_gain(red: Lanes, green: Lanes, blue: Lanes, table: Table) -> tuple[Lanes, Lanes]:
    """The factor from scene light to display light, and its slope against the scene's luma."""
    luma = LUMA_RED * red + LUMA_GREEN * green + LUMA_BLUE * blue
    exponent, floored = entry(table, HLG_EXPONENT), maximum(luma, HLG_DARKEST)
    gain = exp2(log2(floored) * exponent)
    return gain, where(luma < HLG_DARKEST, 0.0, exponent * gain / floored)


def cones(red: Lanes, green: Lanes, blue: Lanes, eotf: int, table: Table) -> Three:
    """The light that each cone receives from a pixel's code values."""
    peak = entry(table, PEAK)
    if eotf == SRGB:
        red, green, blue = srgb_curve(red)[0], srgb_curve(green)[0], srgb_curve(blue)[0]
    elif eotf != LINEAR:
        red, _, beyond_red, _ = channel_light(red, eotf, peak)
        green, _, beyond_green, _ = channel_light(green, eotf, peak)
        blue, _, beyond_blue, _ = channel_light(blue, eotf, peak)
        if eotf == HLG:
            gain, _ = hlg_gain(red, green, blue, table)
            red, green, blue = red * gain, green * gain, blue * gain
        red, green, blue = red + beyond_red, green + beyond_green, blue + beyond_blue
    return times(red, green, blue, table, TO_CONES)


def opponent(long: Lanes, medium: Lanes, short: Lanes, table: Table) -> Three:
    """The product with ``vision.cones.cones_to_opponent``."""
    red_green = long - medium
    achromatic = medium + entry(table, LONG_SHARE) * red_green
    return achromatic, red_green, short - achromatic


def compress(light: Lanes, is_signed: bool, table: Table) -> Lanes:
    """A cone's response, to light that may be negative if it ``is_signed``."""
    positive = maximum(light, 0.0) if is_signed else light
    response = sqrt(positive + entry(table, DARK_LIGHT))
    if is_signed:
        response = response + (light - positive) * entry(table, DARK_SLOPE)
    return response


def respond(values: Three, eotf: int, is_signed: bool, table: Table) -> Three:
    """The opponent responses to a pixel's code values."""
    first, second, third = values
    if eotf != RESPONSES:
        long, medium, short = cones(first, second, third, eotf, table)
        long, medium = compress(long, is_signed, table), compress(medium, is_signed, table)
        first, second, third = opponent(long, medium, compress(short, is_signed, table), table)
    return first, second, third


def code_gradient(
    red: Lanes,
    green: Lanes,
    blue: Lanes,
    by_achromatic: Lanes,
    by_red_green: Lanes,
    by_violet: Lanes,
    eotf: int,
    table: Table,
) -> Three:
    """From the gradient with respect to a pixel's responses to that for its code values."""
    peak, dark = entry(table, PEAK), entry(table, DARK_LIGHT)
    long, medium, short = cones(red, green, blue, eotf, table)
    by_long = by_red_green + entry(table, LONG_SHARE) * (by_achromatic - by_violet)
    by_medium, by_short = by_achromatic - by_violet - by_long, by_violet
    by_red, by_green, by_blue = times_transpose(
        by_long * 0.5 / sqrt(maximum(long, 0.0) + dark),
        by_medium * 0.5 / sqrt(maximum(medium, 0.0) + dark),
        by_short * 0.5 / sqrt(maximum(short, 0.0) + dark),
        table,
        TO_CONES,
    )
    if eotf == SRGB:
        by_red, by_green = by_red * srgb_curve(red)[1], by_green * srgb_curve(green)[1]
        by_blue = by_blue * srgb_curve(blue)[1]
    elif eotf != LINEAR:
        red, slope_red, _, tangent_red = channel_light(red, eotf, peak)
        green, slope_green, _, tangent_green = channel_light(green, eotf, peak)
        blue, slope_blue, _, tangent_blue = channel_light(blue, eotf, peak)
        on_red, on_green, on_blue = by_red, by_green, by_blue
        if eotf == HLG:
            gain, gain_slope = hlg_gain(red, green, blue, table)
            by_luma = gain_slope * (by_red * red + by_green * green + by_blue * blue)
            on_red = gain * by_red + LUMA_RED * by_luma
            on_green = gain * by_green + LUMA_GREEN * by_luma
            on_blue = gain * by_blue + LUMA_BLUE * by_luma
        by_red = on_red * slope_red + by_red * tangent_red
        by_green = on_green * slope_green + by_green * tangent_green
        by_blue = on_blue * slope_blue + by_blue * tangent_blue
    return by_red, by_green, by_blue


def pixel_gradient(values: Three, slopes: Three, channels: int, eotf: int, table: Table) -> Three:
    """The same for any input. A grey pixel has one slope, and its gradient is the first result."""
    first, second, third = slopes
    if channels == 1:
        second, third = 0 * first, 0 * first
    if eotf != RESPONSES:
        red, green, blue = values
        first, second, third = code_gradient(red, green, blue, first, second, third, eotf, table)
    if channels == 1:
        first = first + second + third
    return first, second, third
