"""The GPU kernels from code values to the distortion. Each sum has a fixed order."""

import triton
import triton.language as tl

from ptorch_ptf.kernels.gpu.equations import (
    coefficients,
    measure_base,
    optics_of,
    pool,
    product,
    record,
    reduced,
    respond,
    retinal_energy,
    visibility,
    weigh,
)
from ptorch_ptf.kernels.gpu.grids import (
    BAND_LANES,
    BLOCK,
    CELL_PLANES,
    ERROR,
    IMAGE_PLANES,
    Index,
    Lanes,
    Place,
    Pointer,
    cell_shift,
    find_band,
    in_cells,
    in_level,
    kernel,
    load_pixel,
    plane_size,
    program,
    put,
)


@triton.jit
def put_responses(
    pixel: Place, new: Lanes, old: Lanes, table: Pointer, channels: Index, eotf: tl.constexpr
) -> None:
    """Write the responses to the reference's three code values, and the test's errors."""
    before, after = respond(old, eotf, True, table), respond(new, eotf, True, table)
    # The two calls may round differently, and equal pixels must have no error at all.
    same = (new[0] == old[0]) & (new[1] == old[1]) & (new[2] == old[2])
    for channel in tl.static_range(3):
        if channel < channels:
            put(pixel, channel, before[channel])
            put(pixel, ERROR + channel, tl.where(same, 0.0, after[channel] - before[channel]))


@kernel
def respond_pixels(
    test: Pointer,
    reference: Pointer,
    table: Pointer,
    images: Pointer,
    references: Index,
    channels: Index,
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
    y, x = at // columns, at % columns
    reference += image % references * channels * height * width
    old = load_pixel(reference, y, x, channels, height, width)
    new = load_pixel(test + image * channels * height * width, y, x, channels, height, width)
    size = plane_size(rows, columns, levels)
    pixel = images + image * IMAGE_PLANES * size, size, y, x, rows, columns
    put_responses(pixel, new, old, table, channels, eotf)


@kernel
def reduce_level(
    images: Pointer, level: Index, rows: Index, columns: Index, levels: Index, blocks: Index
) -> None:
    """Write the low-pass image of one level, for one channel of the reference or of the error."""
    half, block = program(blocks)
    images += (half * ERROR + tl.program_id(1)) * plane_size(rows, columns, levels)
    at, across = block * BLOCK + tl.arange(0, BLOCK), columns >> (level + 1)
    y, x = at // across, at % across
    values = reduced(in_level(images, level, y, x, rows, columns, levels), 0)
    put(in_level(images, level + 1, y, x, rows, columns, levels), 0, values)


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
    """Write the reference's amplitude and the error's statistics, for one channel of every band."""
    image, block = program(blocks)
    band, start, at = find_band(block, rows, columns, levels)
    images += image * IMAGE_PLANES * plane_size(rows, columns, levels)
    cells += image * CELL_PLANES * cell_count + start
    channel, shift = tl.program_id(1), cell_shift(band, levels)
    cell = in_cells(cells, cell_count, at, shift, rows, columns)
    if band < levels:
        side = 1 << (shift - band - 1)  # In quads.
        pattern = tl.zeros([BLOCK], tl.float32)
        energy, overlap, retinal = pattern, pattern, pattern
        for part in range(side * side):
            y, x = side * cell[2] + part // side, side * cell[3] + part % side
            fine = in_level(images, band, y, x, rows, columns, levels)
            low = in_level(images, band + 1, y, x, rows, columns, levels)
            patterns = coefficients(fine, low, channel)
            errors = coefficients(fine, low, ERROR + channel)
            pattern += product(patterns, patterns)
            energy += product(errors, errors)
            overlap += product(errors, patterns)
            if with_terms != 0:
                retinal += retinal_energy(fine, low, ERROR + channel, optics_of(table, band))
        sums = pattern, energy, overlap, retinal
        record(cell, channel, sums, 0.25 / (side * side), with_terms != 0)
    else:
        base = in_level(images, levels, cell[2], cell[3], rows, columns, levels)
        measure_base(base, cell, channel, band == levels)


@kernel
def weigh_cells(
    images: Pointer,
    cells: Pointer,
    table: Pointer,
    gains: Pointer,
    sums: Pointer,
    terms: Pointer,
    coarse_level: Index,
    with_terms: Index,
    with_gradient: Index,
    cell_count: Index,
    channels: Index,
    height: Index,
    width: Index,
    rows: Index,
    columns: Index,
    levels: Index,
    blocks: Index,
) -> None:
    """Sum each block's weighted errors, and write the cells' slopes and terms if wanted."""
    image, block = program(blocks)
    band, start, at = find_band(block, rows, columns, levels)
    images += image * IMAGE_PLANES * plane_size(rows, columns, levels)
    cells += image * CELL_PLANES * cell_count + start
    shift = cell_shift(band, levels)
    cell = in_cells(cells, cell_count, at, shift, rows, columns)
    _, step, y, x, down, across = cell
    mean = in_level(images, shift, y, x, rows, columns, levels)
    kept = (y << shift < height) & (x << shift < width)
    # Only a staged kernel has gains, which lie on the base's grid.
    area, has_gain = (rows >> levels) * (columns >> levels), (y < down) & (coarse_level != 0)
    gains += (image * (levels + 2) * (1 + with_terms) + band) * area
    gains += (y >> (levels - shift)) * (columns >> levels) + (x >> (levels - shift))
    results = weigh(
        cell, mean, kept, tl.load(gains, has_gain, 1.0), table, band, channels, with_gradient != 0
    )
    for index in tl.static_range(2):
        tl.store(sums + (2 * image + index) * blocks + block, tl.sum(results[index], 0))
    if with_terms != 0:
        ratio = 1 << (shift - cell_shift(band - 1, levels))
        before = cells - tl.minimum(band, 1) * ratio * ratio * down * across
        finer = before, step, y, x, ratio * down, ratio * across
        density = tl.where(band <= levels, ratio, 0)
        term = visibility(cell, mean, finer, density, table, band, channels)
        gain = tl.load(gains + (levels + 2) * area, has_gain, 1.0)
        tl.store(terms + image * cell_count + start + at, gain * gain * term, y < down)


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
    """Write the distortion, and its slope against the weighted error of one cell of each band."""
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
