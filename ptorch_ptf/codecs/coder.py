"""What the search needs of an encoder."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from torch import Tensor

from ptorch_ptf.codecs.weights import Emphasis
from ptorch_ptf.io.picture import Picture


class Candidate(NamedTuple):
    """One encoding.

    Attributes:
        data: The file.
        decoded: What it decodes to: a picture, or ``(1, C, H, W)`` uint8 samples.
        repack: Makes a shorter file of the same pixels, which takes too long for every candidate.
    """

    data: bytes
    decoded: Tensor | Picture
    repack: Callable[[], bytes] | None = None


class Scale(NamedTuple):
    """How a coder's peak follows its step scale.

    Attributes:
        slope: That of the log peak against the log step scale.
        bounds: The finest and the coarsest setting.
        spacing: The log of the ratio between neighbouring settings, or 0 if there is any setting.
        tolerance: A peak within this fraction below the target ends the search.
        relief: The share of the peak's log excess over the map's quantile that emphasis removes.
    """

    slope: float = 0.7
    bounds: tuple[float, float] = (1e-3, 1e4)
    spacing: float = 0.0
    tolerance: float = 0.04
    relief: float = 0.0


class Coder(ABC):
    """The encoder of one image. Its one parameter, the step scale, trades size for visibility.

    Attributes:
        emphasis: Local factors on the error weights, or None if the coder cannot move bits from
            one region to another.
    """

    scale = Scale()
    emphasis: Emphasis | None = None

    def plan(self, target: float) -> float:
        """Make the choices that depend on the peak target, and guess the step scale for it."""
        return target

    @abstractmethod
    def attempt(self, step_scale: float) -> Candidate:
        """Encode the image."""

    def is_erratic(self, size: float) -> bool:
        """Whether, near a file of this size, a coarser setting often has a lower peak."""
        return False

    def alternatives(self, target: float, step_scale: float, size: int) -> Iterator[float]:
        """Change in turn each choice of :meth:`plan` that is in doubt, and give a start to try.

        ``step_scale`` and ``size`` are those of the best file so far.
        """
        yield from ()

    def lossless(self, target: float, size: float) -> Iterator[Iterable[Candidate]]:
        """Series of nearly lossless files that may beat this size, each from its least faithful.

        The last series ends in the most faithful file.
        """
        yield from ()
