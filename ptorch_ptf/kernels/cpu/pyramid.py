"""One level of the Laplacian pyramid on a CPU, forward or backward, as a stream of rows.

Only a few rows are held at a time, in two rings of scratch memory that stay in the cache. One has
the level's input in split rows, and the other its low-pass image.
"""

from typing import Any

from ptorch_ptf._core.compiled import compiled_loop, compiled_part
from ptorch_ptf.kernels.cpu.equations import bands
from ptorch_ptf.kernels.cpu.layout import GRADIENT, PATTERN, Floats, Job, scratch_row
from ptorch_ptf.kernels.cpu.pixels import PIXEL_ROWS, respond_row
from ptorch_ptf.kernels.cpu.places import Rows, clamped, near, put, repeat_edges, row_of, rows_of
from ptorch_ptf.kernels.cpu.simd import (
    LANES,
    align_stack,
    entry,
    evens,
    load,
    odds,
    prefetch,
    store,
    weave_high,
    weave_low,
)
from ptorch_ptf.kernels.planes import ERROR, IMAGE_PLANES

# The rows of scratch memory. A place in either ring holds a row of each plane.
_FINE_RING, _LOW_RING = 6, 3
_FINE = PIXEL_ROWS
_LOW = _FINE + IMAGE_PLANES * _FINE_RING
_SUMS = _LOW + IMAGE_PLANES * _LOW_RING
_CARRIES = _SUMS + 4 * 3
SCRATCH_ROWS = _CARRIES + IMAGE_PLANES + 1
_Rings = tuple[Rows, Rows]


@compiled_part
def _slot(job: Job, first: int, size: int, row: int, rows: int) -> int:
    return scratch_row(job, first + IMAGE_PLANES * (clamped(row, rows) % size))


@compiled_part
def _ring(job: Job, scratch: Floats, first: int, size: int, row: int, rows: int, half: int) -> Rows:
    starts = (
        _slot(job, first, size, row - 2, rows),
        _slot(job, first, size, row - 1, rows),
        _slot(job, first, size, row, rows),
        _slot(job, first, size, row + 1, rows),
        _slot(job, first, size, row + 2, rows),
    )
    return Rows(scratch, starts, job.layout.span, half, (row, rows, 0))


@compiled_part
def _rings(job: Job, scratch: Floats, level: int, row: int) -> _Rings:
    """The input's rows under a low-pass row, and the low-pass rows around it."""
    rows, half = job.layout.images[level + 1].rows, max(job.layout.span // 2, 1)
    fine = _ring(job, scratch, _FINE, _FINE_RING, 2 * row, 2 * rows, half)
    return fine, _ring(job, scratch, _LOW, _LOW_RING, row, rows, 0)


@compiled_part
def _plane(job: Job, index: int) -> int:
    """The planes in use are the reference's channels, and then the error's."""
    return index if index < job.channels else ERROR + index - job.channels


@compiled_part
def _split_row(job: Job, scratch: Floats, level: int, row: int, to: int) -> None:
    """Copy a row of the image that this level splits into the ring."""
    image, work, span = job.layout.images[level], job.work, job.layout.span
    for index in range(2 * job.channels):
        plane = _plane(job, index)
        start, at = row_of(image, plane, row), to + plane * span
        for x in range(0, image.columns // 2, LANES):
            prefetch(work, start + image.pitch + 2 * x)
            prefetch(work, start + image.pitch + 2 * x + LANES)
            left, right = load(work, start + 2 * x), load(work, start + 2 * x + LANES)
            store(scratch, at + x, evens(left, right))
            store(scratch, at + span // 2 + x, odds(left, right))


@compiled_part
def _band_gradient_row(job: Job, scratch: Floats, level: int, row: int, to: int) -> None:
    """Write the gradient of one row of a level's coefficients into the ring."""
    layout, work, side = job.layout, job.work, 2 if level else 4
    band, cells = rows_of(work, layout.bands[level], row // 2), layout.cells[level]
    cell, span = rows_of(work, cells, row // side), layout.span
    pooled, even = entry(work, layout.pooled + level) * (1 / side**2), 2 * (row % 2)
    for channel in range(job.channels):
        for x in range(0, layout.bands[level].columns, LANES):
            slopes = bands.cell_slopes((cell, x if level else x // 2), channel, 0, 0, pooled)
            if level == 0:
                slopes = weave_low(slopes[0], slopes[0]), weave_low(slopes[1], slopes[1])
            for odd in range(2):
                error = near((band, x), 4 * channel + even + odd, 0, 0)
                pattern = near((band, x), PATTERN + even + odd, 0, 0)
                prefetch(work, band.starts[3] + (4 * channel + even + odd) * band.plane + x)
                at = to + channel * span + odd * (span // 2) + x
                store(scratch, at, bands.coefficient_gradient(slopes, error, pattern))


@compiled_part
def _reduce_row(
    job: Job, rings: _Rings, level: int, plane: int, own: tuple[int, int], backward: bool
) -> None:
    """Compute one low-pass row, and carry the upper half of the next.

    Only the rows in this thread's ``own`` range go to the workspace.
    """
    (fine, low), image, work = rings, job.layout.images[level + 1], job.work
    scratch, row = low.array, low.bounds[0]
    start = row_of(image, plane, row)
    carry, is_own = scratch_row(job, _CARRIES + plane), own[0] <= row < own[1]
    if row == max(own[0] - 1, 0):
        for x in range(0, image.columns, LANES):
            store(scratch, carry + x, bands.reduced_halves((fine, x), plane, -1)[1])
    for x in range(0, image.columns, LANES):
        lower, upper = bands.reduced_halves((fine, x), plane, 1)
        values = load(scratch, carry + x) + lower
        store(scratch, carry + x, upper)
        if backward:
            values = values - 0.25 * load(work, start + GRADIENT * image.plane + x)
            if level + 1 == job.coarse_level and plane == 0:
                values = values - 0.25 * load(job.by_coarse, row * image.pitch + x)
        elif is_own:
            prefetch(work, start + image.pitch + x)
            store(work, start + x, values)
        put((low, x), plane, values)
    repeat_edges(scratch, low.starts[2] + plane * low.plane, image.columns)
    if is_own and not backward:
        repeat_edges(work, start, image.columns)


@compiled_part
def _keep(band: Any, plane: int, quad: Any) -> None:
    put(band, plane, quad[0])
    put(band, plane + 1, quad[1])
    put(band, plane + 2, quad[2])
    put(band, plane + 3, quad[3])


@compiled_part
def _pair_sums(scratch: Floats, at: int) -> Any:
    left, right = load(scratch, at), load(scratch, at + LANES)
    return evens(left, right) + odds(left, right)


@compiled_part
def _add(scratch: Floats, at: int, values: Any, is_first: bool) -> None:
    store(scratch, at, values if is_first else values + load(scratch, at))


@compiled_part
def _measure_row(job: Job, rings: _Rings, level: int, channel: int) -> None:
    """Compute one row of a channel's quads, and add them to their cells.

    A cell is one quad, except in the finest level, where scratch memory collects 2 by 2 of them.
    """
    layout, work, span = job.layout, job.work, job.layout.span
    (fine, low), cells = rings, layout.cells[level]
    scratch, row = low.array, low.bounds[0]
    band = rows_of(work, layout.bands[level], row)
    cell, at = (
        rows_of(work, cells, row if level else row // 2),
        scratch_row(job, _SUMS + 4 * channel),
    )
    with_terms, is_first = len(job.terms) > 0, row % 2 == 0
    optics = bands.optics_of(job.table, level)
    for x in range(0, layout.bands[level].columns, LANES):
        pattern = bands.coefficients((fine, x), (low, x), channel)
        error = bands.coefficients((fine, x), (low, x), ERROR + channel)
        energy = retinal = bands.product(error, error)
        if with_terms:
            retinal = bands.retinal_energy((fine, x), (low, x), ERROR + channel, optics)
        sums = bands.product(pattern, pattern), energy, bands.product(error, pattern), retinal
        if len(job.gradient):
            _keep((band, x), 4 * channel, error)
            if channel == 0:
                _keep((band, x), PATTERN, pattern)
        if level:
            bands.record((cell, x), channel, sums, 1 / 4, with_terms)
        else:
            _add(scratch, at + x, sums[0], is_first)
            _add(scratch, at + span + x, sums[1], is_first)
            _add(scratch, at + 2 * span + x, sums[2], is_first)
            _add(scratch, at + 3 * span + x, sums[3], is_first)
    if level == 0 and is_first:
        return
    for x in range(0, 0 if level else cells.columns, LANES):
        sums = (
            _pair_sums(scratch, at + 2 * x),
            _pair_sums(scratch, at + span + 2 * x),
            _pair_sums(scratch, at + 2 * span + 2 * x),
            _pair_sums(scratch, at + 3 * span + 2 * x),
        )
        bands.record((cell, x), channel, sums, 1 / 16, with_terms)
    repeat_edges(work, cell.starts[2] + channel * cell.plane, cells.columns)


@compiled_part
def _emit_gradient_rows(job: Job, rings: _Rings, level: int, channel: int) -> None:
    """Write two rows of the gradient of the image that this level splits."""
    (fine, low), image, row = rings, job.layout.images[level], rings[1].bounds[0]
    target, pitch, to = job.work, image.pitch, row_of(image, GRADIENT + channel, 2 * row)
    if level == 0:
        target, pitch = job.gradient, len(job.gradient) // (job.channels * image.rows)
        to = (channel * image.rows + 2 * row) * pitch
    for x in range(0, image.columns // 2, LANES):
        quad, at = bands.coefficients((fine, x), (low, x), channel), to + 2 * x
        for part in range(4):  # Together these cover the next two rows.
            prefetch(target, to + 2 * pitch + 4 * x + part * LANES)
        store(target, at, weave_low(quad[0], quad[1]))
        store(target, at + pitch, weave_low(quad[2], quad[3]))
        if 2 * x + LANES < image.columns:
            store(target, at + LANES, weave_high(quad[0], quad[1]))
            store(target, at + pitch + LANES, weave_high(quad[2], quad[3]))


@compiled_loop
def filter_rows(
    job: Job, scratch: Floats, level: int, first: int, last: int, backward: bool
) -> None:
    """Stream the rows of one level that lie under the low-pass rows from ``first`` to ``last``."""
    align_stack()
    low, span, channels = job.layout.images[level + 1], job.layout.span, job.channels
    fetched = max(2 * first - 3, 0)
    for row in range(max(first - 1, 0), last + 1):
        while fetched <= min(2 * row + 2, 2 * low.rows - 1):
            to = _slot(job, _FINE, _FINE_RING, fetched, 2 * low.rows)
            if backward:
                _band_gradient_row(job, scratch, level, fetched, to)
            elif level == 0:
                respond_row(job, scratch, fetched, to)
            else:
                _split_row(job, scratch, level, fetched, to)
            for even in range(to, to + IMAGE_PLANES * span, span):
                odd = even + span // 2
                scratch[odd - 1] = scratch[even]
                scratch[even + low.columns] = scratch[odd + low.columns - 1]
            fetched += 1
        rings, before = _rings(job, scratch, level, row), _rings(job, scratch, level, row - 1)
        for channel in range(channels):
            for plane in range(channel, channel + 1 if backward else IMAGE_PLANES, ERROR):
                if row < low.rows:
                    _reduce_row(job, rings, level, plane, (first, last), backward)
            if row > first and backward:
                _emit_gradient_rows(job, before, level, channel)
            elif row > first:
                _measure_row(job, before, level, channel)
