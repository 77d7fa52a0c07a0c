"""What the streams of both video models have in common, and what they yield."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.planar import Images
from ptorch_ptf.engine.evaluator import SampledMap

# The pixels of a chunk. A CPU gains nothing beyond its cache, and a GPU needs few launches.
_HOST_CHUNK, _ACCELERATOR_CHUNK = 2**21, 2**24
_LONGEST_CHUNK = 256  # Even the smallest frame has a workspace of its own.

Chunk = tuple[Images, Images]
"""The next frames of some checked ``(B, T, C, H, W)`` tests, and those of their references."""


class Frames(NamedTuple):
    """What is seen of a chunk.

    Attributes:
        distortion: ``(B, T)``.
        peak: ``(B, T)``, if maps were asked for.
        maps: For a frame of a single clip, given its index and its ``(1, C, H, W)`` test and
            reference, its visibility map and its difference map.
        squared_errors: The ``(B * T,)`` sums over the code values, if a kernel has found them.
    """

    distortion: Tensor
    peak: Tensor | None = None
    maps: Callable[[int, Tensor, Tensor], tuple[SampledMap, Tensor]] | None = None
    squared_errors: Tensor | None = None


class Stream(ABC):
    """A video model's state as some clips pass."""

    @abstractmethod
    def read(
        self, chunks: Iterable[Chunk], *, with_maps: bool, workers: int = 1
    ) -> Iterator[Frames]:
        """The scores of each chunk. With more than one of ``workers``, they run ahead."""

    @abstractmethod
    def detach(self) -> None:
        """Let no later frame pass a gradient to those that have been read."""


def frames_at_once(pixels: int, device: torch.device) -> int:
    """The length of a chunk whose clips together have so many pixels in each frame."""
    fitting = (_HOST_CHUNK if device.type == "cpu" else _ACCELERATOR_CHUNK) // pixels
    return max(1, min(fitting, _LONGEST_CHUNK))


def pool_frames(distortions: Tensor) -> Tensor:
    """A clip's distortion: the root mean square of its frames', which lie on the last axis."""
    return torch.linalg.vector_norm(distortions, dim=-1) / distortions.shape[-1] ** 0.5
