"""The pyramid's base and its spatial gradient on a CPU. They are too small to need vectors."""

import math

from ptorch_ptf._core.compiled import compiled_loop, compiled_part
from ptorch_ptf.kernels.cpu.layout import (
    AMPLITUDE,
    ENERGY,
    ERROR,
    GRADIENT,
    OVERLAP,
    RETINAL,
    Floats,
    Grid,
    Job,
)
from ptorch_ptf.kernels.cpu.pyramid import cell_slopes, repeat_edges, row_of
from ptorch_ptf.kernels.cpu.simd import LANES, store


@compiled_part
def _neighbours(base: Grid, channel: int, row: int, column: int) -> tuple[int, int, int, int]:
    """Where the reference's samples above, below, to the left and to the right are."""
    return (
        row_of(base, channel, max(row - 1, 0)) + column,
        row_of(base, channel, min(row + 1, base.rows - 1)) + column,
        row_of(base, channel, row) + max(column - 1, 0),
        row_of(base, channel, row) + min(column + 1, base.columns - 1),
    )


@compiled_part
def _slope(work: Floats, around: tuple[int, int, int, int], shift: int) -> tuple[float, float]:
    return (
        (work[around[1] + shift] - work[around[0] + shift]) / 2,
        (work[around[3] + shift] - work[around[2] + shift]) / 2,
    )


@compiled_loop
def measure_base(job: Job) -> None:
    """Measure the cells of the last two bands."""
    work, levels = job.work, len(job.layout.bands)
    base = job.layout.images[levels]
    for band in range(levels, levels + 2):
        cells = job.layout.cells[band]
        for channel in range(3):
            for row in range(base.rows):
                start, to = row_of(base, channel, row), row_of(cells, channel, row)
                for column in range(base.columns):
                    if band == levels:
                        around = _neighbours(base, channel, row, column)
                        pattern = _slope(work, around, 0)
                        error = _slope(work, around, ERROR * base.plane)
                    else:  # The mean luminance is no pattern.
                        pattern = work[start + column] if channel else 0.0, 0.0
                        error = 1.0 * work[start + ERROR * base.plane + column], 0.0
                    at = to + column
                    work[at + AMPLITUDE * cells.plane] = math.sqrt(
                        pattern[0] ** 2 + pattern[1] ** 2
                    )
                    energy = error[0] ** 2 + error[1] ** 2
                    work[at + ENERGY * cells.plane] = work[at + RETINAL * cells.plane] = energy
                    work[at + OVERLAP * cells.plane] = error[0] * pattern[0] + error[1] * pattern[1]
                repeat_edges(work, to, base.columns)


@compiled_loop
def base_gradient(job: Job, scratch: Floats) -> None:
    """The distortion's gradient with respect to the error in the base."""
    work, levels, span = job.work, len(job.layout.bands), job.layout.span
    base = job.layout.images[levels]
    to_error, to_gradient = ERROR * base.plane, GRADIENT * base.plane
    for band in range(levels + 1, levels - 1, -1):
        for channel in range(3):
            for row in range(base.rows):
                for x in range(0, base.columns, LANES):
                    slopes = cell_slopes(job, band, channel, row, x)
                    store(scratch, x, slopes[0])
                    store(scratch, span + x, slopes[1])
                for column in range(base.columns):
                    by_error, by_overlap = scratch[column], scratch[span + column]
                    if band > levels:
                        at = row_of(base, channel, row) + column
                        along = by_overlap * work[at] if channel else 0.0
                        work[at + to_gradient] = 2 * by_error * work[at + to_error] + along
                        continue
                    around = _neighbours(base, channel, row, column)
                    pattern, error = _slope(work, around, 0), _slope(work, around, to_error)
                    for axis in range(2):
                        slope = by_error * error[axis] + by_overlap * pattern[axis] / 2
                        work[around[2 * axis] + to_gradient] -= slope
                        work[around[2 * axis + 1] + to_gradient] += slope
