"""A file as frames of light. A still picture is a source of one frame."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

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


class Source(ABC):
    """An open file, whose first frame has been decoded.

    Attributes:
        name: The file's path, for messages.
        size: The height and the width of its upright frames.
        first: Its first frame.
        length: The number of frames that it seems to have, if that can be told beforehand.
        frame_rate: The frames a second. A still picture has none.
        rate_error: The share by which the format's rounding of times may have moved that rate.
        coded_size: The bytes of its coded picture or video, once all its frames have been read.
    """

    name: str
    size: tuple[int, ...]
    first: Any
    length: int | None = 1
    frame_rate: float | None = None
    rate_error: float = 0.0
    coded_size: int = 0

    @abstractmethod
    def frames(self) -> Iterator[Any]:
        """All the frames, as an :class:`Interpretation` takes them. Iterate only once."""

    @abstractmethod
    def interpretations(self, other: Any, size: tuple[int, ...]) -> list[Interpretation]:
        """The plausible ones beside another source of this kind, the likeliest first.

        ``size`` is that at which the two are shown.
        """

    def notes(self) -> list[str]:
        """Full sentences on what the file as a whole says, or on what its frames have shown."""
        return []


def _without_tag(picture: Picture) -> Picture:
    assert picture.untagged is not None
    return Picture(picture.untagged, picture.alpha, notes=picture.notes)


class Still(Source):
    """A decoded picture."""

    def __init__(self, picture: Picture, name: str = "", coded_size: int = 0) -> None:
        self.first, self.name, self.coded_size = picture, name, coded_size
        self.size = tuple(picture.colour.shape[1:])

    def frames(self) -> Iterator[Picture]:
        yield self.first

    def interpretations(self, other: "Still", size: tuple[int, ...]) -> list[Interpretation]:
        """Converters drop some kinds of tag without applying them, so the other file may have."""
        as_tagged = Interpretation(lambda picture: picture)
        if self.first.untagged is None or other.first.is_tagged:
            return [as_tagged]
        return [as_tagged, Interpretation(_without_tag, is_tag_ignored=True)]
