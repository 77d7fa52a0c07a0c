"""The sustained channel of one frame on a GPU: from code values to filtered responses."""

import torch
import triton.language as tl
from torch import Tensor

from ptorch_ptf._core.inputs import as_float
from ptorch_ptf.kernels.geometry import FilterRequest
from ptorch_ptf.kernels.gpu.equations import sustain
from ptorch_ptf.kernels.gpu.grids import BLOCK, Index, Pointer, kernel, load_pixel, program, put
from ptorch_ptf.kernels.gpu.launch import announcing
from ptorch_ptf.kernels.gpu.plan import blocks_of


@kernel
def sustain_pixels(
    test: Pointer,
    table: Pointer,
    recursion: Pointer,
    states: Pointer,
    result: Pointer,
    luminance: Pointer,
    order: Index,
    is_first: Index,
    padded: Index,
    channels: Index,
    height: Index,
    width: Index,
    blocks: Index,
    eotf: tl.constexpr,
) -> None:
    """The lanes below the last row repeat the last pixel, whose states are this program's own."""
    image, block = program(blocks)
    at, area = block * BLOCK + tl.arange(0, BLOCK), height.to(tl.int64) * width
    y, x = at // width, tl.minimum(at, height * width - 1) % width
    values = load_pixel(test + image * channels * area, y, x, channels, height, width)
    own = states + image * 3 * order * padded, padded.to(tl.int64), y, x, height, width
    found, light = sustain(values, own, recursion, order, is_first != 0, eotf, table)
    for index in tl.static_range(3):
        if index < channels:
            put((result + image * channels * area, area, y, x, height, width), index, found[index])
    put((luminance + image * area, area, y, x, height, width), 0, light)


def sustained(frames: Tensor, how: FilterRequest) -> tuple[Tensor, Tensor]:
    """The responses and the luminance of a contiguous batch of float32 or uint8 frames."""
    count, channels, height, width = frames.shape
    result, luminance = (
        how.table.new_empty(count, planes, height, width) for planes in (channels, 1)
    )
    tensors = (
        as_float(frames, torch.float32),
        how.table,
        how.recursion,
        how.states,
        result,
        luminance,
    )
    numbers = len(how.recursion) // 2, int(how.is_first), how.states.shape[2], *frames.shape[1:]
    blocks = blocks_of(height * width)
    with torch.cuda.device_of(frames), announcing():
        sustain_pixels[(count * blocks,)](*tensors, *numbers, blocks, how.eotf)
    return result, luminance
