"""Encoding a clip, or parts of it, at one constant rate factor."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing
from fractions import Fraction
from itertools import chain
from typing import Any, NamedTuple

from ptorch_ptf.codecs.video.appearance import Converter, hdr_parameters
from ptorch_ptf.codecs.video.encoders import ENCODERS
from ptorch_ptf.codecs.video.other_tracks import OtherTracks
from ptorch_ptf.io.video import playing
from ptorch_ptf.io.video.ffmpeg import Opening, library, opened
from ptorch_ptf.io.video.frames import Description
from ptorch_ptf.io.video.selection import Selection

CONTAINERS = {".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".mkv": "matroska"}
_TICK = Fraction(1, 120_000)  # A millisecond, and a frame at every usual rate, last whole ticks.


class Encoding(NamedTuple):
    """One run of an encoder.

    Attributes:
        opening: The source.
        description: Its description.
        rate: The frames a second at which it is shown.
        codec: A key of ``ENCODERS``.
        preset: The encoder's.
        lists: The path of the file with the matrices.
        output: The path to write to.
        container: FFmpeg's name for its format.
        crf: The constant rate factor.
        samples: The parts to encode, which keep their times. Without them, all tracks are kept.
    """

    opening: Opening
    description: Description
    rate: float
    codec: str
    preset: str
    lists: str
    output: str
    container: str
    crf: float = 0.0
    samples: Selection | None = None


def _add_video(output: Any, job: Encoding, first: Any, converter: Converter) -> Any:
    encoder, is_hevc = ENCODERS[job.codec], job.codec == "hevc"
    parameters = converter.parameters | hdr_parameters(first, is_hevc=is_hevc)
    parameters |= {"log-level": "none"} if is_hevc else {}
    options = {"crf": f"{job.crf:.2f}", "preset": job.preset}
    options[encoder.option] = encoder.joined(job.lists, parameters)
    track = output.add_stream(encoder.name, Fraction(job.rate).limit_denominator(1001), options)
    track.time_base = track.codec_context.time_base = _TICK
    track.codec_context.thread_type = "AUTO"  # PyAV's default cuts x264's frames into slices.
    if is_hevc and job.container != "matroska":
        track.codec_context.codec_tag = "hvc1"  # Apple's players take no other.
    converter.describe(track)
    return track


def _transcode(job: Encoding) -> Iterator[float | str]:
    seeking, speed = job.description.seeking, job.rate / (job.description.rate or 1)
    parts = (job.samples or Selection()).in_clock(0, speed)
    with ExitStack() as closer:
        frames = closer.enter_context(closing(playing.selected(job.opening, seeking, parts)))
        first = next(frames)
        muxing = {"movflags": "+faststart"} if job.container != "matroska" else {}
        # The prefix keeps FFmpeg from taking the path for a URL.
        output = library().open(f"file:{job.output}", "w", job.container, container_options=muxing)
        closer.enter_context(output)
        converter, others, delay = Converter(first[1], job.description), None, 0.0
        track = _add_video(output, job, first[1], converter)
        yield from converter.notes
        if job.samples is None and job.opening.format is None:
            others = OtherTracks(
                closer.enter_context(opened(job.opening)), seeking.clock.origin, output
            )
            delay = seeking.clock.origin - others.start
            yield from others.notes
        durations: dict[int, int] = {}

        def write(packets: list[Any]) -> None:
            for packet in packets:
                packet.duration = durations.pop(packet.pts, 0)
                output.mux(packet)

        for times, source in chain([first], frames):
            frame, (time, end) = converter(source), (x / speed + delay for x in times[1:3])
            frame.time_base, frame.pts = _TICK, round(time / _TICK)
            durations[frame.pts] = round(end / _TICK) - frame.pts
            write(track.encode(frame))
            if others is not None:
                others.write_until(time)
            yield times.end / speed
        write(track.encode())
        if others is not None:
            others.write_until(math.inf)


def transcode(job: Encoding) -> Iterator[float | str]:
    """Write the file. This yields full sentences on what is lost, and the seconds that are done."""
    try:
        yield from _transcode(job)
    except library().FFmpegError as error:
        cause = str(error.strerror).rstrip(".")
        mend = "Check the input and the free space, or try the other codec or a .mkv file"
        raise ValueError(f"FFmpeg failed ({cause}). {mend}") from None
