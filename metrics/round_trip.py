"""Coding an image with one of Pillow's encoders, and decoding it again."""

import io
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image
from torch import Tensor

from ptorch_ptf.io.draw import to_pillow

Pixels = NDArray[np.uint8]
"""``(H, W, 3)`` code values."""


def pixels_of(image: Tensor) -> Pixels:
    """A grey or RGB ``(C, H, W)`` image, rounded to 8 bits."""
    return np.array(to_pillow(image).convert("RGB"))


def encoded(pixels: Pixels, kind: str, **options: Any) -> bytes:
    """The file that Pillow writes with these options."""
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, format=kind, **options)
    return file.getvalue()


def decoded(data: bytes) -> Pixels:
    """A file's pixels, as Pillow reads them."""
    return np.array(Image.open(io.BytesIO(data)))


def image_of(pixels: Pixels, channels: int = 3) -> Tensor:
    """The first so many channels, as ``(C, H, W)`` in [0, 1]."""
    return torch.from_numpy(pixels).permute(2, 0, 1)[:channels] / 255


def libjpeg(image: Tensor, quality: int, sampling: str) -> Tensor:
    """A ``(C, H, W)`` image after libjpeg-turbo, with a subsampling such as ``4:2:0``."""
    data = encoded(pixels_of(image), "JPEG", quality=quality, subsampling=sampling)
    return image_of(decoded(data), len(image))
