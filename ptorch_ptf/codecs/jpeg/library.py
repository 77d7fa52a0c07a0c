"""From quantized coefficients to a file and back to pixels, all through JPEG libraries."""

import tempfile
import threading
from abc import abstractmethod
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import jpeglib
import mozjpeg_lossless_optimization
import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ptorch_ptf.codecs.search import Coder, Trial

_LARGEST_SIDE = 65500  # libjpeg's limit.
_CHOICE_OF_LIBRARY = threading.Lock()  # jpeglib keeps it in a global.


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


def _numbered_from_one(data: bytes) -> bytes:
    """jpeglib numbers the components from 0, where JFIF asks for 1, 2 and 3."""
    file, at, marker = bytearray(data), 2, 0
    while marker != 0xDA:
        marker = file[at + 1]
        if marker in (0xC0, 0xDA):  # The frame's header, and the one scan's.
            count, stride = (at + 9, 3) if marker == 0xC0 else (at + 4, 2)
            for index in range(file[count]):
                file[count + 1 + stride * index] = index + 1
        at += 2 + int.from_bytes(file[at + 2 : at + 4])
    return bytes(file)


def write(quantized: Quantized, size: tuple[int, int]) -> bytes:
    """A sequential file with the standard Huffman tables: quick to make, for trials."""
    count = len(quantized.levels)
    image = jpeglib.from_dct(
        *(np.ascontiguousarray(x).reshape(*x.shape[:2], 8, 8) for x in quantized.levels),
        qt=np.ascontiguousarray(quantized.steps).reshape(-1, 8, 8),
        quant_tbl_no=list(range(count)),
    )
    image.height, image.width = size
    image.samp_factor = np.array([[quantized.factor] * 2, [1, 1], [1, 1]][:count])
    with tempfile.TemporaryDirectory() as folder, _CHOICE_OF_LIBRARY, jpeglib.version("turbo210"):
        path = Path(folder, "trial.jpg")
        image.write_dct(str(path))
        return _numbered_from_one(path.read_bytes())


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
