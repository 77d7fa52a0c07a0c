"""Places in the GPU kernel's buffers.

A plane of the pyramid holds all its levels end to end, and a plane of cells holds all the bands.
Every position follows from the padded size, so no table is copied to the device for a new size.
"""

from typing import Any, TypeAlias

import triton
import triton.language as tl

from ptorch_ptf.kernels import planes

Pointer: TypeAlias = tl.tensor
Index: TypeAlias = tl.tensor
Lanes: TypeAlias = tl.tensor
Place: TypeAlias = tl.tensor
"""A grid's first plane, the step to the next, each lane's ``y`` and ``x``, and the grid's size."""


def constant(value: float) -> Any:
    """A global that a kernel may read. The interpreter needs it bare, and the compiler marked."""
    return value if triton.knobs.runtime.interpret else tl.constexpr(value)


BLOCK = constant(256)  # The pixels or cells of one program.
ERROR, IMAGE_PLANES = constant(planes.ERROR), constant(planes.IMAGE_PLANES)
CELL_PLANES = constant(planes.CELL_PLANES)
BAND_LANES = constant(16)  # There are at most 12 bands.

# One build serves every call. So sizes and flags are plain arguments, and the user's images, which
# may be slices, are not taken to be aligned.
kernel = triton.jit(
    do_not_specialize=[
        *("channels", "height", "width", "rows", "columns", "levels", "level", "blocks"),
        *("references", "cell_count", "with_terms", "with_gradient", "coarse_level"),
        *("test_words", "reference_words"),
    ],
    do_not_specialize_on_alignment=["test", "reference"],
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
def mirrored(place: Index, size: Index) -> Index:
    """The row or column that a place in the image's mirrored extension repeats."""
    period = tl.maximum(2 * size - 2, 1)
    return tl.minimum(place % period, period - place % period)


@triton.jit
def load_pixel(
    image: Pointer, y: Index, x: Index, channels: Index, height: Index, width: Index
) -> tuple[Lanes, ...]:
    """The code values at a place in the image's mirrored extension."""
    y, x = mirrored(y, height), mirrored(x, width)
    red, area = image + y * width + x, height.to(tl.int64) * width * (channels // 3)
    return tl.load(red), tl.load(red + area), tl.load(red + 2 * area)


@triton.jit
def near(place: Place, plane: Index, down: Index, across: Index) -> Lanes:
    """Any place is safe to read."""
    grid, step, y, x, rows, columns = place
    y = tl.minimum(tl.maximum(y + down, 0), rows - 1)
    x = tl.minimum(tl.maximum(x + across, 0), columns - 1)
    return tl.load(grid + plane * step + (y * columns + x))


@triton.jit
def under(place: Place, plane: Index, down: Index, across: Index) -> Lanes:
    return near(place, plane, place[2] + down, place[3] + across)


@triton.jit
def is_inside(place: Place, down: Index, across: Index) -> Lanes:
    y, x = place[2] + down, place[3] + across
    return (y >= 0) & (y < place[4]) & (x >= 0) & (x < place[5])


@triton.jit
def put(place: Place, plane: Index, values: Lanes) -> None:
    """The lanes below the grid's last row write nothing."""
    grid, step, y, x, rows, columns = place
    tl.store(grid + plane * step + (y * columns + x), values, y < rows)


@triton.jit
def in_level(
    pyramid: Pointer, level: Index, y: Index, x: Index, rows: Index, columns: Index, levels: Index
) -> Place:
    """A place in one level of a pyramid, whose finest level has this size."""
    grid, step = pyramid + level_start(level, rows, columns), plane_size(rows, columns, levels)
    return grid, step, y, x, rows >> level, columns >> level


@triton.jit
def in_cells(
    cells: Pointer, count: Index, at: Index, shift: Index, rows: Index, columns: Index
) -> Place:
    """The place of these cells of a band, whose stride is 2 to the power ``shift``."""
    across = columns >> shift
    return cells, count.to(tl.int64), at // across, at % across, rows >> shift, across
