"""What a fused kernel takes and returns, and the sizes of ``ptf-3``'s pyramid and cells."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from torch import Tensor

from ptorch_ptf._core.grids import crop_to_image, grid_shape
from ptorch_ptf.vision.cells import cell_strides


class Request(NamedTuple):
    """The model, as ``table.py`` describes it, and the outputs that are wanted of a kernel.

    Only a :class:`Staged` kernel has a ``coarse_level``, which is from 1 to ``levels``.
    """

    table: Tensor
    eotf: int
    levels: int
    with_terms: bool
    with_gradient: bool
    coarse_level: int = 0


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


class Staged(ABC):
    """A kernel's work on one batch, in steps between which the video model acts.

    Making it runs the first step, which decomposes the images. They are contiguous, and each is
    float32 or uint8, or else both are planes.

    Attributes:
        coarse: ``(B, IMAGE_PLANES, h, w)``, the padded image of the request's ``coarse_level``.
        squared_errors: ``(B, n)`` parts of the sum of the code values' squared errors, for planes.
    """

    coarse: Tensor
    squared_errors: Tensor

    @abstractmethod
    def weigh(self, gains: Tensor) -> tuple[Tensor, Tensor]:
        """The distortion and the terms, with a factor on each band's squared error.

        The contiguous ``gains`` are ``(B, bands, h, w)`` on the base's grid. If terms are wanted,
        as many planes follow for those.
        """

    @abstractmethod
    def gradient(self, by_distortion: Tensor, by_coarse: Tensor) -> Tensor:
        """The test's gradient, from those of the distortion and of the coarse achromatic error.

        The latter is contiguous and has the padded size.
        """
