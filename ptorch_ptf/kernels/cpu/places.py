"""The portable equations' places on a CPU: a vector of neighbours in one row of a grid.

Each row has room for a neighbour on either side. A row that is read as quads may be split, with its
even columns before its odd ones, so that the filters need no shuffles.
"""

from typing import Any, NamedTuple

from ptorch_ptf._core.compiled import compiled_part
from ptorch_ptf.kernels.cpu.layout import Floats, Grid
from ptorch_ptf.kernels.cpu.simd import LANES, evens, lane_numbers, load, odds, splat, store


class Rows(NamedTuple):
    """The rows around one. A place is these, and the column of its first lane.

    Attributes:
        array: What holds them.
        starts: Where the first plane's rows start, from two above to two below.
        plane: From one plane to the next.
        half: From a split row's even columns to its odd ones, or 0.
        bounds: The row's number, and the grid's rows and columns.
    """

    array: Floats
    starts: tuple[int, int, int, int, int]
    plane: int
    half: int
    bounds: tuple[int, int, int]


Place = tuple[Rows, int]


@compiled_part
def clamped(row: int, rows: int) -> int:
    """The row that stands for one which may lie beyond the grid."""
    return min(max(row, 0), rows - 1)


@compiled_part
def row_of(grid: Grid, plane: int, row: int) -> int:
    """Where a row starts in the workspace."""
    return grid.start + plane * grid.plane + clamped(row, grid.rows) * grid.pitch


@compiled_part
def rows_of(work: Floats, grid: Grid, row: int) -> Rows:
    """The rows around one in the workspace."""
    starts = (
        row_of(grid, 0, row - 2),
        row_of(grid, 0, row - 1),
        row_of(grid, 0, row),
        row_of(grid, 0, row + 1),
        row_of(grid, 0, row + 2),
    )
    return Rows(work, starts, grid.plane, 0, (row, grid.rows, grid.columns))


@compiled_part
def repeat_edges(array: Floats, start: int, count: int) -> None:
    """Give a row a neighbour on either side."""
    array[start - 1], array[start + count] = array[start], array[start + count - 1]


@compiled_part
def every_other(left: Any, right: Any, odd: int) -> Any:
    """The even or the odd lanes of two vectors laid end to end."""
    return odds(left, right) if odd else evens(left, right)


@compiled_part
def near(place: Place, plane: int, down: int, across: int) -> Any:
    rows, x = place
    return load(rows.array, rows.starts[down + 2] + plane * rows.plane + x + across)


@compiled_part
def under(place: Place, plane: int, down: int, across: int) -> Any:
    """``place`` holds the rows around the quad's first."""
    rows, x = place
    start = rows.starts[down + 2] + plane * rows.plane
    if rows.half:
        return load(rows.array, start + (across & 1) * rows.half + x + (across >> 1))
    left, right = load(rows.array, start + 2 * x), load(rows.array, start + 2 * x + LANES)
    return every_other(left, right, across)


@compiled_part
def is_inside(place: Place, down: int, across: int) -> Any:
    row, rows, columns = place[0].bounds
    y, x = splat(row + down), lane_numbers() + (place[1] + across)
    return (y > -1) & (y < rows) & (x > -1) & (x < columns)


@compiled_part
def put(place: Place, plane: int, values: Any) -> None:
    rows, x = place
    store(rows.array, rows.starts[2] + plane * rows.plane + x, values)
