"""A trained network as a codec of real bytes, for images of any size."""

import io
import struct
from typing import Any

import torch
from torch import Tensor

from ptorch_ptf._core.grids import pad_to_multiple
from training.config import MULTIPLE

_HEADER = struct.Struct("<IIHH")  # The image's height and width, and the latents'.
_LENGTH = struct.Struct("<I")


@torch.no_grad()
def compress(network: Any, image: Tensor) -> bytes:
    """All that :func:`decompress` needs of a ``(3, H, W)`` image, beside the network."""
    coded = network.compress(pad_to_multiple(image[None], MULTIPLE))
    strings = (_LENGTH.pack(len(string)) + string for (string,) in coded["strings"])
    return _HEADER.pack(*image.shape[1:], *coded["shape"]) + b"".join(strings)


@torch.no_grad()
def decompress(network: Any, data: bytes) -> Tensor:
    """The ``(3, H, W)`` image."""
    file, strings = io.BytesIO(data), []
    height, width, *shape = _HEADER.unpack(file.read(_HEADER.size))
    while length := file.read(_LENGTH.size):
        strings.append([file.read(*_LENGTH.unpack(length))])
    return network.decompress(strings, tuple(shape))["x_hat"][0, :, :height, :width]
