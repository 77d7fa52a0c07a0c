"""What all the JPEG encoders share: from a frame to a file, and back to pixels."""

from abc import abstractmethod
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf.codecs.coder import Candidate, Coder
from ptorch_ptf.codecs.jpeg.frame import Frame
from ptorch_ptf.codecs.jpeg.writer import progressive, sequential
from ptorch_ptf.io.formats.jpeg import decode_samples

_LARGEST_SIDE = 65500  # libjpeg's limit.


def pixels(data: bytes) -> Tensor:
    """``(1, C, H, W)`` uint8, as libjpeg-turbo decodes them by default."""
    samples = np.atleast_3d(decode_samples(data))
    return torch.from_numpy(samples).permute(2, 0, 1)[None]


def shortest(frame: Frame, baseline: bytes) -> bytes:
    """The progressive file, unless the image is so small that the baseline one is shorter."""
    return min(progressive(frame), baseline, key=len)


class JpegCoder(Coder):
    """A JPEG encoder of one ``(1, C, H, W)`` image. A subclass chooses how to quantize it.

    Attributes:
        is_baseline: Whether the finished file stays sequential, as a candidate's is.
    """

    is_baseline = False

    def __init__(self, image: Tensor) -> None:
        self.size = image.shape[2], image.shape[3]
        if max(self.size) > _LARGEST_SIDE:
            raise ValueError(
                f"A JPEG has at most {_LARGEST_SIDE} pixels a side, and the image has "
                f"{max(self.size)}. Scale it down, or use the adaptive codec."
            )

    @abstractmethod
    def quantize(self, step_scale: float) -> Frame:
        """The levels and steps at this setting."""

    def attempt(self, step_scale: float) -> Candidate:
        frame = self.quantize(step_scale)
        data = sequential(frame)
        repack = None if self.is_baseline else partial(shortest, frame, data)
        return Candidate(data, pixels(data), repack)
