"""From a video decoder's planes to a row of code values, on a CPU."""

from typing import Any

from ptorch_ptf._core.compiled import compiled_loop, compiled_part
from ptorch_ptf.kernels.cpu.equations import responses
from ptorch_ptf.kernels.cpu.layout import Floats, Image, Job, scratch_row
from ptorch_ptf.kernels.cpu.places import repeat_edges
from ptorch_ptf.kernels.cpu.simd import (
    LANES,
    align_stack,
    first_lanes,
    load,
    load_bytes,
    load_words,
    prefetch,
    splat,
    store,
    weave_low,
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
def _doubled(scratch: Floats, at: int, shares: tuple[Any, Any]) -> Any:
    """Half a vector of chroma, at the even and the odd pixels."""
    own = load(scratch, at)
    even = own + shares[0] * (load(scratch, at - 1) - own)
    return weave_low(even, own + shares[1] * (load(scratch, at + 1) - own))


@compiled_loop
def convert_row(
    image: Image, row: int, job: Job, scratch: Floats, rows: tuple[int, int], is_counted: bool
) -> None:
    """Write a row's code values into the first three rows of scratch memory.

    ``rows`` says where scratch memory has room for two rows of chroma, and for a copy of the code
    values. The test follows its reference, so its squared errors are summed against that copy.
    """
    align_stack()
    (chroma, last), form, span = rows, image.format, job.layout.span
    _blend_chroma(image, row, job, scratch, chroma)
    is_deep, is_doubled = form[SAMPLE_BYTES] > 1, form[FACTORS + 1] > 1
    shares, sums = (splat(form[SITING + 1] / 2), splat((1 - form[SITING + 1]) / 2)), splat(0)
    to, start = scratch_row(job, 0), row * job.width
    for x in range(0, job.width, LANES):
        prefetch(image.planes, (start + job.width + x) << is_deep)
        luma, squares = _samples(image, start + x, is_deep), splat(0)
        if is_doubled:
            blue = _doubled(scratch, chroma + x // 2, shares)
            red = _doubled(scratch, chroma + span + x // 2, shares)
        else:
            blue, red = load(scratch, chroma + x), load(scratch, chroma + span + x)
        for channel in range(3):
            value, at = responses.code_value(luma, blue, red, form, channel), channel * span + x
            error = value - load(scratch, last + at)
            squares = squares + error * error
            store(scratch, to + at, value)
            store(scratch, last + at, value)
        sums = sums + where(first_lanes(job.width - x), squares, 0.0)
    if is_counted and image.planes is job.test.planes:
        store(job.squared_errors, row * LANES, sums)
