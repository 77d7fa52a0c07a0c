"""The stages on a CPU that work on whole cells: the base, the weighing and the pooling."""

from typing import Any

from ptorch_ptf._core.compiled import compiled_loop, compiled_part
from ptorch_ptf.kernels.cpu.equations import bands, weighting
from ptorch_ptf.kernels.cpu.layout import GRADIENT, Floats, Job, scratch_row
from ptorch_ptf.kernels.cpu.places import put, repeat_edges, row_of, rows_of
from ptorch_ptf.kernels.cpu.simd import (
    LANES,
    align_stack,
    entry,
    first_lanes,
    load,
    prefetch,
    splat,
    store,
    total,
    where,
)
from ptorch_ptf.kernels.planes import OVERLAP, RETINAL


@compiled_loop
def measure_base(job: Job) -> None:
    """Measure the cells of the last two bands."""
    work, levels = job.work, len(job.layout.bands)
    for band in range(levels, levels + 2):
        cells = job.layout.cells[band]
        for row in range(cells.rows):
            base, cell = rows_of(work, job.layout.images[levels], row), rows_of(work, cells, row)
            for channel in range(job.channels):
                for x in range(0, cells.columns, LANES):
                    bands.measure_base((base, x), (cell, x), channel, band == levels)
                repeat_edges(work, row_of(cells, channel, row), cells.columns)


@compiled_loop
def base_gradient(job: Job) -> None:
    """The distortion's gradient with respect to the error in the base."""
    work, layout, levels = job.work, job.layout, len(job.layout.bands)
    pooled = entry(work, layout.pooled + levels), entry(work, layout.pooled + levels + 1)
    for row in range(layout.images[levels].rows):
        base = rows_of(work, layout.images[levels], row)
        first = rows_of(work, layout.cells[levels], row)
        second = rows_of(work, layout.cells[levels + 1], row)
        for channel in range(job.channels):
            for x in range(0, layout.images[levels].columns, LANES):
                slope = bands.base_gradient((base, x), ((first, x), (second, x)), channel, pooled)
                put((base, x), GRADIENT + channel, slope)


@compiled_part
def _spread_gains(job: Job, scratch: Floats, plane: int, band: int, row: int) -> None:
    """Write the gain of each cell in a row into the second row of scratch memory."""
    cells, base, to = job.layout.cells[band], job.layout.images[-1], scratch_row(job, 1)
    if not len(job.gains):
        for x in range(0, cells.columns, LANES):
            store(scratch, to + x, splat(1))
        return
    density = cells.columns // base.columns
    start = (plane * base.rows + row // density) * base.columns
    for column in range(base.columns):  # Each vector overwrites the excess of the one before.
        for x in range(0, density, LANES):
            store(scratch, to + column * density + x, entry(job.gains, start + column))


@compiled_loop
def weigh_row(job: Job, scratch: Floats, band: int, row: int) -> None:
    """Sum the weighted errors of one row of cells, and write any wanted slopes and terms."""
    align_stack()
    work, layout, table, channels = job.work, job.layout, job.table, job.channels
    cells, levels, with_slopes = layout.cells[band], len(layout.bands), len(job.gradient) > 0
    cell = rows_of(work, cells, row)
    mean = rows_of(work, layout.images[min(max(band, 1) + 1, levels)], row)
    kept = cells.kept_columns if row < cells.kept_rows else 0
    weighted_error = activity = splat(0)
    gains = scratch_row(job, 1)
    _spread_gains(job, scratch, band, band, row)
    for x in range(0, cells.columns, LANES):
        inside, gain = first_lanes(kept - x), load(scratch, gains + x)
        for plane in range(RETINAL + 3 if len(job.terms) else OVERLAP + 1):
            prefetch(work, cell.starts[3] + plane * cell.plane + x)
        results = weighting.weigh(
            (cell, x), (mean, x), inside, gain, table, band, channels, with_slopes
        )
        weighted_error, activity = weighted_error + results[0], activity + results[1]
    if kept:
        store(work, cells.sums + 2 * row * LANES, weighted_error)
        store(work, cells.sums + (2 * row + 1) * LANES, activity)
    if not len(job.terms):
        return
    before, at = layout.cells[max(band - 1, 0)], scratch_row(job, 0)
    density = cells.stride // before.stride if band <= levels else 0
    finer = rows_of(work, before, density * row)
    _spread_gains(job, scratch, levels + 2 + band, band, row)
    for x in range(0, cells.columns, LANES):
        term = weighting.visibility(
            (cell, x), (mean, x), (finer, x), density, table, band, channels
        )
        store(scratch, at + x, term * weighting.squared(load(scratch, gains + x)))
    terms, computed = job.terms[cells.terms + row * cells.columns :], scratch[at:]
    for x in range(cells.columns):
        terms[x] = computed[x]


@compiled_part
def _means(job: Job, index: int) -> tuple[Any, Any]:
    """Each band's mean weighted error or activity, and its number of cells, in that band's lane."""
    sums, counts = splat(0), splat(1)
    for band in range(len(job.layout.cells) - 1, -1, -1):
        cells, lanes = job.layout.cells[band], splat(0)
        for row in range(cells.kept_rows):
            lanes = lanes + load(job.work, cells.sums + (2 * row + index) * LANES)
        sums = where(first_lanes(band + 1), total(lanes), sums)
        counts = where(first_lanes(band + 1), cells.kept_rows * cells.kept_columns, counts)
    return sums / counts, counts


@compiled_loop
def pool_bands(job: Job, scratch: Floats) -> None:
    """Write the distortion, and its slope against the weighted error of one cell of each band.

    The rows' sums are added in order, so the result does not depend on the number of threads.
    """
    weighted_error, counts = _means(job, 0)
    is_base = where(first_lanes(len(job.layout.cells) - 1), splat(0), splat(1))
    distortion, slopes = weighting.pool(weighted_error, _means(job, 1)[0], is_base, job.table)
    store(job.work, job.layout.pooled, slopes / counts)
    store(scratch, scratch_row(job, 0), distortion)
    job.distortion[0] = scratch[scratch_row(job, 0)]
