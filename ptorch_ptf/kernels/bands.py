"""Portable: the pyramid's filters and the cells' statistics, with their derivatives.

This is ``transforms.pyramid``, ``vision.optics`` and ``vision.cells``. A lane holds one sample of a
level's low-pass image, and the quad of 2 by 2 samples under it in the image that the level splits.

``expand`` is four times the transpose of ``reduce``. So from the gradient ``g`` of a level's band
and ``G`` of its low-pass image, that of its input is ``g - expand(reduce(g) - G / 4)``, which has
the form of the forward pass.
"""

from typing import TYPE_CHECKING

from ptorch_ptf.kernels.planes import (
    AMPLITUDE,
    BY_ENERGY,
    BY_OVERLAP,
    BY_WEIGHTED_ERROR,
    ENERGY,
    ERROR,
    OVERLAP,
    RETINAL,
)
from ptorch_ptf.kernels.portable import Four, Lanes, Place, Table, Two
from ptorch_ptf.kernels.table import FIRST_ROW, ROW, SPREAD

if TYPE_CHECKING:
    from ptorch_ptf.kernels.portable import entry, fma, is_inside, near, put, sqrt, under, where


def reduced_across(fine: Place, plane: int, down: int) -> Lanes:
    outer = under(fine, plane, down, -1) + under(fine, plane, down, 2)
    return outer + 3 * (under(fine, plane, down, 0) + under(fine, plane, down, 1))


def reduced_halves(fine: Place, plane: int, down: int) -> Two:
    """What two rows add to the low-pass row above their middle, and to the one below it."""
    upper, lower = reduced_across(fine, plane, down), reduced_across(fine, plane, down + 1)
    return (3 * upper + lower) * (1 / 64), (upper + 3 * lower) * (1 / 64)


def reduced(fine: Place, plane: int) -> Lanes:
    """The low-pass sample."""
    return reduced_halves(fine, plane, -1)[1] + reduced_halves(fine, plane, 1)[0]


def less_expanded(value: Lanes, low: Place, plane: int, down: int, across: int) -> Lanes:
    """A value less the low-pass image, at the quad's sample towards these steps of -1 or 1."""
    own = fma(near(low, plane, 0, 0), 3.0, near(low, plane, 0, across))
    other = fma(near(low, plane, down, 0), 3.0, near(low, plane, down, across))
    return fma(fma(own, 3.0, other), -1 / 16, value)


def band_pass(values: Four, low: Place, plane: int) -> Four:
    """The same for a whole quad, row by row."""
    return (
        less_expanded(values[0], low, plane, -1, -1),
        less_expanded(values[1], low, plane, -1, 1),
        less_expanded(values[2], low, plane, 1, -1),
        less_expanded(values[3], low, plane, 1, 1),
    )


def coefficients(fine: Place, low: Place, plane: int) -> Four:
    """The band's quad."""
    values = (
        under(fine, plane, 0, 0),
        under(fine, plane, 0, 1),
        under(fine, plane, 1, 0),
        under(fine, plane, 1, 1),
    )
    return band_pass(values, low, plane)


def optics_of(table: Table, level: int) -> Two:
    """The optics' tap on a neighbour over that on the centre, and the square of the latter."""
    spread = entry(table, FIRST_ROW + 3 * ROW * level + SPREAD)
    centre = 1 - 2 * spread
    return spread / centre, centre * centre


def blurred_across(fine: Place, plane: int, down: int, across: int, side: Lanes) -> Lanes:
    outer = under(fine, plane, down, across - 1) + under(fine, plane, down, across + 1)
    return under(fine, plane, down, across) + side * outer


def blurred(fine: Place, plane: int, down: int, across: int, optics: Two) -> Lanes:
    """One sample of the quad behind the eye's optics."""
    side, gain = optics
    outer = blurred_across(fine, plane, down - 1, across, side)
    outer = outer + blurred_across(fine, plane, down + 1, across, side)
    return gain * (blurred_across(fine, plane, down, across, side) + side * outer)


def product(first: Four, second: Four) -> Lanes:
    """The sum of the products of two quads."""
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2] + first[3] * second[3]


def retinal_energy(fine: Place, low: Place, plane: int, optics: Two) -> Lanes:
    """The sum of the squares of the band's quad behind the optics."""
    values = (
        blurred(fine, plane, 0, 0, optics),
        blurred(fine, plane, 0, 1, optics),
        blurred(fine, plane, 1, 0, optics),
        blurred(fine, plane, 1, 1, optics),
    )
    seen = band_pass(values, low, plane)
    return product(seen, seen)


def record(cell: Place, channel: int, sums: Four, share: float, with_terms: bool) -> None:
    """Write a cell from its sums of pattern², error², their product, and retinal error²."""
    put(cell, AMPLITUDE + channel, sqrt(sums[0] * share))
    put(cell, ENERGY + channel, sums[1] * share)
    put(cell, OVERLAP + channel, sums[2] * share)
    if with_terms:
        put(cell, RETINAL + channel, sums[3] * share)


def difference(base: Place, plane: int, y: int, x: int, down: int, across: int) -> Lanes:
    """The base's central difference along one axis, at ``(y, x)`` from the place."""
    after = near(base, plane, y + down, x + across)
    return 0.5 * (after - near(base, plane, y - down, x - across))


def measure_base(base: Place, cell: Place, channel: int, is_gradient: bool) -> None:
    """Write a cell of the base's gradient, or of the base itself."""
    error = near(base, ERROR + channel, 0, 0)
    pattern = near(base, channel, 0, 0) * (1.0 if channel > 0 else 0.0)  # Luminance is no pattern.
    other_error, other_pattern = 0 * error, 0 * pattern
    if is_gradient:
        error = difference(base, ERROR + channel, 0, 0, 1, 0)
        other_error = difference(base, ERROR + channel, 0, 0, 0, 1)
        pattern = difference(base, channel, 0, 0, 1, 0)
        other_pattern = difference(base, channel, 0, 0, 0, 1)
    energy = error * error + other_error * other_error
    overlap = error * pattern + other_error * other_pattern
    sums = pattern * pattern + other_pattern * other_pattern, energy, overlap, energy
    record(cell, channel, sums, 1.0, True)


def cell_slopes(cell: Place, channel: int, y: int, x: int, pooled: Lanes) -> Two:
    """The factors on a cell's error and on its pattern in the gradient of that error.

    ``pooled`` is the distortion's slope against the cell's weighted error, per coefficient.
    """
    by_weighted_error = pooled * near(cell, BY_WEIGHTED_ERROR, y, x)
    by_overlap = by_weighted_error * near(cell, BY_OVERLAP, y, x) * (1.0 if channel == 0 else 0.0)
    return 2 * by_weighted_error * near(cell, BY_ENERGY + channel, y, x), by_overlap


def coefficient_gradient(slopes: Two, error: Lanes, pattern: Lanes) -> Lanes:
    """The distortion's slope against one coefficient of the error."""
    return slopes[0] * error + slopes[1] * pattern


def difference_gradient(
    base: Place, cell: Place, channel: int, y: int, x: int, down: int, pooled: Lanes
) -> Lanes:
    """The slope against the base's difference at ``(y, x)``, downwards or else across."""
    return coefficient_gradient(
        cell_slopes(cell, channel, y, x, pooled),
        difference(base, ERROR + channel, y, x, down, 1 - down),
        difference(base, channel, y, x, down, 1 - down),
    )


def base_gradient(base: Place, cells: Two, channel: int, pooled: Two) -> Lanes:
    """The slope against the base's error. The pairs are for its gradient and for itself.

    Four differences pass through a sample. At an edge the sample stands in for its missing
    neighbour, which reverses the sign.
    """
    result = cell_slopes(cells[1], channel, 0, 0, pooled[1])[0] * near(base, ERROR + channel, 0, 0)
    for index in range(4):
        down, step = index // 2, 2 * (index % 2) - 1
        y, x = step * down, step * (1 - down)
        own = difference_gradient(base, cells[0], channel, 0, 0, down, pooled[0])
        other = difference_gradient(base, cells[0], channel, y, x, down, pooled[0])
        result = result + 0.5 * step * where(is_inside(base, y, x), -other, own)
    return result
