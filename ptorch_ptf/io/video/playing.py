"""Decoding the selected parts of a clip, and seeking from each to the next."""

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import chain, dropwhile, pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from ptorch_ptf.io.stored import Samples, Unreadable
from ptorch_ptf.io.video import ffmpeg, properties
from ptorch_ptf.io.video.ffmpeg import Opening, library, opened
from ptorch_ptf.io.video.frames import Frame
from ptorch_ptf.io.video.selection import INSTANT, Selection
from ptorch_ptf.io.video.timing import Clock, stamp_of

_STEPS_BACK = 0, 1, 4  # If a key frame does not lead to the wanted frame, earlier ones are tried.
_Timed = tuple[float, Any]


class Seeking(NamedTuple):
    """How to find a clip's frames.

    Attributes:
        clock: Gives each frame its time.
        keys: Each key frame's time, and the time stamp to seek to. Some formats have none.
        kind: That of the first frame, which all the others must share.
    """

    clock: Clock
    keys: Samples
    kind: dict[str, Any]

    def key_before(self, time: float) -> int:
        """The number of the last key frame up to this time, or -1."""
        return int(np.searchsorted(self.keys[:, 0], time + INSTANT, "right")) - 1


def kind_of(frame: Any) -> dict[str, Any]:
    """What may not change within a clip, by its name in a message."""
    size, tags = (frame.width, frame.height), properties.colour_tags(frame)
    return {"size": size, "pixel format": frame.format.name, "colour tags": tags}


def decoded(track: Any, *, after_seek: bool = False) -> Iterator[Any]:
    """A track's frames from where its file stands, or an error if FFmpeg finds one in them."""
    packets, start = track.container.demux(track), None
    if after_seek:
        packets = dropwhile(lambda packet: not packet.is_keyframe, packets)
    name = track.container.format.name
    for packet in packets:
        # In MPEG-TS, the flag also marks the place where two files were joined.
        if packet.is_corrupt and name != "mpegts":
            raise EOFError("a packet is cut short")
        start = packet.pts if start is None else start
        for frame in packet.decode():
            if after_seek and (stamp_of(frame) or 0) < (start or 0):
                continue  # It leads an open group of pictures, and lacks its references.
            if frame.is_corrupt:
                raise ValueError("a frame has errors")
            yield frame


def _from_key(opening: Opening, clock: Clock, stamp: float | None) -> Generator[_Timed, None, None]:
    with opened(opening) as track:
        if stamp is not None and opening.format == ffmpeg.RAW:  # FFmpeg would read its way there.
            size = next(track.container.demux(track)).size
            track.container.seek(int(stamp) * size, unsupported_byte_offset=True)
        elif stamp is not None:
            track.container.seek(int(stamp), stream=track)
        yield from clock.timed(decoded(track, after_seek=stamp is not None))


def _from_time(opening: Opening, seeking: Seeking, time: float) -> Generator[_Timed, None, None]:
    """The frames from one that appears no later than this."""
    latest = seeking.key_before(time)
    for key in (latest - step for step in _STEPS_BACK if latest > step):
        with closing(_from_key(opening, seeking.clock, seeking.keys[key, 1])) as frames:
            try:
                first = next(frames)
            except (StopIteration, ValueError, library().FFmpegError):
                continue
            if first[0] <= time + INSTANT:
                yield from chain([first], frames)
                return
    yield from _from_key(opening, seeking.clock, None)


def with_ends(timed: Iterable[_Timed], seeking: Seeking) -> Iterator[tuple[Frame, Any]]:
    """Each frame's times without its planes, and PyAV's frame. It lasts until the next one."""
    clock, marked = seeking.clock, cast(Iterable[_Timed], chain(timed, [(0.0, None)]))
    for (time, frame), (end, following) in pairwise(marked):
        for name, value in kind_of(frame).items():
            if value != seeking.kind[name]:
                raise Unreadable(
                    f"it has a change of {name} by {time:.3f} s. Cut it there, and score the parts"
                )
        if following is None:
            end = clock.unrounded(time + clock.length_of_last(frame.duration))
        yield Frame([], time, end, following is None), frame


def selected(
    opening: Opening, seeking: Seeking, selection: Selection
) -> Generator[tuple[Frame, Any], None, None]:
    """The frames that a selection needs, and the clip's last one if the selection reaches it."""
    position, needed = 0.0, selection.next_needed(0.0)
    while needed < math.inf:
        sought, needed = needed, math.inf
        with closing(_from_time(opening, seeking, sought)) as timed:
            for times, frame in with_ends(timed, seeking):
                if times.end < max(position + INSTANT, sought) and not times.is_last:
                    continue
                if times.is_last or selection.next_needed(times.time) < times.end:
                    yield times, frame
                position = times.end
                needed = math.inf if times.is_last else selection.next_needed(position)
                if needed == math.inf or seeking.key_before(needed) > seeking.key_before(position):
                    break


def play(opening: Opening, seeking: Seeking, selection: Selection) -> Iterator[Frame]:
    """The same frames with their planes."""
    for times, frame in selected(opening, seeking, selection):
        yield times._replace(planes=properties.planes_of(frame))
