"""The first and the last stage on a CPU: a row's responses, and the gradient of its code values."""

from typing import Any

from ptorch_ptf._core.compiled import compiled_loop, compiled_part
from ptorch_ptf.kernels.cpu.equations import responses
from ptorch_ptf.kernels.cpu.layout import CODES, Floats, Image, Job, scratch_row
from ptorch_ptf.kernels.cpu.planar import convert_row
from ptorch_ptf.kernels.cpu.simd import (
    LANES,
    align_stack,
    evens,
    lane_numbers,
    load,
    load_bytes,
    look_up,
    odds,
    prefetch,
    store,
)
from ptorch_ptf.kernels.planes import ERROR
from ptorch_ptf.kernels.table import LINEAR, RESPONSES, SRGB

# The first rows of scratch memory hold an image's values, the sRGB curve's slopes, and zeros. Two
# rows of chroma follow, and the code values of the last row of planes.
_SLOPES, _ZEROS, _CHROMA, _LAST_CODES, PIXEL_ROWS = 3, 6, 7, 9, 12
_Target = tuple[int, int, int]  # Where responses go, where those to subtract lie, and their step.


@compiled_part
def _mirrored(index: int, size: int) -> int:
    """The pixel that this place in the padded image repeats."""
    if index < size:
        return index
    period = max(2 * size - 2, 1)
    return min(index % period, period - index % period)


@compiled_loop
def tabulate_codes(scratch: Floats) -> None:
    """Write the light of each 8-bit sRGB code."""
    for code in range(0, CODES, LANES):
        store(scratch, code, responses.srgb_curve((lane_numbers() + code) / 255)[0])


@compiled_loop
def _fetch(
    image: Image, row: int, job: Job, scratch: Floats, first: int, with_slopes: bool
) -> None:
    """Copy a row of the padded image, from this column on, into rows of scratch memory.

    sRGB becomes linear on the way, because this short loop hides the latency of both the memory and
    the curve.
    """
    whole, is_float = job.width - job.width % LANES, len(image.floats) > 0
    columns, is_srgb = job.layout.images[0].columns, job.eotf == SRGB
    for channel in range(job.channels):
        start = (channel * job.height + _mirrored(row, job.height)) * job.width
        to, slopes_to = scratch_row(job, channel), scratch_row(job, _SLOPES + channel)
        for x in range(whole, columns):
            index = start + _mirrored(x, job.width)
            scratch[to + x] = image.floats[index] if is_float else image.codes[index] / 255
        for x in range(first, columns, LANES):
            if x >= whole:
                values = load(scratch, to + x)
            elif is_float:
                prefetch(image.floats, start + job.width + x)
                values = load(image.floats, start + x)
            else:
                values = load_bytes(image.codes, start + x) / 255
            if is_srgb:
                values, slopes = responses.srgb_curve(values)
                if with_slopes:
                    store(scratch, slopes_to + x, slopes)
            store(scratch, to + x, values)


@compiled_part
def _planes(array: Floats, at: int, step: int) -> tuple[Any, Any, Any]:
    return load(array, at), load(array, at + step), load(array, at + 2 * step)


@compiled_part
def _store_less(values: Any, job: Job, scratch: Floats, to: int, less: int, step: int) -> None:
    """Write three responses, less those in rows that are ``step`` apart."""
    span, before = job.layout.span, _planes(scratch, less, step)
    store(scratch, to, values[0] - before[0])
    store(scratch, to + span, values[1] - before[1])
    store(scratch, to + 2 * span, values[2] - before[2])


@compiled_part
def _respond_to_fetched(
    job: Job, scratch: Floats, first: int, eotf: int, to: int, less: int, step: int
) -> None:
    span, start = job.layout.span, scratch_row(job, 0)
    plane = span * (job.channels > 1)
    for x in range(first // 2, job.layout.images[1].columns, LANES):
        for odd in range(2):
            left = _planes(scratch, start + 2 * x, plane)
            right = _planes(scratch, start + 2 * x + LANES, plane)
            if odd:
                pixel = odds(left[0], right[0]), odds(left[1], right[1]), odds(left[2], right[2])
            else:
                pixel = evens(left[0], right[0]), evens(left[1], right[1]), evens(left[2], right[2])
            values = responses.respond(pixel, eotf, True, job.table)
            at = odd * (span // 2) + x
            _store_less(values, job, scratch, to + at, less + at, step)


@compiled_part
def _respond_to_codes(
    codes: Any, row: int, job: Job, scratch: Floats, count: int, rows: _Target
) -> None:
    """The first pixels of a row of 8-bit sRGB, whose light is looked up."""
    (to, less, step), start = rows, _mirrored(row, job.height) * job.width
    plane = job.height * job.width * (job.channels > 1)
    for odd in range(2):
        for x in range(0, count // 2, LANES):
            prefetch(codes, start + odd * 2 * plane + job.width + 2 * x)
            prefetch(codes, start + plane + job.width + 2 * x)
            red = look_up(scratch, codes, start + 2 * x, odd)
            green = look_up(scratch, codes, start + plane + 2 * x, odd)
            blue = look_up(scratch, codes, start + 2 * plane + 2 * x, odd)
            values = responses.respond((red, green, blue), LINEAR, False, job.table)
            at = odd * (job.layout.span // 2) + x
            _store_less(values, job, scratch, to + at, less + at, step)


@compiled_part
def _copy_responses(
    given: Floats, row: int, job: Job, scratch: Floats, count: int, rows: _Target
) -> None:
    """The first pixels of a row of responses, which only have to be split."""
    half = job.layout.span // 2
    for channel in range(job.channels):
        start = (channel * job.height + _mirrored(row, job.height)) * job.width
        to, less = rows[0] + channel * job.layout.span, rows[1] + channel * rows[2]
        for x in range(0, count // 2, LANES):
            prefetch(given, start + job.width + 2 * x)
            prefetch(given, start + job.width + 2 * x + LANES)
            left, right = load(given, start + 2 * x), load(given, start + 2 * x + LANES)
            store(scratch, to + x, evens(left, right) - load(scratch, less + x))
            store(scratch, to + half + x, odds(left, right) - load(scratch, less + half + x))


@compiled_part
def _srgb_light(pixel: Any) -> tuple[Any, Any, Any]:
    curve = responses.srgb_up_to_white
    return curve(pixel[0])[0], curve(pixel[1])[0], curve(pixel[2])[0]


@compiled_part
def _respond_to_split(job: Job, scratch: Floats, start: int, eotf: int, rows: _Target) -> None:
    (to, less, step), span = rows, job.layout.span
    for half in range(0, span, span // 2):
        for at in range(half, half + (job.width + 1) // 2, LANES):
            pixel = _planes(scratch, start + at, span)
            if eotf == SRGB:
                values = responses.respond(_srgb_light(pixel), LINEAR, False, job.table)
            else:
                values = responses.respond(pixel, eotf, True, job.table)
            _store_less(values, job, scratch, to + at, less + at, step)


@compiled_loop
def _respond_to_planes(image: Image, row: int, job: Job, scratch: Floats, rows: _Target) -> None:
    """A row of a decoder's planes. Its code values lie in [0, 1]."""
    align_stack()
    span, codes = job.layout.span, scratch_row(job, _LAST_CODES)
    room = scratch_row(job, _CHROMA), codes
    convert_row(image, _mirrored(row, job.height), job, scratch, room, row < job.height)
    if job.eotf == SRGB:  # The usual curve gets a loop without branches.
        _respond_to_split(job, scratch, codes, SRGB, rows)
    else:
        _respond_to_split(job, scratch, codes, job.eotf, rows)
    for x in range(job.width, job.layout.images[0].columns):
        source = _mirrored(x, job.width)
        for start in range(rows[0], rows[0] + 3 * span, span):
            value = scratch[start + source % 2 * (span // 2) + source // 2]
            scratch[start + x % 2 * (span // 2) + x // 2] = value


@compiled_loop
def _respond(
    image: Image, row: int, job: Job, scratch: Floats, to: int, less: int, step: int
) -> None:
    """Write an image's responses as split rows.

    One loop serves both images, so that equal pixels round alike and have no error at all.
    """
    align_stack()
    if len(image.planes):
        _respond_to_planes(image, row, job, scratch, (to, less, step))
        return
    first = job.width - job.width % (2 * LANES)
    if job.eotf == SRGB and len(job.test.codes) and len(job.reference.codes):
        _respond_to_codes(image.codes, row, job, scratch, first, (to, less, step))
    elif job.eotf == RESPONSES and len(image.floats):
        _copy_responses(image.floats, row, job, scratch, first, (to, less, step))
    else:
        first = 0
    _fetch(image, row, job, scratch, first, False)
    if job.eotf in (SRGB, LINEAR):
        _respond_to_fetched(job, scratch, first, LINEAR, to, less, step)
    else:
        _respond_to_fetched(job, scratch, first, job.eotf, to, less, step)


@compiled_part
def respond_row(job: Job, scratch: Floats, row: int, to: int) -> None:
    """Write the reference's responses and their errors into six split rows of scratch memory."""
    span = job.layout.span
    _respond(job.reference, row, job, scratch, to, scratch_row(job, _ZEROS), 0)
    _respond(job.test, row, job, scratch, to + ERROR * span, to, span)


@compiled_part
def _to_code_values(job: Job, scratch: Floats, start: int, eotf: int) -> None:
    gradient, span, channels = job.gradient, job.layout.span, job.channels
    plane, is_colour = len(gradient) // channels, channels > 1
    for x in range(0, job.width, LANES):
        values = _planes(scratch, scratch_row(job, 0) + x, span * is_colour)
        slopes = _planes(gradient, start + x, plane * is_colour)
        slopes = responses.pixel_gradient(values, slopes, channels, eotf, job.table)
        if job.eotf == SRGB:
            curve = _planes(scratch, scratch_row(job, _SLOPES) + x, span * is_colour)
            slopes = slopes[0] * curve[0], slopes[1] * curve[1], slopes[2] * curve[2]
        store(gradient, start + x, slopes[0])
        if is_colour:
            store(gradient, start + plane + x, slopes[1])
            store(gradient, start + 2 * plane + x, slopes[2])


@compiled_loop
def gradient_rows(job: Job, scratch: Floats, first: int, last: int) -> None:
    """Turn these rows of the responses' gradient into that of the test's code values."""
    align_stack()
    gradient, padded = job.gradient, job.layout.images[0]
    plane = len(gradient) // job.channels
    pitch = plane // padded.rows
    for row in range(first, last):
        start = row * pitch
        # A pixel also collects the gradient of each of its mirror images.
        for copy in range(job.height, padded.rows):
            if _mirrored(copy, job.height) == row:
                for at in range(start, len(gradient), plane):
                    for x in range(at, at + pitch, LANES):
                        beyond = load(gradient, x + (copy - row) * pitch)
                        store(gradient, x, load(gradient, x) + beyond)
        for at in range(start, len(gradient), plane):
            for copy in range(job.width, padded.columns):
                gradient[at + _mirrored(copy, job.width)] += gradient[at + copy]

        _fetch(job.test, row, job, scratch, 0, True)
        if job.eotf in (SRGB, LINEAR):
            _to_code_values(job, scratch, start, LINEAR)
        else:
            _to_code_values(job, scratch, start, job.eotf)
