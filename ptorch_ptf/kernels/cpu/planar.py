"""From a video decoder's planes to a row of code values, on a CPU.

The row is split from the start, because chroma at half the width lines up with either half.
"""

from typing import Any

from ptorch_ptf._core.compiled import compiled_loop, compiled_part
from ptorch_ptf.kernels.cpu.equations import responses
from ptorch_ptf.kernels.cpu.layout import Floats, Image, Job
from ptorch_ptf.kernels.cpu.places import every_other, repeat_edges
from ptorch_ptf.kernels.cpu.simd import (
    LANES,
    align_stack,
    entry,
    first_lanes,
    load,
    load_bytes,
    load_words,
    prefetch,
    splat,
    store,
    where,
)
from ptorch_ptf.kernels.table import CHROMA_SIZE, FACTORS, SAMPLE_BYTES, SITING


@compiled_part
def _samples(image: Image, index: int, is_deep: bool) -> Any:
    return load_words(image.planes, 2 * index) if is_deep else load_bytes(image.planes, index)


@compiled_part
def _blend_chroma(image: Image, row: int, job: Job, scratch: Floats, to: int) -> None:
    """Write two rows of chroma, each from the two rows of its plane that lie nearest."""
    form, is_deep = image.format, image.format[SAMPLE_BYTES] > 1
    rows, columns = int(form[CHROMA_SIZE]), int(form[CHROMA_SIZE + 1])
    place = min(max((row - form[SITING] * (form[FACTORS] - 1)) / form[FACTORS], 0), rows - 1)
    share, step = splat(place - int(place)), columns * (int(place) < rows - 1)
    for plane in range(2):
        start = job.height * job.width + (plane * rows + int(place)) * columns
        at = to + plane * job.layout.span
        for x in range(0, columns, LANES):
            upper = _samples(image, start + x, is_deep)
            lower = _samples(image, start + step + x, is_deep)
            store(scratch, at + x, upper + share * (lower - upper))
        repeat_edges(scratch, at, columns)


@compiled_part
def _chroma(scratch: Floats, start: int, x: int, odd: int, is_doubled: bool, share: Any) -> Any:
    """Chroma at the even or the odd pixels. If it is doubled, a neighbour has this share."""
    if is_doubled:
        own = load(scratch, start + x)
        return own + share * (load(scratch, start + x + 2 * odd - 1) - own)
    return every_other(load(scratch, start + 2 * x), load(scratch, start + 2 * x + LANES), odd)


@compiled_part
def _convert_half(
    image: Image, row: int, job: Job, scratch: Floats, rows: tuple[int, int], how: Any
) -> Any:
    """Replace the code values of the even or the odd pixels, and sum their squared changes."""
    (chroma, codes), (odd, is_deep, is_doubled) = rows, how
    form, span, count = image.format, job.layout.span, (job.width + 1 - odd) // 2
    siting = entry(form, SITING + 1)
    share, sums = 0.5 * (1 - siting if odd else siting), splat(0)
    for x in range(0, count, LANES):
        index, squares = row * job.width + 2 * x, splat(0)
        prefetch(image.planes, (index + job.width) << is_deep)
        left, right = _samples(image, index, is_deep), _samples(image, index + LANES, is_deep)
        luma = every_other(left, right, odd)
        blue = _chroma(scratch, chroma, x, odd, is_doubled, share)
        red = _chroma(scratch, chroma + span, x, odd, is_doubled, share)
        for channel in range(3):
            at = codes + channel * span + odd * (span // 2) + x
            value = responses.code_value(luma, blue, red, form, channel)
            change = value - load(scratch, at)
            squares = squares + change * change
            store(scratch, at, value)
        if count - x < LANES:
            squares = where(first_lanes(count - x), squares, 0.0)
        sums = sums + squares
    return sums


@compiled_part
def _convert(
    image: Image, row: int, job: Job, scratch: Floats, rows: tuple[int, int], how: Any
) -> Any:
    sums = _convert_half(image, row, job, scratch, rows, (0, *how))
    return sums + _convert_half(image, row, job, scratch, rows, (1, *how))


@compiled_loop
def convert_row(
    image: Image, row: int, job: Job, scratch: Floats, rows: tuple[int, int], is_counted: bool
) -> None:
    """Write a row's code values into three split rows of scratch memory.

    ``rows`` says where there is room for two rows of chroma, and where those three start. The test
    follows its reference there, so the changes that it makes are its errors.
    """
    align_stack()
    _blend_chroma(image, row, job, scratch, rows[0])
    is_deep, is_doubled = image.format[SAMPLE_BYTES] > 1, image.format[FACTORS + 1] > 1
    if is_doubled and not is_deep:  # The usual format gets loops without branches.
        sums = _convert(image, row, job, scratch, rows, (False, True))
    else:
        sums = _convert(image, row, job, scratch, rows, (is_deep, is_doubled))
    if is_counted and image.planes is job.test.planes:
        store(job.squared_errors, row * LANES, sums)
