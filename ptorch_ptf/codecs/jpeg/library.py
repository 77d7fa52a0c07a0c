"""From quantized coefficients to a file and back to pixels."""

from abc import abstractmethod
from typing import NamedTuple

import imagecodecs
import mozjpeg_lossless_optimization
import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ptorch_ptf.codecs.jpeg.sequential import write_jfif
from ptorch_ptf.codecs.search import Coder, Trial

_LARGEST_SIDE = 65500  # libjpeg's limit.


class Quantized(NamedTuple):
    """The quantized coefficients and tables, which determine a JPEG's pixels.

    Attributes:
        factor: Pixels per chroma sample along each axis: 1 is 4:4:4, and 2 is 4:2:0.
        levels: For Y, or Y, Cb and Cr: ``(rows, columns, 64)``, each block row by row.
        steps: ``(components, 64)``, from 1 to 255.
    """

    factor: int
    levels: list[NDArray[np.int16]]
    steps: NDArray[np.uint16]


def write(quantized: Quantized, size: tuple[int, int]) -> bytes:
    """A sequential file with the standard Huffman tables: quick to make, for trials."""
    return write_jfif(quantized.levels, quantized.steps, quantized.factor, size)


def packed(data: bytes) -> bytes:
    """Recode a file losslessly, with the scans and Huffman tables that mozjpeg finds shortest."""
    return bytes(mozjpeg_lossless_optimization.optimize(data))


def pixels(data: bytes) -> Tensor:
    """``(1, C, H, W)`` uint8, as libjpeg-turbo decodes them by default."""
    samples = np.atleast_3d(imagecodecs.jpeg8_decode(data))
    return torch.from_numpy(samples).permute(2, 0, 1)[None]


class JpegCoder(Coder):
    """A JPEG encoder of one ``(1, C, H, W)`` image. A subclass chooses how to quantize it."""

    def __init__(self, image: Tensor) -> None:
        self.size = image.shape[2], image.shape[3]
        if max(self.size) > _LARGEST_SIDE:
            raise ValueError(
                f"A JPEG has at most {_LARGEST_SIDE} pixels a side, and the image has "
                f"{max(self.size)}. Scale it down, or use the adaptive codec."
            )

    @abstractmethod
    def quantize(self, coarseness: float) -> Quantized:
        """The levels and steps at this setting."""

    def attempt(self, coarseness: float) -> Trial:
        data = write(self.quantize(coarseness), self.size)
        return Trial(data, pixels(data))

    def finish(self, data: bytes) -> bytes:
        return packed(data)
