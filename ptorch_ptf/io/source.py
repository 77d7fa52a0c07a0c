"""A file as frames of light. A still picture is a source of one frame."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from torch import Tensor

from ptorch_ptf._core.planar import PlanarFormat
from ptorch_ptf.io.picture import Picture


class Interpretation(NamedTuple):
    """One way to take a file's samples, where its colour tags are missing or in doubt.

    Attributes:
        picture_of: Turns one of the source's frames into a picture.
        assumptions: Full sentences on the tags that were filled in.
        is_tag_ignored: Whether the file's own gamma or grey profile is ignored.
        planar: What a frame's planes mean, if the kernels can take them as they are.
    """

    picture_of: Callable[[Any], Picture]
    assumptions: tuple[str, ...] = ()
    is_tag_ignored: bool = False
    planar: PlanarFormat | None = None


class Box(NamedTuple):
    """A rectangle of pixels."""

    width: int
    height: int
    left: int = 0
    top: int = 0

    def __str__(self) -> str:
        return f"{self.width}x{self.height}+{self.left}+{self.top}"

    def of(self, picture: Picture) -> Picture:
        """That part of a picture."""

        def part(planes: Tensor) -> Tensor:
            return planes.narrow(1, self.top, self.height).narrow(2, self.left, self.width)

        alpha, untagged = (
            None if x is None else part(x) for x in (picture.alpha, picture.untagged)
        )
        return replace(
            picture, colour=part(picture.colour), alpha=alpha, untagged=untagged, profiled=None
        )


class Source(ABC):
    """An open file, whose first frame has been decoded.

    Attributes:
        name: The file's path, for messages.
        size: The height and the width of its upright frames.
        first: Its first frame.
        pixel_shape: A pixel's width over its height, if the file states it.
    """

    name: str
    size: tuple[int, ...]
    first: Any
    pixel_shape: float | None = None

    @abstractmethod
    def crop(self, box: Box) -> None:
        """Show only this part of each frame from now on."""

    def notes(self) -> list[str]:
        """Full sentences on what the file as a whole says."""
        return []


def _without_tag(picture: Picture) -> Picture:
    assert picture.untagged is not None
    return Picture(picture.untagged, picture.alpha, notes=picture.notes)


class Still(Source):
    """A decoded picture, whose file has ``coded_size`` bytes."""

    def __init__(self, picture: Picture, name: str = "", coded_size: int = 0) -> None:
        self.first, self.name, self.coded_size = picture, name, coded_size
        self.size = tuple(picture.colour.shape[1:])

    def crop(self, box: Box) -> None:
        self.first, self.size = box.of(self.first), (box.height, box.width)

    def interpretations(self, other: "Still") -> list[Interpretation]:
        """The plausible ones, the likeliest first. Converters drop some tags unapplied."""
        as_tagged = Interpretation(lambda picture: picture)
        if self.first.untagged is None or other.first.is_tagged:
            return [as_tagged]
        return [as_tagged, Interpretation(_without_tag, is_tag_ignored=True)]
