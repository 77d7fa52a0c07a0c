"""Y4M from a pipe, which is scored as it comes."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from ptorch_ptf.io.video import properties
from ptorch_ptf.io.video.ffmpeg import Opening, opened
from ptorch_ptf.io.video.frames import Description, Frame, Tags
from ptorch_ptf.io.video.playing import Seeking, kind_of, with_ends
from ptorch_ptf.io.video.survey import appearance
from ptorch_ptf.io.video.timing import Clock


def _from_pipe(track: Any, pipe: Any) -> Iterator[Any]:
    end = 0
    for packet in track.container.demux(track):
        end = max(end, (packet.pos or 0) + packet.size)
        yield from packet.decode()
    if pipe.tell() > end > 0:
        raise EOFError("its last frame is cut short")


def read_pipe(opening: Opening) -> Iterator[Description | Frame]:
    """Y4M as it comes: a description, and then every frame."""
    with opened(opening) as track:
        frames, rate = _from_pipe(track, opening.file), float(track.average_rate)
        if (first := next(frames, None)) is None:
            raise EOFError("it has no frame")
        yield appearance(first, track, Tags())._replace(rate=rate)
        seeking = Seeking(Clock(rate, 0), np.empty((0, 2)), kind_of(first))
        for times, frame in with_ends(seeking.clock.timed(chain([first], frames)), seeking):
            yield times._replace(planes=properties.planes_of(frame))
