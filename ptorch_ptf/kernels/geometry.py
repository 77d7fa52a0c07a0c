"""What a fused kernel takes and returns, and the sizes of ``ptf-3``'s pyramid and cells."""

from typing import NamedTuple

from torch import Tensor

from ptorch_ptf._core.grids import crop_to_image, grid_shape
from ptorch_ptf.vision.cells import cell_strides


class Request(NamedTuple):
    """The model, as ``table.py`` describes it, and the outputs that are wanted of a kernel."""

    table: Tensor
    eotf: int
    levels: int
    with_terms: bool
    with_gradient: bool


class Outputs(NamedTuple):
    """A kernel's results. One that was not wanted is empty.

    Attributes:
        distortion: ``(B,)``.
        terms: ``(B, cell_count)`` Minkowski terms, band after band.
        gradient: ``(B, C, H, W)``, of each image's distortion with respect to the test.
    """

    distortion: Tensor
    terms: Tensor
    gradient: Tensor


class Geometry(NamedTuple):
    """An image's size, and the number of band-pass levels in its pyramid."""

    height: int
    width: int
    levels: int

    @property
    def padded(self) -> tuple[int, int]:
        """The size after mirroring out to a multiple of the base's stride."""
        rows, columns = grid_shape((self.height, self.width), 2**self.levels)
        return rows * 2**self.levels, columns * 2**self.levels

    @property
    def cells(self) -> list[tuple[int, int]]:
        """The rows and columns of each band's cells over the padded image."""
        height, width = self.padded
        return [(height // stride, width // stride) for stride in cell_strides(self.levels)]

    @property
    def cell_count(self) -> int:
        """The cells of all bands."""
        return sum([rows * columns for rows, columns in self.cells])

    def grids(self, values: Tensor) -> list[Tensor]:
        """``(B, cell_count)`` values as a ``(B, 1, h, w)`` grid over the image for each band."""
        parts = values.split([rows * columns for rows, columns in self.cells], 1)
        return [
            crop_to_image(part.unflatten(1, (1, *shape)), stride, (self.height, self.width))
            for part, shape, stride in zip(
                parts, self.cells, cell_strides(self.levels), strict=True
            )
        ]


class FilterRequest(NamedTuple):
    """What the kernel for the sustained channel takes beside a batch of frames.

    Attributes:
        table: The model, as ``table.py`` describes it.
        eotf: That of the frames.
        recursion: Each integrator's decay and weight.
        states: ``(B, 3 * integrators, padded_area(frames))``, which the kernel updates.
        is_first: Whether the states are yet to be started from these frames.
    """

    table: Tensor
    eotf: int
    recursion: Tensor
    states: Tensor
    is_first: bool


def padded_area(frames: Tensor) -> int:
    """A frame's pixels, in whole cache lines."""
    return -(-frames.shape[2] * frames.shape[3] // 16) * 16
