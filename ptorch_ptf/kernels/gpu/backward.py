"""The GPU kernels from the cells' slopes to the gradient of the code values.

``expand`` is four times the transpose of ``reduce``. So from the gradient ``g`` of a level's band
and ``G`` of its low-pass image, that of its input is ``g + expand(G / 4 - reduce(g))``. Every
program gathers what it needs, so no sum needs atomic operations.
"""

import triton
import triton.language as tl

from ptorch_ptf.kernels.gpu.equations import pixel_gradient
from ptorch_ptf.kernels.gpu.grids import (
    BAND_LANES,
    BLOCK,
    CELL_PLANES,
    ERROR,
    IMAGE_PLANES,
    SLOPES,
    Index,
    Lanes,
    Pointer,
    cell_shift,
    coefficient,
    expanded,
    find_band,
    kernel,
    level_start,
    load_pixel,
    plane_size,
    program,
    reduced,
    sample,
    slope,
)


@triton.jit
def _cell_slopes(
    grid: Pointer, plane: Index, pooled: Pointer, y: Index, x: Index, down: Index, across: Index
) -> tuple[Lanes, Lanes]:
    """The distortion's slopes against the error's energy and overlap."""
    by_charge = tl.load(pooled)
    by_error = by_charge * sample(grid, y, x, down, across)
    return by_error, by_charge * sample(grid + 3 * plane, y, x, down, across)


@kernel
def band_gradients(
    images: Pointer,
    cells: Pointer,
    pooled: Pointer,
    gradients: Pointer,
    cell_count: Index,
    rows: Index,
    columns: Index,
    levels: Index,
    blocks: Index,
) -> None:
    """Write the gradient of every band-pass coefficient, and of the base."""
    image, block = program(blocks)
    band, start, at = find_band(block, rows, columns, levels)
    channel, size, shift = (
        tl.program_id(1),
        plane_size(rows, columns, levels),
        cell_shift(band, levels),
    )
    down, across = rows >> shift, columns >> shift
    y, x = at // across, at % across
    patterns = images + (image * IMAGE_PLANES + channel) * size
    grid = cells + (image * CELL_PLANES + SLOPES + channel) * cell_count + start
    pooled += image * BAND_LANES + band
    to = (
        gradients
        + (3 * image + channel) * size
        + level_start(tl.minimum(band, levels), rows, columns)
    )
    by_error, by_overlap = _cell_slopes(grid, cell_count, pooled, y, x, down, across)
    if band < levels:
        side = 1 << (shift - band)
        for part in range(side * side):
            row, column = side * y + part // side, side * x + part % side
            pattern = coefficient(patterns, band, row, column, rows, columns)
            error = coefficient(patterns + ERROR * size, band, row, column, rows, columns)
            value = (2 * by_error * error + by_overlap * pattern) / (side * side)
            tl.store(to + row * side * across + column, value, y < down)
    elif band > levels:
        base = patterns + level_start(levels, rows, columns)
        result = 2 * by_error * sample(base + ERROR * size, y, x, down, across)
        result += tl.where(channel > 0, by_overlap * sample(base, y, x, down, across), 0.0)
        # Four cells of the band before this one take their differences through this sample. At an
        # edge the sample stands in for its missing neighbour, which reverses the sign.
        for index in tl.static_range(4):
            is_down, step = index // 2, 2 * (index % 2) - 1
            near_y = tl.minimum(tl.maximum(y + step * is_down, 0), down - 1)
            near_x = tl.minimum(tl.maximum(x + step * (1 - is_down), 0), across - 1)
            slopes = _cell_slopes(
                grid - down * across, cell_count, pooled - 1, near_y, near_x, down, across
            )
            near = slopes[0] * slope(base + ERROR * size, near_y, near_x, is_down, down, across)
            near += 0.5 * slopes[1] * slope(base, near_y, near_x, is_down, down, across)
            result += tl.where((near_y == y) & (near_x == x), step * near, -step * near)
        tl.store(to + at, result, y < down)


@kernel
def merge_level(
    gradients: Pointer, level: Index, rows: Index, columns: Index, levels: Index, blocks: Index
) -> None:
    """Replace the next coarser level by ``G / 4 - reduce(g)``, for each plane."""
    plane, block = program(blocks)
    gradients += plane * plane_size(rows, columns, levels)
    down, across = rows >> (level + 1), columns >> (level + 1)
    at = block * BLOCK + tl.arange(0, BLOCK)
    y, x = at // across, at % across
    to = gradients + level_start(level + 1, rows, columns) + at
    whole = tl.load(to, y < down, 0.0)
    if level + 1 < levels:
        coarser = gradients + level_start(level + 2, rows, columns)
        whole += expanded(coarser, y, x, down >> 1, across >> 1)
    own = reduced(gradients + level_start(level, rows, columns), y, x, 2 * down, 2 * across)
    tl.store(to, 0.25 * whole - own, y < down)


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


@triton.jit
def _finest(plane: Pointer, y: Index, x: Index, rows: Index, columns: Index) -> Lanes:
    own = sample(plane, y, x, rows, columns)
    return own + expanded(plane + rows * columns, y, x, rows >> 1, columns >> 1)


@kernel
def pixel_gradients(
    test: Pointer,
    table: Pointer,
    gradients: Pointer,
    result: Pointer,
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
    gradients += 3 * image * size
    first = tl.zeros([BLOCK], tl.float32)
    second, third = first, first
    for down in range(_copies(height, rows)):
        row, has_row = _mirror_image(y, down, height, rows)
        for across in range(_copies(width, columns)):
            column, has_column = _mirror_image(x, across, width, columns)
            exists = has_row & has_column
            if tl.max(exists.to(tl.int32), 0) > 0:
                first += tl.where(exists, _finest(gradients, row, column, rows, columns), 0.0)
                second += tl.where(
                    exists, _finest(gradients + size, row, column, rows, columns), 0.0
                )
                third += tl.where(
                    exists, _finest(gradients + 2 * size, row, column, rows, columns), 0.0
                )
    codes = load_pixel(test + image * 3 * height * width, y, x, height, width)
    slopes = pixel_gradient(codes[0], codes[1], codes[2], first, second, third, eotf, table)
    for channel in tl.static_range(3):
        tl.store(result + (3 * image + channel) * height * width + at, slopes[channel], y < height)
