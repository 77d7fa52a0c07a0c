"""A clip's description and its frames, by the decoder that suits its file."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeVar

from ptorch_ptf._core.failures import is_our_fault
from ptorch_ptf._core.isolation import Crashed, isolated_items
from ptorch_ptf.io.formats.registry import kind_of
from ptorch_ptf.io.inputs import HEAD, as_file, as_passing, is_stream, read_bytes
from ptorch_ptf.io.stored import Unreadable, crashed, reading
from ptorch_ptf.io.video import animations, ffmpeg, pipes, playing, sequences, sniffing, survey
from ptorch_ptf.io.video.assumed import Assumed
from ptorch_ptf.io.video.ffmpeg import Opening
from ptorch_ptf.io.video.frames import Description, Frame, check_frame_size
from ptorch_ptf.io.video.selection import INSTANT, Selection

Item = TypeVar("Item")
USUAL_RAW_FORMAT = "yuv420p"
_LOOKAHEAD = 2**28  # So many bytes of a pipe's first frames may be looked at before their turn.


def _explained(read: Callable[..., Iterable[Item]], *arguments: Any) -> Iterator[Item]:
    try:
        yield from read(*arguments)
    except (Unreadable, MemoryError):
        raise
    except Exception as error:  # The decoders raise many unrelated types on bad data.
        if is_our_fault(error):
            raise
        detail = str(getattr(error, "strerror", None) or error).rstrip(".")
        raise Unreadable(
            f"the clip is truncated or damaged ({detail}). Copy or export it again"
        ) from error


def _raw(path: str, max_megapixels: float, assumed: Assumed) -> Opening:
    if assumed.size is None:
        raise Unreadable(
            "raw YUV states nothing of itself. Add, for example, "
            "--assume size=1920x1080,format=yuv420p,rate=25"
        )
    width, height = map(int, assumed.size.split("x"))
    check_frame_size(width, height, max_megapixels)
    form = assumed.pixel_format or USUAL_RAW_FORMAT
    try:
        ffmpeg.library().VideoFormat(form)
    except ValueError as error:
        raise Unreadable(f"FFmpeg has no pixel format {form!r}. Try yuv420p10le") from error
    options = {"video_size": assumed.size, "pixel_format": form}
    return Opening(os.path.realpath(as_file(path)), max_megapixels, ffmpeg.RAW, options)


class Decoder:
    """A file, which can be played any number of times.

    Attributes:
        description: What holds for all its frames.
        first: Its first frame.
        reach: Up to so many seconds, a frame can be looked at before the clip is played.
    """

    description: Description
    first: Frame
    reach = float("inf")

    def __init__(self, path: str, max_megapixels: float, assumed: Assumed) -> None:
        self._path, self._is_isolated = path, True
        with reading(path):
            describe, self._play, self._arguments, *more = self._reader(max_megapixels, assumed)
        self.description, self.first = self._items(describe, *self._arguments, *more)

    def _reader(self, max_megapixels: float, assumed: Assumed) -> tuple[Any, ...]:
        """The functions that describe and play, their first arguments, and any for the former."""
        path, sizes = self._path, []
        if sequences.is_sequence(path):
            files = sequences.numbered_files(path)
            sizes = list(map(os.path.getsize, files.values()))
            options = {"start_number": str(min(files)), "pattern_type": "sequence"}
            opening = Opening(sequences.for_ffmpeg(path), max_megapixels, ffmpeg.SEQUENCE, options)
        elif sniffing.is_raw(path, assumed):
            opening = _raw(path, max_megapixels, assumed)
        elif kind_of(head := read_bytes(path, HEAD)):
            return animations.describe, animations.play, (read_bytes(path), max_megapixels)
        elif sniffing.is_playlist(head):
            raise Unreadable("it is a playlist, which names other files. Join them into one file")
        else:
            ffmpeg.library()  # Its absence is told before a pipe is copied.
            opening = Opening(os.path.realpath(as_file(path)), max_megapixels)
            self._is_isolated = not head.startswith(sniffing.Y4M)  # No decoder could crash on that.
        return survey.describe, playing.play, (opening,), sizes

    def _items(
        self, read: Callable[..., Iterable[Any]], *arguments: Any
    ) -> Generator[Any, None, None]:
        """The items of a reader, or an error that names the file."""
        with reading(self._path):
            try:
                if self._is_isolated:
                    yield from isolated_items(_explained, read, *arguments)
                else:
                    yield from _explained(read, *arguments)
            except Crashed as error:
                raise crashed("its decoder", error) from error

    @property
    def opening(self) -> Opening | None:
        """How FFmpeg opens the file, unless it is an animated image or a pipe."""
        return next((each for each in self._arguments if isinstance(each, Opening)), None)

    def frames(self, selection: Selection) -> Generator[Frame, None, None]:
        """At least the frames that a selection needs."""
        return self._items(self._play, *self._arguments, self.description.seeking, selection)

    def frame_at(self, time: float) -> Frame:
        """The frame that is shown at this time."""
        frames = list(self.frames(Selection(time, time + 2 * INSTANT)))
        return next((each for each in frames if each.end > time), frames[-1])

    def close(self) -> None:
        """Stop reading."""


class _PipeDecoder(Decoder):
    """Y4M that can be played once."""

    def __init__(self, path: str, max_megapixels: float) -> None:
        self._path, self._is_isolated, self._arguments = path, False, ()
        self._rest = self._items(pipes.read_pipe, Opening(as_passing(path), max_megapixels))
        self.description, self.first = next(self._rest), next(self._rest)
        self._seen = [self.first]
        self.reach = self.first.end * (_LOOKAHEAD // sum(x.nbytes for x in self.first.planes))

    def frames(self, selection: Selection) -> Generator[Frame, None, None]:
        seen, self._seen = self._seen[::-1], []
        while seen:
            yield seen.pop()
        yield from self._rest

    def frame_at(self, time: float) -> Frame:
        while self._seen[-1].end <= time and not self._seen[-1].is_last:
            self._seen.append(next(self._rest))
        return next((each for each in self._seen if each.end > time), self._seen[-1])

    def close(self) -> None:
        self._rest.close()


def decoder_for(path: str, max_megapixels: float, assumed: Assumed) -> Decoder:
    """Open a file, a pipe or a numbered sequence of images."""
    if is_stream(path) and read_bytes(path, HEAD).startswith(sniffing.Y4M):
        return _PipeDecoder(path, max_megapixels)
    return Decoder(path, max_megapixels, assumed)
