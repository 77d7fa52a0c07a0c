"""The first GPU kernel for video: from a decoder's planes to the responses.

The planes are passed as 32-bit words, so that one build serves samples of 8 and of 16 bits.
"""

import triton
import triton.language as tl

from ptorch_ptf.kernels import table as _table
from ptorch_ptf.kernels.gpu.equations import code_value
from ptorch_ptf.kernels.gpu.forward import put_responses
from ptorch_ptf.kernels.gpu.grids import (
    BLOCK,
    IMAGE_PLANES,
    Index,
    Lanes,
    Pointer,
    constant,
    kernel,
    mirrored,
    plane_size,
    program,
)

SAMPLE_BYTES, CHROMA_SIZE = constant(_table.SAMPLE_BYTES), constant(_table.CHROMA_SIZE)
FACTORS, SITING = constant(_table.FACTORS), constant(_table.SITING)
FORMAT_LENGTH = constant(_table.FORMAT_LENGTH)


@triton.jit
def _sample(words: Pointer, index: Index, form: Pointer) -> Lanes:
    size = tl.load(form + SAMPLE_BYTES).to(tl.int32)
    word = tl.load(words + (index * size >> 2)).to(tl.int32, bitcast=True)
    return ((word >> 8 * (index * size & 3)) & ((1 << 8 * size) - 1)).to(tl.float32)


@triton.jit
def _taps(place: Index, form: Pointer, axis: tl.constexpr) -> tuple[Index, Index, Lanes]:
    """The two chroma samples around a luma sample, and the weight of the second."""
    factor, last = tl.load(form + FACTORS + axis), tl.load(form + CHROMA_SIZE + axis) - 1
    position = (place - tl.load(form + SITING + axis) * (factor - 1)) / factor
    position = tl.minimum(tl.maximum(position, 0.0), last)
    first = position.to(tl.int32)
    return first, tl.minimum(first + 1, last.to(tl.int32)), position - first


@triton.jit
def _across(words: Pointer, start: Index, taps: Lanes, form: Pointer) -> Lanes:
    left = _sample(words, start + taps[0], form)
    return left + taps[2] * (_sample(words, start + taps[1], form) - left)


@triton.jit
def _chroma(words: Pointer, start: Index, y: Index, x: Index, form: Pointer) -> Lanes:
    columns, down, across = (
        tl.load(form + CHROMA_SIZE + 1).to(tl.int32),
        _taps(y, form, 0),
        _taps(x, form, 1),
    )
    upper = _across(words, start + down[0] * columns, across, form)
    return upper + down[2] * (_across(words, start + down[1] * columns, across, form) - upper)


@triton.jit
def _pixel(
    words: Pointer, form: Pointer, y: Index, x: Index, height: Index, width: Index
) -> tuple[Lanes, ...]:
    """The code values at a place in the frame's mirrored extension."""
    y, x = mirrored(y, height), mirrored(x, width)
    area = tl.load(form + CHROMA_SIZE).to(tl.int32) * tl.load(form + CHROMA_SIZE + 1).to(tl.int32)
    luma, blue = _sample(words, y * width + x, form), _chroma(words, height * width, y, x, form)
    red = _chroma(words, height * width + area, y, x, form)
    return (
        code_value(luma, blue, red, form, 0),
        code_value(luma, blue, red, form, 1),
        code_value(luma, blue, red, form, 2),
    )


@kernel
def respond_planes(
    test: Pointer,
    reference: Pointer,
    formats: Pointer,
    table: Pointer,
    images: Pointer,
    squared_errors: Pointer,
    test_words: Index,
    reference_words: Index,
    height: Index,
    width: Index,
    rows: Index,
    columns: Index,
    levels: Index,
    blocks: Index,
    eotf: tl.constexpr,
) -> None:
    """Write the responses and their errors, and each block's sum of squared code value errors."""
    image, block = program(blocks)
    at = block * BLOCK + tl.arange(0, BLOCK)
    y, x = at // columns, at % columns
    new = _pixel(test + image * test_words, formats, y, x, height, width)
    old = _pixel(reference + image * reference_words, formats + FORMAT_LENGTH, y, x, height, width)
    size = plane_size(rows, columns, levels)
    pixel = images + image * IMAGE_PLANES * size, size, y, x, rows, columns
    put_responses(pixel, new, old, table, 3, eotf)
    squares = tl.zeros([BLOCK], tl.float32)
    for channel in tl.static_range(3):
        squares += (new[channel] - old[channel]) * (new[channel] - old[channel])
    squares = tl.where((y < height) & (x < width), squares, 0.0)
    tl.store(squared_errors + image * blocks + block, tl.sum(squares, 0))
