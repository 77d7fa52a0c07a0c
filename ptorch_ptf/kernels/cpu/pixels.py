"""The first and the last stage on a CPU: a row's responses, and the gradient of its code values."""

from ptorch_ptf._core.compiled import compiled_loop, compiled_part
from ptorch_ptf.kernels.cpu.equations import pixel_gradient, respond, srgb_curve
from ptorch_ptf.kernels.cpu.layout import ERROR, Floats, Image, Job
from ptorch_ptf.kernels.cpu.simd import LANES, load, load_bytes, prefetch, store, where
from ptorch_ptf.kernels.table import LINEAR, SRGB

PIXEL_ROWS = 6  # The first rows of scratch memory hold the code values of both images.


@compiled_part
def _mirrored(index: int, size: int) -> int:
    """The pixel that this place in the padded image repeats."""
    period = max(2 * size - 2, 1)
    return index if index < size else min(index % period, period - index % period)


@compiled_loop
def _fetch(image: Image, row: int, job: Job, scratch: Floats, at: int, with_slopes: bool) -> None:
    """Copy a row of the padded image's three channels into rows of scratch memory.

    sRGB becomes linear on the way, because this short loop hides the latency of both the memory and
    the curve. The curve's slopes go into the next three rows.
    """
    whole, is_float = job.width - job.width % LANES, len(image.floats) > 0
    span, columns = job.layout.span, job.layout.images[0].columns
    for channel in range(3):
        start, to = (
            (channel * job.height + _mirrored(row, job.height)) * job.width,
            at + channel * span,
        )
        for x in range(whole, columns):
            index = start + _mirrored(x, job.width)
            scratch[to + x] = image.floats[index] if is_float else image.codes[index] / 255
        for x in range(0, columns, LANES):
            if x >= whole:
                values = load(scratch, to + x)
            elif is_float:
                prefetch(image.floats, start + job.width + x)
                values = load(image.floats, start + x)
            else:
                values = load_bytes(image.codes, start + x) / 255
            if job.eotf == SRGB:
                values, slopes = srgb_curve(values)
                if with_slopes:
                    store(scratch, to + 3 * span + x, slopes)
            store(scratch, to + x, values)


@compiled_loop
def respond_row(job: Job, scratch: Floats, row: int, to: int) -> None:
    """Write the reference's responses and their errors into six rows of scratch memory."""
    span, table, eotf = job.layout.span, job.table, LINEAR if job.eotf == SRGB else job.eotf
    _fetch(job.reference, row, job, scratch, 0, False)
    _fetch(job.test, row, job, scratch, 3 * span, False)
    for x in range(0, job.layout.images[0].columns, LANES):
        old = load(scratch, x), load(scratch, span + x), load(scratch, 2 * span + x)
        new = load(scratch, 3 * span + x), load(scratch, 4 * span + x), load(scratch, 5 * span + x)
        before = respond(old[0], old[1], old[2], eotf, table)
        after = respond(new[0], new[1], new[2], eotf, table)
        # The two calls may round differently, and equal pixels must have no error at all.
        same = (new[0] == old[0]) & (new[1] == old[1]) & (new[2] == old[2])
        for channel in range(3):
            error = where(same, 0.0, after[channel] - before[channel])
            store(scratch, to + channel * span + x, before[channel])
            store(scratch, to + (ERROR + channel) * span + x, error)


@compiled_loop
def gradient_rows(job: Job, scratch: Floats, first: int, last: int) -> None:
    """Turn these rows of the responses' gradient into that of the test's code values."""
    gradient, span, padded = job.gradient, job.layout.span, job.layout.images[0]
    plane = len(gradient) // 3
    pitch = plane // padded.rows
    for row in range(first, last):
        start = row * pitch
        # A pixel also collects the gradient of each of its mirror images.
        for copy in range(job.height, padded.rows):
            if _mirrored(copy, job.height) == row:
                for at in range(start, 3 * plane, plane):
                    for x in range(at, at + pitch, LANES):
                        beyond = load(gradient, x + (copy - row) * pitch)
                        store(gradient, x, load(gradient, x) + beyond)
        for at in range(start, 3 * plane, plane):
            for copy in range(job.width, padded.columns):
                gradient[at + _mirrored(copy, job.width)] += gradient[at + copy]

        _fetch(job.test, row, job, scratch, 0, True)
        for x in range(0, job.width, LANES):
            at = start + x
            slopes = pixel_gradient(
                load(scratch, x),
                load(scratch, span + x),
                load(scratch, 2 * span + x),
                load(gradient, at),
                load(gradient, plane + at),
                load(gradient, 2 * plane + at),
                LINEAR if job.eotf == SRGB else job.eotf,
                job.table,
            )
            for channel in range(3):
                slope = slopes[channel]
                if job.eotf == SRGB:
                    slope = slope * load(scratch, (3 + channel) * span + x)
                store(gradient, channel * plane + at, slope)
