"""Weighing and pooling the cells on a CPU."""

from typing import Any

from ptorch_ptf._core.compiled import compiled_loop, compiled_part
from ptorch_ptf.kernels.cpu.equations import pool, visibility, weigh
from ptorch_ptf.kernels.cpu.layout import BY_ERROR, ENERGY, OVERLAP, RETINAL, Floats, Grid, Job
from ptorch_ptf.kernels.cpu.pyramid import row_of
from ptorch_ptf.kernels.cpu.simd import (
    LANES,
    evens,
    first_lanes,
    load,
    odds,
    splat,
    store,
    total,
    where,
)


@compiled_part
def _across(work: Floats, at: int) -> Any:
    return load(work, at - 1) + load(work, at) + load(work, at + 1)


@compiled_part
def _energy(work: Floats, at: int) -> Any:
    amplitude = load(work, at)
    return amplitude * amplitude


@compiled_part
def _channels(work: Floats, at: int, plane: int) -> tuple[Any, Any, Any]:
    return load(work, at), load(work, at + plane), load(work, at + 2 * plane)


@compiled_part
def _cell(work: Floats, at: int, above: int, below: int, plane: int) -> tuple[Any, Any, Any, Any]:
    """One channel's energy, surround, error and overlap, in a vector of cells."""
    mean = (_across(work, at - above) + _across(work, at) + _across(work, at + below)) * (1 / 9)
    error, overlap = load(work, at + ENERGY * plane), load(work, at + OVERLAP * plane)
    return _energy(work, at), mean * mean, error, overlap


@compiled_part
def _finer(work: Floats, finer: Grid, ratio: int, channel: int, row: int, x: int) -> Any:
    """The energy of the next finer band, whose cells are ``ratio`` times as dense."""
    at = row_of(finer, channel, ratio * row) + ratio * x
    if ratio == 1:
        return _energy(work, at)
    left = _energy(work, at) + _energy(work, at + finer.pitch)
    right = _energy(work, at + LANES) + _energy(work, at + finer.pitch + LANES)
    return (evens(left, right) + odds(left, right)) * (1 / 4)


@compiled_loop
def weigh_row(job: Job, scratch: Floats, band: int, row: int) -> None:
    """Sum the charges of one row of cells, and write their slopes and terms if those are wanted."""
    work, layout = job.work, job.layout
    cells, finer, levels = layout.cells[band], layout.cells[max(band - 1, 0)], len(layout.bands)
    start, plane = row_of(cells, 0, row), cells.plane
    low = layout.images[min(max(band, 1) + 1, levels)]
    means = row_of(low, 0, row)
    above, below = cells.pitch * (row > 0), cells.pitch * (row < cells.rows - 1)
    kept = cells.kept_columns if row < cells.kept_rows else 0
    charge = activity = splat(0)
    for x in range(0, cells.columns, LANES):
        mean, inside = _channels(work, means + x, low.plane), first_lanes(kept - x)
        first = _cell(work, start + x, above, below, plane)
        second = _cell(work, start + plane + x, above, below, plane)
        third = _cell(work, start + 2 * plane + x, above, below, plane)
        results = weigh(mean, first, second, third, job.table, band)
        charge = charge + where(inside, results[0][0], 0.0)
        activity = activity + where(inside, results[0][1], 0.0)
        if len(job.gradient):
            for index in range(2):
                at = start + (BY_ERROR + 3 * index) * plane + x
                store(work, at, where(inside, results[1][index], 0.0))
                store(work, at + plane, where(inside, results[2][index], 0.0))
                store(work, at + 2 * plane, where(inside, results[3][index], 0.0))
        if len(job.terms):
            ratio, share = cells.stride // finer.stride, 1.0 if band <= levels else 0.0
            masking = (
                share * _finer(work, finer, ratio, 0, row, x),
                share * _finer(work, finer, ratio, 1, row, x),
                share * _finer(work, finer, ratio, 2, row, x),
            )
            seen = _channels(work, start + RETINAL * plane + x, plane)
            term = visibility(mean[0], first, second, third, masking, seen, job.table, band)
            store(scratch, x, term)
    if kept:
        store(work, cells.sums + 2 * row * LANES, charge)
        store(work, cells.sums + (2 * row + 1) * LANES, activity)
    if len(job.terms):
        terms = job.terms[cells.terms + row * cells.columns :]
        for x in range(cells.columns):
            terms[x] = scratch[x]


@compiled_part
def _means(job: Job, index: int) -> tuple[Any, Any]:
    """Each band's mean charge or activity, and its number of cells, in that band's lane."""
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
    """Write the distortion, and its slope against the charge of one cell of each band.

    The rows' sums are added in order, so the result does not depend on the number of threads.
    """
    charge, counts = _means(job, 0)
    is_base = where(first_lanes(len(job.layout.cells) - 1), splat(0), splat(1))
    distortion, slopes = pool(charge, _means(job, 1)[0], is_base, job.table)
    store(job.work, job.layout.pooled, slopes / counts)
    store(scratch, 0, distortion)
    job.distortion[0] = scratch[0]
