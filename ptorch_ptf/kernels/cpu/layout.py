"""Where the CPU kernel keeps its planes, in one flat workspace for each image."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptorch_ptf._core.compiled import compiled_part
from ptorch_ptf._core.grids import grid_shape
from ptorch_ptf.kernels.cpu.simd import LANES
from ptorch_ptf.kernels.geometry import Geometry
from ptorch_ptf.kernels.planes import BY_ENERGY, CELL_PLANES, IMAGE_PLANES
from ptorch_ptf.vision.cells import cell_strides

Floats = NDArray[np.float32]
Grid = Any
"""One record of ``GRID``."""

GRID = np.dtype(
    [
        (name, np.int64)
        for name in (
            "start",  # Of the first row of the first plane.
            "rows",
            "columns",
            "pitch",  # From one row to the next. It leaves room for a neighbour on either side.
            "plane",  # From one plane to the next.
            # Only a band's cells use the rest.
            "stride",
            "kept_rows",  # The cells that touch the image, and not only its mirrored extension.
            "kept_columns",
            "sums",  # Where each kept row leaves its sums of weighted errors, and of activities.
            "terms",  # Where its cells start in the output of Minkowski terms.
        )
    ]
)

CODES = 256  # Scratch memory starts with the light of each 8-bit sRGB code, and its rows follow.
GRADIENT = IMAGE_PLANES  # A low-pass image's gradient follows its other planes.
# A band is kept as quads, in four planes for each channel's error and for the achromatic pattern.
PATTERN, BAND_PLANES = 12, 16


class Layout(NamedTuple):
    """The workspace of one size of image.

    Attributes:
        images: For each level, the image that it splits. The first is never stored, and the last
            is the base.
        bands: For each level, its coefficients. They are stored only for the gradient.
        cells: For each band, its cells.
        pooled: Where a vector holds the distortion's slope against a weighted error in each band.
        size: The floats in the workspace.
        span: The floats in a row of a thread's scratch memory.
    """

    images: Any
    bands: Any
    cells: Any
    pooled: int
    size: int
    span: int


class Image(NamedTuple):
    """The flat samples of an image: floats, or 8-bit codes, or planes with their format.

    The other arrays are empty.
    """

    floats: Floats
    codes: NDArray[np.uint8]
    planes: NDArray[np.uint8]
    format: Floats


class Job(NamedTuple):
    """One pair of images, its workspace and its outputs. An array that is not wanted is empty."""

    test: Image
    reference: Image
    channels: int
    height: int
    width: int
    eotf: int
    table: Floats
    layout: Layout
    work: Floats
    distortion: Floats
    terms: Floats
    gradient: Floats  # Planes of the padded size, with rows of whole vectors.
    # Only a staged kernel has the rest.
    squared_errors: Floats  # A vector of sums for each row, if the images are planes.
    gains: Floats
    coarse_level: int
    by_coarse: Floats


@compiled_part
def scratch_row(job: Job, row: int) -> int:
    """Where a row of a thread's scratch memory starts."""
    return CODES + row * job.layout.span


def whole_vectors(count: int) -> int:
    """The least multiple of the vector's length that holds so many floats."""
    return -(-count // LANES) * LANES


@lru_cache(maxsize=64)
def layout_of(geometry: Geometry, with_gradient: bool) -> Layout:
    """Lay out the workspace."""
    end = 0

    def reserve(count: int) -> int:
        nonlocal end
        end += LANES + count  # The first row's left neighbour lies before it.
        return end - count

    def grid(rows: int, columns: int, planes: int) -> tuple[int, ...]:
        pitch = whole_vectors(columns) + LANES
        plane = rows * pitch | LANES  # Planes a power of two apart would compete for the cache.
        return reserve(planes * plane), rows, columns, pitch, plane

    (height, width), unused = geometry.padded, (0,) * 5
    shapes = [(height >> level, width >> level) for level in range(geometry.levels + 1)]
    planes = GRADIENT + 3 * with_gradient
    images = [grid(*shape, planes * (level > 0)) + unused for level, shape in enumerate(shapes)]
    bands = [grid(*shape, BAND_PLANES * with_gradient) + unused for shape in shapes[1:]]
    cells, terms = [], 0
    for shape, stride in zip(geometry.cells, cell_strides(geometry.levels), strict=True):
        kept = grid_shape(geometry[:2], stride)
        stored = grid(*shape, CELL_PLANES if with_gradient else BY_ENERGY)
        cells.append((*stored, stride, *kept, reserve(2 * LANES * kept[0]), terms))
        terms += shape[0] * shape[1]
    pooled = reserve(2 * LANES)  # The last vector of a grid may read beyond it.
    records = (np.array(each, GRID) for each in (images, bands, cells))
    return Layout._make([*records, pooled, end, 2 * whole_vectors(width // 2) + 4 * LANES])
