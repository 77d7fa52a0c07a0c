"""A file of video, or an animated image, as a source of frames."""

from collections.abc import Generator
from contextlib import ExitStack, closing
from functools import partial

from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.source import Box, Interpretation, Source
from ptorch_ptf.io.stored import Coding, reading
from ptorch_ptf.io.video import geometry
from ptorch_ptf.io.video.assumed import Assumed
from ptorch_ptf.io.video.conversion import picture_of, planar_format
from ptorch_ptf.io.video.decoding import decoder_for
from ptorch_ptf.io.video.frames import Frame, Tags
from ptorch_ptf.io.video.selection import Selection
from ptorch_ptf.io.video.tags import Stated, assumptions, coding_of
from ptorch_ptf.io.video.timing import ROUNDING

_USUAL_RATE = 25.0  # FFmpeg shows a file without a rate at this one.


class Clip(Source):
    """A clip that is decoded as its frames are asked for. ``closer`` ends its decoder.

    Attributes:
        description: What its file says.
        opening: How FFmpeg opens it, if it does.
        stated: Its tags, with the user's assumptions in their gaps.
        stated_rate: The frames a second that the file or the user states.
        frame_rate: The rate at which it is shown.
    """

    first: Frame
    frame_rate: float

    def __init__(
        self,
        path: str,
        max_megapixels: float,
        closer: ExitStack,
        assumed: Assumed = Assumed(),  # noqa: B008
    ) -> None:
        self._decoder = closer.enter_context(closing(decoder_for(path, max_megapixels, assumed)))
        self.name, self.description, self._closer = path, self._decoder.description, closer
        self.opening = self._decoder.opening
        self._box: Box | None = None
        self._notes, self._end = list(self.description.notes), self.description.duration
        self._is_end_known = self.description.is_duration_exact
        with reading(path):
            self.first = self._shown(self._decoder.first)
        self.size, shape = self.first.planes[0].shape, self.description.pixel_shape
        self.pixel_shape = 1 / shape if shape and geometry.is_turned(self.description) else shape
        tags, is_doubtful = self.description.tags, self.description.is_siting_doubtful
        if is_doubtful and assumed.tags.siting:
            tags, is_doubtful = tags._replace(siting=None), False
        self.stated = Stated(
            tags.filled_from(assumed.tags), len(self.first.planes) == 1, is_doubtful
        )
        self.stated_rate = self.description.rate or assumed.rate
        self.frame_rate = self.stated_rate or _USUAL_RATE

    @property
    def _speed(self) -> float:
        """The decoder's units of time in a second."""
        return self.frame_rate / (self.description.rate or 1)

    @property
    def duration(self) -> float | None:
        """In seconds, as far as it is known by now."""
        return None if self._end is None else self._end / self._speed

    @property
    def known_duration(self) -> float | None:
        """The same, if it is no estimate."""
        return self.duration if self._is_end_known else None

    @property
    def has_gaps(self) -> bool:
        """Whether it is known to have fewer frames than fit into it at its rate."""
        packets, duration = self.description.packets, self.known_duration
        return bool(packets and duration and len(packets[0]) < round(duration * self.frame_rate))

    @property
    def reach(self) -> float:
        """The seconds up to which :meth:`frame_at` works."""
        return min(self._decoder.reach / self._speed, self.duration or float("inf"))

    def _shown(self, frame: Frame) -> Frame:
        planes = geometry.upright(frame.planes, self.description)
        return frame._replace(planes=geometry.cropped(planes, self._box) if self._box else planes)

    def crop(self, box: Box) -> None:
        down, across = geometry.subsampling(self.first.planes)
        if box.top % down or box.left % across:
            raise ValueError(
                f"The crop {box} would split the chroma samples of {self.name}. "
                f"Start it at a multiple of {max(down, across)}."
            )
        self._box, self.size = box, (box.height, box.width)
        self.first = self._shown(self._decoder.first)

    def frames(self, selection: Selection, shift: float = 0.0) -> Generator[Frame, None, None]:
        """At least the frames that a selection needs, each made earlier by ``shift`` seconds."""
        speed = self._speed
        frames = self._closer.enter_context(
            closing(self._decoder.frames(selection.in_clock(shift, speed)))
        )
        for frame in frames:
            if frame.is_last:
                self._end, self._is_end_known = frame.end, True
            time, end = (each / speed - shift for each in (frame.time, frame.end))
            yield self._shown(frame)._replace(time=time, end=end)

    def frame_at(self, time: float) -> Frame:
        """One frame, before the clip is played."""
        return self._shown(self._decoder.frame_at(time * self._speed)) if time else self.first

    def bit_rate(self, start: float, stop: float) -> float:
        """The bits a second of its video between two times, without its container and sound."""
        if self.description.packets is None:
            return 8 * sum(each.nbytes for each in self._decoder.first.planes) * self.frame_rate
        (times, sizes), duration = self.description.packets, self.duration
        assert duration is not None
        start, stop, times = max(start, 0), min(stop, duration), times / self._speed + ROUNDING
        is_inside = ((times >= start) | (start == 0)) & ((times < stop) | (stop == duration))
        if len(sizes) == 1 or not is_inside.any():
            return 8 * float(sizes.sum()) / duration
        return 8 * float(sizes[is_inside].sum()) / (stop - start)

    def _picture(self, tags: Tags, meaning: bytes | Coding, frame: Frame) -> Picture:
        with reading(self.name):
            return picture_of(frame, self.description.bits, tags, meaning)

    def interpretation(self, tags: Tags, other: Tags, known: Tags) -> Interpretation:
        """Its frames under these tags, which have no gaps, beside a clip with the other ones.

        Its note names each tag that is not ``known``.
        """
        meaning = self.description.profile or coding_of(tags, other)
        with reading(self.name):
            return Interpretation(
                partial(self._picture, tags, meaning),
                assumptions(self.stated.tags, tags, self.first)
                and assumptions(known, tags, self.first),
                planar=planar_format(self.first, self.description.bits, tags),
            )

    def notes(self) -> list[str]:
        guess = f"It states no frame rate, and was shown at {self.frame_rate:.5g} a second."
        return self._notes if self.stated_rate else [*self._notes, guess]
