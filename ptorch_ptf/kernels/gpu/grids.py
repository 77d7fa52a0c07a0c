"""Places in the GPU kernel's buffers, and the pyramid's filters.

A plane of the pyramid holds all its levels end to end, and a plane of cells holds all the bands.
Every position follows from the padded size, so no table is copied to the device for a new size.
"""

from typing import Any, TypeAlias

import triton
import triton.language as tl

Pointer: TypeAlias = tl.tensor
Index: TypeAlias = tl.tensor
Lanes: TypeAlias = tl.tensor


def constant(value: float) -> Any:
    """A global that a kernel may read. The interpreter needs it bare, and the compiler marked."""
    return value if triton.knobs.runtime.interpret else tl.constexpr(value)


BLOCK = constant(256)  # The pixels or cells of one program.
# Each name is the first of three planes, one for each channel.
ERROR, IMAGE_PLANES = constant(3), constant(6)  # The reference's planes come first.
ENERGY, OVERLAP, RETINAL = constant(3), constant(6), constant(9)  # After the amplitudes.
SLOPES, CELL_PLANES = constant(12), constant(18)
BAND_LANES = constant(16)  # There are at most 12 bands.

# Sizes and flags are plain arguments, so that one build serves every call.
kernel = triton.jit(
    do_not_specialize=[
        *("height", "width", "rows", "columns", "levels", "level", "blocks", "references"),
        *("cell_count", "with_terms", "with_gradient"),
    ]
)


@triton.jit
def program(blocks: int) -> tuple[Index, Index]:
    """This program's image, and its block within that image."""
    return (tl.program_id(0) // blocks).to(tl.int64), tl.program_id(0) % blocks


@triton.jit
def level_start(level: Index, rows: Index, columns: Index) -> Index:
    """The samples in the finer levels, which are a geometric series."""
    pixels = rows.to(tl.int64) * columns
    return (pixels - (pixels >> (2 * level))) // 3 * 4


@triton.jit
def plane_size(rows: Index, columns: Index, levels: Index) -> Index:
    """The samples in all levels and the base."""
    return level_start(levels, rows, columns) + (rows >> levels) * (columns >> levels)


@triton.jit
def cell_shift(band: Index, levels: Index) -> Index:
    """The log of a band's stride, which is also the level whose image is its local mean."""
    return tl.minimum(tl.maximum(band, 1) + 1, levels)


@triton.jit
def find_band(block: Index, rows: Index, columns: Index, levels: Index) -> tuple[Index, ...]:
    """The band of a block of cells, where that band starts, and the block's cells within it."""
    band, start, first_block, cells_before, blocks_before = 0, 0, 0, 0, 0
    for each in range(levels + 2):
        has_begun = block >= blocks_before
        band = tl.where(has_begun, each, band)
        start = tl.where(has_begun, cells_before, start)
        first_block = tl.where(has_begun, blocks_before, first_block)
        shift = cell_shift(each, levels)
        count = (rows >> shift) * (columns >> shift)
        cells_before += count
        blocks_before += tl.cdiv(count, BLOCK)
    return band, start, (block - first_block) * BLOCK + tl.arange(0, BLOCK)


@triton.jit
def sample(grid: Pointer, y: Index, x: Index, rows: Index, columns: Index) -> Lanes:
    """A grid's value, with its edges repeated. Any place is safe to read."""
    y, x = tl.minimum(tl.maximum(y, 0), rows - 1), tl.minimum(tl.maximum(x, 0), columns - 1)
    return tl.load(grid + y * columns + x)


@triton.jit
def reduced(fine: Pointer, y: Index, x: Index, rows: Index, columns: Index) -> Lanes:
    """``transforms.pyramid.reduce`` at one place, of a grid of this size."""
    result = tl.zeros([BLOCK], tl.float32)
    for i in tl.static_range(4):
        for j in tl.static_range(4):
            tap = (1 + i * (3 - i)) * (1 + j * (3 - j))
            result += tap * sample(fine, 2 * y + i - 1, 2 * x + j - 1, rows, columns)
    return result * (1 / 64)


@triton.jit
def expanded(coarse: Pointer, y: Index, x: Index, rows: Index, columns: Index) -> Lanes:
    """``transforms.pyramid.expand`` at one place, of a grid of this size."""
    near_y, near_x = y >> 1, x >> 1
    far_y, far_x = near_y + 2 * (y & 1) - 1, near_x + 2 * (x & 1) - 1
    near = 0.75 * sample(coarse, near_y, near_x, rows, columns)
    near += 0.25 * sample(coarse, near_y, far_x, rows, columns)
    far = 0.75 * sample(coarse, far_y, near_x, rows, columns)
    far += 0.25 * sample(coarse, far_y, far_x, rows, columns)
    return 0.75 * near + 0.25 * far


@triton.jit
def coefficient(
    plane: Pointer, level: Index, y: Index, x: Index, rows: Index, columns: Index
) -> Lanes:
    """A level's band-pass coefficient. It is cheaper to compute again than to store."""
    fine, coarse = level_start(level, rows, columns), level_start(level + 1, rows, columns)
    rows, columns = rows >> level, columns >> level
    value = sample(plane + fine, y, x, rows, columns)
    return value - expanded(plane + coarse, y, x, rows >> 1, columns >> 1)


@triton.jit
def optical_blur(
    plane: Pointer, level: Index, spread: Lanes, y: Index, x: Index, rows: Index, columns: Index
) -> Lanes:
    """What ``vision.optics.blurred`` adds to a level's image at one place."""
    plane += level_start(level, rows, columns)
    rows, columns, centre = rows >> level, columns >> level, 1 - 2 * spread
    result = -sample(plane, y, x, rows, columns)
    for index in range(9):
        down, across = index // 3 - 1, index % 3 - 1
        tap = tl.where(down == 0, centre, spread) * tl.where(across == 0, centre, spread)
        result += tap * sample(plane, y + down, x + across, rows, columns)
    return result


@triton.jit
def slope(base: Pointer, y: Index, x: Index, down: int, rows: Index, columns: Index) -> Lanes:
    """The base's central difference, downwards if ``down`` is 1 and across if it is 0."""
    after = sample(base, y + down, x + 1 - down, rows, columns)
    return 0.5 * (after - sample(base, y - down, x - 1 + down, rows, columns))


@triton.jit
def load_pixel(
    image: Pointer, y: Index, x: Index, height: Index, width: Index
) -> tuple[Lanes, ...]:
    """The code values at a place in the image's mirrored extension."""
    tall, wide = tl.maximum(2 * height - 2, 1), tl.maximum(2 * width - 2, 1)
    y, x = tl.minimum(y % tall, tall - y % tall), tl.minimum(x % wide, wide - x % wide)
    red, area = image + y * width + x, height.to(tl.int64) * width
    return tl.load(red), tl.load(red + area), tl.load(red + 2 * area)
