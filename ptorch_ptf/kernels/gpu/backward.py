"""The GPU kernels from the cells' slopes to the gradient of the code values.

Every program gathers what it needs, so no sum needs atomic operations.
"""

import triton
import triton.language as tl

from ptorch_ptf.kernels.gpu.equations import (
    base_gradient,
    cell_slopes,
    coefficient_gradient,
    coefficients,
    less_expanded,
    pixel_gradient,
    reduced,
)
from ptorch_ptf.kernels.gpu.grids import (
    BAND_LANES,
    BLOCK,
    CELL_PLANES,
    ERROR,
    IMAGE_PLANES,
    Index,
    Lanes,
    Pointer,
    cell_shift,
    find_band,
    in_cells,
    in_level,
    kernel,
    load_pixel,
    near,
    plane_size,
    program,
    put,
)


@kernel
def band_gradients(
    images: Pointer,
    cells: Pointer,
    pooled: Pointer,
    gradients: Pointer,
    cell_count: Index,
    channels: Index,
    rows: Index,
    columns: Index,
    levels: Index,
    blocks: Index,
) -> None:
    """Write the gradient of one channel's band-pass coefficients, and of its base."""
    image, block = program(blocks)
    band, start, at = find_band(block, rows, columns, levels)
    images += image * IMAGE_PLANES * plane_size(rows, columns, levels)
    gradients += image * channels * plane_size(rows, columns, levels)
    cells += image * CELL_PLANES * cell_count + start
    pooled += image * BAND_LANES + band
    channel, shift = tl.program_id(1), cell_shift(band, levels)
    cell = in_cells(cells, cell_count, at, shift, rows, columns)
    if band < levels:
        side = 1 << (shift - band - 1)  # In quads.
        slopes = cell_slopes(cell, channel, 0, 0, tl.load(pooled) / (4 * side * side))
        for part in range(side * side):
            y, x = side * cell[2] + part // side, side * cell[3] + part % side
            fine = in_level(images, band, y, x, rows, columns, levels)
            low = in_level(images, band + 1, y, x, rows, columns, levels)
            patterns, errors = coefficients(fine, low, 0), coefficients(fine, low, ERROR + channel)
            for index in tl.static_range(4):
                row, column = 2 * y + index // 2, 2 * x + index % 2
                to = in_level(gradients, band, row, column, rows, columns, levels)
                put(to, channel, coefficient_gradient(slopes, errors[index], patterns[index]))
    elif band > levels:
        before = in_cells(cells - cell[4] * cell[5], cell_count, at, shift, rows, columns)
        base = in_level(images, levels, cell[2], cell[3], rows, columns, levels)
        slope = base_gradient(base, (before, cell), channel, (tl.load(pooled - 1), tl.load(pooled)))
        put(in_level(gradients, levels, cell[2], cell[3], rows, columns, levels), channel, slope)


@triton.jit
def _merged(
    plane: Pointer, level: Index, y: Index, x: Index, rows: Index, columns: Index, levels: Index
) -> Lanes:
    """The gradient of the image that a level splits, once the next coarser one is replaced."""
    own = near(in_level(plane, level, y, x, rows, columns, levels), 0, 0, 0)
    low = in_level(plane, level + 1, y >> 1, x >> 1, rows, columns, levels)
    return less_expanded(own, low, 0, 2 * (y & 1) - 1, 2 * (x & 1) - 1)


@kernel
def merge_level(
    gradients: Pointer,
    by_coarse: Pointer,
    coarse_level: Index,
    channels: Index,
    level: Index,
    rows: Index,
    columns: Index,
    levels: Index,
    blocks: Index,
) -> None:
    """Replace the next coarser level by ``reduce(g) - G / 4``, for each plane.

    The lanes below the last row repeat the last sample, which is this program's own.
    """
    plane, block = program(blocks)
    gradients += plane * plane_size(rows, columns, levels)
    down, across = rows >> (level + 1), columns >> (level + 1)
    at = block * BLOCK + tl.arange(0, BLOCK)
    y, x = at // across, tl.minimum(at, down * across - 1) % across
    coarse = in_level(gradients, level + 1, y, x, rows, columns, levels)
    if level + 1 < levels:
        whole = _merged(gradients, level + 1, y, x, rows, columns, levels)
    else:
        whole = near(coarse, 0, 0, 0)
    if (level + 1 == coarse_level) & (plane % channels == 0):
        whole += tl.load(by_coarse + plane // channels * down * across + at, y < down, 0.0)
    own = reduced(in_level(gradients, level, y, x, rows, columns, levels), 0)
    put(coarse, 0, own - 0.25 * whole)


@triton.jit
def _mirror_image(place: Index, copy: Index, size: Index, padded: Index) -> tuple[Index, Index]:
    """Where this copy of a row or column lies in the padded image, and whether it exists."""
    period, is_reversed = tl.maximum(2 * size - 2, 1), copy % 2 == 1
    found = copy // 2 * period + tl.where(is_reversed, period - place, place)
    is_own_mirror = (place == 0) | (place == size - 1)
    return found, (found < padded) & ~(is_reversed & is_own_mirror)


@triton.jit
def _copies(size: Index, padded: Index) -> Index:
    return tl.where(padded == size, 1, 2 * tl.cdiv(padded, tl.maximum(2 * size - 2, 1)))


@kernel
def pixel_gradients(
    test: Pointer,
    table: Pointer,
    gradients: Pointer,
    result: Pointer,
    channels: Index,
    height: Index,
    width: Index,
    rows: Index,
    columns: Index,
    levels: Index,
    blocks: Index,
    eotf: tl.constexpr,
) -> None:
    """Collect the gradient of each pixel and its mirror images, and take it to the code values."""
    image, block = program(blocks)
    at, size = block * BLOCK + tl.arange(0, BLOCK), plane_size(rows, columns, levels)
    y, x = at // width, at % width
    first = tl.zeros([BLOCK], tl.float32)
    second, third = first, first
    for down in range(_copies(height, rows)):
        row, has_row = _mirror_image(y, down, height, rows)
        for across in range(_copies(width, columns)):
            column, has_column = _mirror_image(x, across, width, columns)
            exists = has_row & has_column
            for channel in range(channels * tl.max(exists.to(tl.int32), 0)):
                plane = gradients + (image * channels + channel) * size
                slope = _merged(plane, 0, row, column, rows, columns, levels)
                first += tl.where(exists & (channel == 0), slope, 0.0)
                second += tl.where(exists & (channel == 1), slope, 0.0)
                third += tl.where(exists & (channel == 2), slope, 0.0)
    start, area = image * channels * height * width, height.to(tl.int64) * width
    values = load_pixel(test + start, y, x, channels, height, width)
    slopes = pixel_gradient(values, (first, second, third), channels, eotf, table)
    for index in tl.static_range(3):
        if index < channels:
            put((result + start, area, y, x, height, width), index, slopes[index])
