"""The GPU kernels from code values to the distortion. Each sum has a fixed order."""

import triton
import triton.language as tl

from ptorch_ptf.kernels.gpu.equations import pool, respond, spread_of, visibility, weigh
from ptorch_ptf.kernels.gpu.grids import (
    BAND_LANES,
    BLOCK,
    CELL_PLANES,
    ENERGY,
    ERROR,
    IMAGE_PLANES,
    OVERLAP,
    RETINAL,
    SLOPES,
    Index,
    Lanes,
    Pointer,
    cell_shift,
    coefficient,
    find_band,
    kernel,
    level_start,
    load_pixel,
    optical_blur,
    plane_size,
    program,
    reduced,
    sample,
    slope,
)


@kernel
def respond_pixels(
    test: Pointer,
    reference: Pointer,
    table: Pointer,
    images: Pointer,
    references: Index,
    height: Index,
    width: Index,
    rows: Index,
    columns: Index,
    levels: Index,
    blocks: Index,
    eotf: tl.constexpr,
) -> None:
    """Write the reference's responses and their errors, over the padded image."""
    image, block = program(blocks)
    at = block * BLOCK + tl.arange(0, BLOCK)
    y, x, inside = at // columns, at % columns, at < rows * columns
    old = load_pixel(reference + image % references * 3 * height * width, y, x, height, width)
    new = load_pixel(test + image * 3 * height * width, y, x, height, width)
    before = respond(old[0], old[1], old[2], eotf, table)
    after = respond(new[0], new[1], new[2], eotf, table)
    # The two calls may round differently, and equal pixels must have no error at all.
    same = (new[0] == old[0]) & (new[1] == old[1]) & (new[2] == old[2])
    size = plane_size(rows, columns, levels)
    for channel in tl.static_range(3):
        to = images + (image * IMAGE_PLANES + channel) * size + at
        tl.store(to, before[channel], inside)
        tl.store(to + ERROR * size, tl.where(same, 0.0, after[channel] - before[channel]), inside)


@kernel
def reduce_level(
    images: Pointer, level: Index, rows: Index, columns: Index, levels: Index, blocks: Index
) -> None:
    """Write the low-pass image of one level, for each plane."""
    plane, block = program(blocks)
    images += plane * plane_size(rows, columns, levels)
    fine, coarse = level_start(level, rows, columns), level_start(level + 1, rows, columns)
    rows, columns = rows >> level, columns >> level
    at = block * BLOCK + tl.arange(0, BLOCK)
    values = reduced(images + fine, at // (columns >> 1), at % (columns >> 1), rows, columns)
    tl.store(images + coarse + at, values, at < (rows >> 1) * (columns >> 1))


@kernel
def measure_cells(
    images: Pointer,
    cells: Pointer,
    table: Pointer,
    with_terms: Index,
    cell_count: Index,
    rows: Index,
    columns: Index,
    levels: Index,
    blocks: Index,
) -> None:
    """Write the reference's amplitude and the error's statistics, for every band."""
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
    base = patterns + level_start(levels, rows, columns)
    side = 1 << (shift - tl.minimum(band, levels))
    energy = tl.zeros([BLOCK], tl.float32)
    squares, overlap, retinal = energy, energy, energy
    for part in range(tl.where(band == levels, 2, side * side)):
        blur = tl.zeros([BLOCK], tl.float32)
        if band < levels:
            row, column = side * y + part // side, side * x + part % side
            pattern = coefficient(patterns, band, row, column, rows, columns)
            error = coefficient(patterns + ERROR * size, band, row, column, rows, columns)
            if with_terms != 0:
                spread, errors = spread_of(table, band), patterns + ERROR * size
                blur = optical_blur(errors, band, spread, row, column, rows, columns)
        elif band == levels:
            pattern = slope(base, y, x, part, down, across)
            error = slope(base + ERROR * size, y, x, part, down, across)
        else:  # The mean luminance is no pattern.
            pattern = tl.where(channel > 0, sample(base, y, x, down, across), 0.0)
            error = sample(base + ERROR * size, y, x, down, across)
        energy, squares = energy + pattern * pattern, squares + error * error
        overlap, retinal = overlap + error * pattern, retinal + (error + blur) * (error + blur)
    to = cells + (image * CELL_PLANES + channel) * cell_count + start + at
    share, inside = 1.0 / (side * side), y < down
    tl.store(to, tl.sqrt(share * energy), inside)
    tl.store(to + ENERGY * cell_count, share * squares, inside)
    tl.store(to + OVERLAP * cell_count, share * overlap, inside)
    if with_terms != 0:
        tl.store(to + RETINAL * cell_count, share * retinal, inside)


@triton.jit
def _channels(
    grid: Pointer, plane: Index, y: Index, x: Index, down: Index, across: Index
) -> tuple[Lanes, ...]:
    first, second = sample(grid, y, x, down, across), sample(grid + plane, y, x, down, across)
    return first, second, sample(grid + 2 * plane, y, x, down, across)


@triton.jit
def _cell(
    grid: Pointer, plane: Index, y: Index, x: Index, down: Index, across: Index
) -> tuple[Lanes, ...]:
    """One channel's energy, surround, error and overlap."""
    around = tl.zeros([BLOCK], tl.float32)
    for index in tl.static_range(9):
        around += sample(grid, y + index // 3 - 1, x + index % 3 - 1, down, across)
    amplitude = sample(grid, y, x, down, across)
    error = sample(grid + ENERGY * plane, y, x, down, across)
    overlap = sample(grid + OVERLAP * plane, y, x, down, across)
    return amplitude * amplitude, around * around * (1 / 81), error, overlap


@triton.jit
def _finer(grid: Pointer, ratio: Index, y: Index, x: Index, down: Index, across: Index) -> Lanes:
    """The mean energy of the next finer band, whose cells are ``ratio`` times as dense."""
    energy = tl.zeros([BLOCK], tl.float32)
    for index in tl.static_range(4):
        row, column = ratio * y + index // 2 % ratio, ratio * x + index % 2 % ratio
        amplitude = sample(grid, row, column, ratio * down, ratio * across)
        energy += amplitude * amplitude
    return 0.25 * energy


@kernel
def weigh_cells(
    images: Pointer,
    cells: Pointer,
    table: Pointer,
    sums: Pointer,
    terms: Pointer,
    with_terms: Index,
    with_gradient: Index,
    cell_count: Index,
    height: Index,
    width: Index,
    rows: Index,
    columns: Index,
    levels: Index,
    blocks: Index,
) -> None:
    """Sum each block's charges, and write the cells' slopes and terms if those are wanted."""
    image, block = program(blocks)
    band, start, at = find_band(block, rows, columns, levels)
    shift = cell_shift(band, levels)
    down, across = rows >> shift, columns >> shift
    y, x = at // across, at % across
    inside, kept = y < down, (y << shift < height) & (x << shift < width)
    size = plane_size(rows, columns, levels)
    means = images + image * IMAGE_PLANES * size + level_start(shift, rows, columns)
    mean = _channels(means, size, y, x, down, across)
    grid = cells + image * CELL_PLANES * cell_count + start
    first = _cell(grid, cell_count, y, x, down, across)
    second = _cell(grid + cell_count, cell_count, y, x, down, across)
    third = _cell(grid + 2 * cell_count, cell_count, y, x, down, across)

    results = weigh(mean, first, second, third, table, band)
    for index in tl.static_range(2):
        summed = tl.sum(tl.where(kept, results[0][index], 0.0), 0)
        tl.store(sums + (2 * image + index) * blocks + block, summed)
    if with_gradient != 0:
        for index in tl.static_range(6):
            value = tl.where(kept, results[1 + index % 3][index // 3], 0.0)
            tl.store(grid + (SLOPES + index) * cell_count + at, value, inside)
    if with_terms != 0:
        ratio = 1 << (shift - cell_shift(band - 1, levels))
        finer = grid - tl.minimum(band, 1) * ratio * ratio * down * across
        share = tl.where(band <= levels, 1.0, 0.0)
        masking = (
            share * _finer(finer, ratio, y, x, down, across),
            share * _finer(finer + cell_count, ratio, y, x, down, across),
            share * _finer(finer + 2 * cell_count, ratio, y, x, down, across),
        )
        seen = _channels(grid + RETINAL * cell_count, cell_count, y, x, down, across)
        term = visibility(mean[0], first, second, third, masking, seen, table, band)
        tl.store(terms + image * cell_count + start + at, term, inside)


@triton.jit
def _band_sums(sums: Pointer, rows: Index, columns: Index, levels: Index) -> Lanes:
    """Each band's total of its blocks' sums, in that band's lane."""
    totals = tl.zeros([BAND_LANES], tl.float32)
    for band in range(levels + 2):
        shift = cell_shift(band, levels)
        count = tl.cdiv((rows >> shift) * (columns >> shift), BLOCK)
        partial = tl.zeros([BLOCK], tl.float32)
        for first in range(0, count, BLOCK):
            at = first + tl.arange(0, BLOCK)
            partial += tl.load(sums + at, at < count, 0.0)
        totals = tl.where(tl.arange(0, BAND_LANES) == band, tl.sum(partial, 0), totals)
        sums += count
    return totals


@kernel
def pool_bands(
    sums: Pointer,
    table: Pointer,
    distortion: Pointer,
    pooled: Pointer,
    height: Index,
    width: Index,
    rows: Index,
    columns: Index,
    levels: Index,
    blocks: Index,
) -> None:
    """Write the distortion, and its slope against the charge of one cell of each band."""
    image, bands = tl.program_id(0).to(tl.int64), tl.arange(0, BAND_LANES)
    stride = 1 << cell_shift(bands, levels)
    counts = (tl.cdiv(height, stride) * tl.cdiv(width, stride)).to(tl.float32)
    sums += 2 * image * blocks
    results = pool(
        _band_sums(sums, rows, columns, levels) / counts,
        _band_sums(sums + blocks, rows, columns, levels) / counts,
        tl.where(bands > levels, 1.0, 0.0),
        table,
    )
    tl.store(distortion + image + bands, results[0], bands == 0)
    tl.store(pooled + image * BAND_LANES + bands, results[1] / counts)
