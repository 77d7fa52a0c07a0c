"""A file of video, or an animated image, as a source of frames."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from itertools import chain

from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.source import Interpretation, Source
from ptorch_ptf.io.stored import Samples, reading
from ptorch_ptf.io.video.conversion import picture_of, planar_format, thumbnail, upright_size
from ptorch_ptf.io.video.decoding import decode_clip
from ptorch_ptf.io.video.frames import Description, End, Frame, Tags
from ptorch_ptf.io.video.tags import assumptions, rival_tags, usual_tags


class Clip(Source):
    """A clip that is decoded as its frames are asked for. ``closer`` ends its decoder."""

    def __init__(self, path: str, max_megapixels: float, closer: ExitStack) -> None:
        self._items = closer.enter_context(closing(decode_clip(path, max_megapixels)))
        description, self.first = next(self._items), next(self._items)
        assert isinstance(description, Description)
        self.name, self.size = path, upright_size(self.first, description)
        self.frame_rate, self.rate_error = description.rate, description.rate_error
        self.length, self._description, self._is_uneven = description.length, description, False

    def frames(self) -> Iterator[Frame]:
        for index, item in enumerate(chain([self.first], self._items)):
            if isinstance(item, End):
                self.coded_size = item.size
            elif isinstance(item, Frame):
                if item.time is not None and self.first.time is not None:
                    position = (item.time - self.first.time) * self._description.rate
                    self._is_uneven |= abs(position - index) > 0.5
                yield item

    def thumbnail(self, frame: Frame) -> Samples:
        """A few of a frame's samples, by which it can be told from its neighbours."""
        return thumbnail(frame, self._description)

    def _picture(self, tags: Tags, frame: Frame) -> Picture:
        with reading(self.name):
            return picture_of(frame, self._description, tags)

    def interpretations(self, other: "Clip", size: tuple[int, ...]) -> list[Interpretation]:
        """A missing tag is first taken from the other clip, and else as players take it."""
        stated, rivals = (
            self._description.tags,
            rival_tags(self._description, other._description.tags),
        )
        return [
            Interpretation(
                partial(self._picture, tags),
                assumptions(stated, tags, self.first),
                planar=planar_format(self.first, self._description, tags),
            )
            for tags in dict.fromkeys(usual_tags(each, self.first, size) for each in rivals)
        ]

    def notes(self) -> list[str]:
        notes = list(self._description.notes)
        if self._is_uneven:
            notes.append("Its frames come at uneven times, and were paired in order.")
        return notes
