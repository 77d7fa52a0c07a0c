"""One level of the Laplacian pyramid on a CPU, forward or backward, as a stream of rows.

The forward pass computes ``x - expand(reduce(x))``. Because ``expand`` is four times the transpose
of ``reduce``, the backward pass has the same form: from the gradient ``g`` of a level's band and
``G`` of its low-pass image, it computes ``g - expand(reduce(g) - G / 4)``. Only a few rows are
held at a time, in rings of scratch memory that stay in the cache.
"""

from typing import Any

from ptorch_ptf._core.compiled import compiled_loop, compiled_part
from ptorch_ptf.kernels.cpu.equations import spread_of
from ptorch_ptf.kernels.cpu.layout import (
    AMPLITUDE,
    BY_ERROR,
    BY_OVERLAP,
    ERROR,
    GRADIENT,
    Floats,
    Grid,
    Job,
)
from ptorch_ptf.kernels.cpu.pixels import PIXEL_ROWS, respond_row
from ptorch_ptf.kernels.cpu.simd import (
    LANES,
    entry,
    evens,
    load,
    odds,
    prefetch,
    sqrt,
    store,
    weave_high,
    weave_low,
)

# The rows of scratch memory. A place in either ring holds a row of each of six planes.
_INPUT_RING, _EXPANDED_RING = 6, 3
_INPUT = PIXEL_ROWS
_EXPANDED = _INPUT + 6 * _INPUT_RING
_COLUMN_SUMS = _EXPANDED + 6 * _EXPANDED_RING
_LOW_PASS = _COLUMN_SUMS + 1
_PRODUCTS = _LOW_PASS + 1
SCRATCH_ROWS = _PRODUCTS + 12 + 1


@compiled_part
def row_of(grid: Grid, plane: int, row: int) -> int:
    """Where a row starts in the workspace."""
    return grid.start + plane * grid.plane + row * grid.pitch


@compiled_part
def repeat_edges(array: Floats, start: int, count: int) -> None:
    """Give a row a neighbour on either side."""
    array[start - 1], array[start + count] = array[start], array[start + count - 1]


@compiled_part
def cell_slopes(job: Job, band: int, channel: int, row: int, column: int) -> tuple[Any, Any]:
    """The distortion's slopes against the error's energy and overlap, in a vector of cells."""
    work, cells = job.work, job.layout.cells[band]
    at, step = row_of(cells, channel, row) + column, cells.plane
    pooled = entry(work, job.layout.pooled + band)
    return pooled * load(work, at + BY_ERROR * step), pooled * load(work, at + BY_OVERLAP * step)


@compiled_part
def _store_repeated(scratch: Floats, to: int, cells: Any, side: int) -> None:
    """Write each value two or four times in a row."""
    for half, doubled in enumerate((weave_low(cells, cells), weave_high(cells, cells))):
        if side == 2:
            store(scratch, to + half * LANES, doubled)
        else:
            store(scratch, to + 2 * half * LANES, weave_low(doubled, doubled))
            store(scratch, to + (2 * half + 1) * LANES, weave_high(doubled, doubled))


@compiled_loop
def _band_gradient_row(
    job: Job, scratch: Floats, level: int, row: int, to: int, is_first: bool
) -> None:
    """Write the gradient of one row of a level's coefficients into three rows of scratch memory.

    The cells' slopes are spread out once for each row of cells.
    """
    band, work, span, side = job.layout.bands[level], job.work, job.layout.span, 2 if level else 4
    for channel in range(3):
        by_error = (_PRODUCTS + 2 * channel) * span
        if is_first or row % side == 0:
            for x in range(0, band.columns // side, LANES):
                slopes = cell_slopes(job, level, channel, row // side, x)
                _store_repeated(scratch, by_error + side * x, slopes[0] * (2 / side**2), side)
                _store_repeated(
                    scratch, by_error + span + side * x, slopes[1] * (1 / side**2), side
                )
        pattern, error = row_of(band, channel, row), row_of(band, ERROR + channel, row)
        ahead = 2 * band.pitch
        for x in range(0, band.columns, LANES):
            prefetch(work, error + ahead + x)
            prefetch(work, pattern + ahead + x)
            slope = load(scratch, by_error + x) * load(work, error + x)
            slope = slope + load(scratch, by_error + span + x) * load(work, pattern + x)
            store(scratch, to + channel * span + x, slope)


@compiled_loop
def _copy(source: Floats, start: int, target: Floats, to: int, count: int) -> None:
    for x in range(0, count, LANES):
        store(target, to + x, load(source, start + x))


@compiled_part
def _input(row: int, rows: int, plane: int, span: int) -> int:
    return (_INPUT + 6 * (min(max(row, 0), rows - 1) % _INPUT_RING) + plane) * span


@compiled_part
def _expanded(row: int, rows: int, plane: int, span: int) -> int:
    return (_EXPANDED + 6 * (min(max(row, 0), rows - 1) % _EXPANDED_RING) + plane) * span


@compiled_loop
def _reduce_row(scratch: Floats, span: int, image: Grid, row: int, plane: int) -> None:
    """Compute one low-pass row of one plane from four rows of the input ring."""
    sums, low_pass = _COLUMN_SUMS * span, _LOW_PASS * span
    first = _input(2 * row - 1, image.rows, plane, span)
    second = _input(2 * row, image.rows, plane, span)
    third = _input(2 * row + 1, image.rows, plane, span)
    fourth = _input(2 * row + 2, image.rows, plane, span)
    for x in range(0, image.columns, LANES):
        outer = load(scratch, first + x) + load(scratch, fourth + x)
        store(scratch, sums + x, outer + 3 * (load(scratch, second + x) + load(scratch, third + x)))
    repeat_edges(scratch, sums, image.columns)
    for x in range(0, image.columns // 2, LANES):
        at = sums + 2 * x
        left = load(scratch, at - 1), load(scratch, at - 1 + LANES)
        right = load(scratch, at + 1), load(scratch, at + 1 + LANES)
        outer = evens(left[0], left[1]) + odds(right[0], right[1])
        inner = odds(left[0], left[1]) + evens(right[0], right[1])
        store(scratch, low_pass + x, (outer + 3 * inner) * (1 / 64))


@compiled_loop
def _expand_row(scratch: Floats, start: int, count: int, to: int) -> None:
    """Double a row's length bilinearly."""
    repeat_edges(scratch, start, count)
    for x in range(0, count, LANES):
        centre = 0.75 * load(scratch, start + x)
        even = centre + 0.25 * load(scratch, start + x - 1)
        odd = centre + 0.25 * load(scratch, start + x + 1)
        store(scratch, to + 2 * x, weave_low(even, odd))
        store(scratch, to + 2 * x + LANES, weave_high(even, odd))


@compiled_part
def _ring_rows(row: int, rows: int, plane: int, span: int) -> tuple[int, int, int, int, int]:
    """The two input rows of a low-pass row, and the three expanded rows around them."""
    return (
        _input(2 * row, 2 * rows, plane, span),
        _input(2 * row + 1, 2 * rows, plane, span),
        _expanded(row - 1, rows, plane, span),
        _expanded(row, rows, plane, span),
        _expanded(row + 1, rows, plane, span),
    )


@compiled_part
def _band_pass(scratch: Floats, rows: tuple[int, int, int, int, int], x: int) -> tuple[Any, Any]:
    """Two rows of the input, less the expanded low-pass image."""
    centre = 0.75 * load(scratch, rows[3] + x)
    return (
        load(scratch, rows[0] + x) - (centre + 0.25 * load(scratch, rows[2] + x)),
        load(scratch, rows[1] + x) - (centre + 0.25 * load(scratch, rows[4] + x)),
    )


@compiled_part
def _pair_sums(scratch: Floats, at: int) -> Any:
    left, right = load(scratch, at), load(scratch, at + LANES)
    return evens(left, right) + odds(left, right)


@compiled_loop
def _add_retinal_row(
    job: Job, scratch: Floats, level: int, row: int, plane: int, to: int, is_first: bool
) -> None:
    """Add the squares of one row of a band behind the optics to a row of scratch memory."""
    band, span = job.layout.bands[level], job.layout.span
    spread, sums = spread_of(job.table, level), _COLUMN_SUMS * span
    centre, own = 1 - 2 * spread, _input(row, band.rows, plane, span)
    above, below = _input(row - 1, band.rows, plane, span), _input(row + 1, band.rows, plane, span)
    for x in range(0, band.columns, LANES):
        outer = load(scratch, above + x) + load(scratch, below + x)
        store(scratch, sums + x, centre * load(scratch, own + x) + spread * outer)
    repeat_edges(scratch, sums, band.columns)
    near = _expanded(row // 2, band.rows // 2, plane, span)
    far = _expanded(row // 2 + 2 * (row % 2) - 1, band.rows // 2, plane, span)
    for x in range(0, band.columns, LANES):
        outer = load(scratch, sums + x - 1) + load(scratch, sums + x + 1)
        low_pass = 0.75 * load(scratch, near + x) + 0.25 * load(scratch, far + x)
        seen = centre * load(scratch, sums + x) + spread * outer - low_pass
        store(scratch, to + x, seen * seen if is_first else seen * seen + load(scratch, to + x))


@compiled_loop
def _measure_rows(job: Job, scratch: Floats, level: int, row: int, channel: int) -> None:
    """Compute two rows of one channel's coefficients, and add them to their cells."""
    band, cells, span = job.layout.bands[level], job.layout.cells[level], job.layout.span
    patterns = _ring_rows(row, band.rows // 2, channel, span)
    errors = _ring_rows(row, band.rows // 2, ERROR + channel, span)
    work, products, kept = (
        job.work,
        (_PRODUCTS + 4 * channel) * span,
        row_of(band, channel, 2 * row),
    )
    is_second_half, is_kept = level == 0 and row % 2 == 1, len(job.gradient) > 0
    pitch, to_error = band.pitch, ERROR * band.plane
    for x in range(0, band.columns, LANES):
        pattern, error = _band_pass(scratch, patterns, x), _band_pass(scratch, errors, x)
        sums = (
            pattern[0] * pattern[0] + pattern[1] * pattern[1],
            error[0] * error[0] + error[1] * error[1],
            error[0] * pattern[0] + error[1] * pattern[1],
        )
        for index in range(3):
            at = products + index * span + x
            store(scratch, at, sums[index] + load(scratch, at) if is_second_half else sums[index])
        if is_kept:
            for index in range(2):
                prefetch(work, kept + (2 + index) * pitch + x)
                prefetch(work, kept + to_error + (2 + index) * pitch + x)
                store(work, kept + index * pitch + x, pattern[index])
                store(work, kept + to_error + index * pitch + x, error[index])
    for index in range(2 if len(job.terms) else 0):
        to, is_first = products + 3 * span, index == 0 and not is_second_half
        _add_retinal_row(job, scratch, level, 2 * row + index, ERROR + channel, to, is_first)
    if level == 0 and not is_second_half:
        return
    for index in range(4 if len(job.terms) else 3):
        start = products + index * span
        to = row_of(cells, 3 * index + channel, row if level else row // 2)
        for x in range(0, cells.columns, LANES):
            if level:
                mean = _pair_sums(scratch, start + 2 * x) * (1 / 4)
            else:
                left = _pair_sums(scratch, start + 4 * x)
                right = _pair_sums(scratch, start + 4 * x + 2 * LANES)
                mean = (evens(left, right) + odds(left, right)) * (1 / 16)
            store(work, to + x, sqrt(mean) if index == AMPLITUDE else mean)
        repeat_edges(work, to, cells.columns)


@compiled_loop
def _emit_gradient_rows(job: Job, scratch: Floats, level: int, row: int, channel: int) -> None:
    """Write two rows of the gradient of the image that this level splits."""
    image = job.layout.images[level]
    target, pitch, to = job.work, image.pitch, row_of(image, GRADIENT + channel, 2 * row)
    if level == 0:
        target, pitch = job.gradient, len(job.gradient) // (3 * image.rows)
        to = (channel * image.rows + 2 * row) * pitch
    rows = _ring_rows(row, image.rows // 2, channel, job.layout.span)
    for x in range(0, image.columns, LANES):
        upper, lower = _band_pass(scratch, rows, x)
        prefetch(target, to + 2 * pitch + x)
        prefetch(target, to + 3 * pitch + x)
        store(target, to + x, upper)
        store(target, to + pitch + x, lower)


@compiled_loop
def filter_rows(
    job: Job, scratch: Floats, level: int, first: int, last: int, backward: bool
) -> None:
    """Stream the rows of one level that lie over the low-pass rows from ``first`` to ``last``."""
    image, low = job.layout.images[level], job.layout.images[level + 1]
    span, work = job.layout.span, job.work
    fetched = top = max(2 * first - 3, 0)
    low_pass = _LOW_PASS * span
    for row in range(max(first - 1, 0), last + 1):
        while fetched <= min(2 * row + 2, image.rows - 1):
            to = _input(fetched, image.rows, 0, span)
            if backward:
                _band_gradient_row(job, scratch, level, fetched, to, fetched == top)
            elif level == 0:
                respond_row(job, scratch, fetched, to)
            else:
                for plane in range(6):
                    start = row_of(image, plane, fetched)
                    _copy(work, start, scratch, to + plane * span, image.columns)
            fetched += 1
        for plane in range(0 if row == low.rows else 3 if backward else 6):
            _reduce_row(scratch, span, image, row, plane)
            if backward:
                start = row_of(low, GRADIENT + plane, row)
                for x in range(0, low.columns, LANES):
                    lowered = load(scratch, low_pass + x) - 0.25 * load(work, start + x)
                    store(scratch, low_pass + x, lowered)
            elif first <= row < last:
                _copy(scratch, low_pass, work, row_of(low, plane, row), low.columns)
            _expand_row(scratch, low_pass, low.columns, _expanded(row, low.rows, plane, span))
        for channel in range(3 if row > first else 0):
            if backward:
                _emit_gradient_rows(job, scratch, level, row - 1, channel)
            else:
                _measure_rows(job, scratch, level, row - 1, channel)
