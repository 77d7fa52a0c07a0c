"""Describing a clip, from its first frames and from a pass over its packets."""

import math
import os
import re
from collections.abc import Iterable
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from ptorch_ptf.io.stored import Samples, Unreadable
from ptorch_ptf.io.video import ffmpeg, properties
from ptorch_ptf.io.video.ffmpeg import NO_RATE, Opening, library, opened
from ptorch_ptf.io.video.frames import Description, Frame, Tags, check_frame_size
from ptorch_ptf.io.video.lengths import declared_length
from ptorch_ptf.io.video.playing import Seeking, decoded, kind_of
from ptorch_ptf.io.video.timing import LONGEST_GAP, Clock, stamp_of, usual_rate

_Y4M_MARK = len("FRAME\n")  # A frame of Y4M usually has no more of a header.
_ORDER_PROBE = 32  # So many frames are asked whether their time stamps are in order.
_GRAIN_PROBE = 8  # So many frames are asked whether they have film grain.
_GRAIN = (
    "Its decoder synthesises film grain, which counts as error unless both clips have the same."
)
_LOSSLESS = {"rawvideo", "v210", "ffv1", "ffvhuff", "huffyuv", "utvideo", "magicyuv", "qtrle"}
_LOSSLESS |= {"png", "tiff", "bmp", "ppm", "pgm", "dpx", "targa"}
# x264 and x265 write their settings into the first frame.
_LOSSLESS_SETTINGS = re.compile(rb"x264 .* qp=0\b|x265 .* lossless\b")


class _Packets(NamedTuple):
    """Each packet's time stamps, duration, bytes and flags. A missing time stamp is NaN."""

    shown: Samples
    decoded: Samples
    durations: Samples
    sizes: Samples
    is_key: Samples
    is_discarded: Samples

    @classmethod
    def of(cls, packets: Iterable[Any]) -> "_Packets":
        rows = (
            (each.pts, each.dts, each.duration or 0, each.size, each.is_keyframe, each.is_discard)
            for each in packets
            if each.size
        )
        return cls(*np.fromiter(rows, (float, len(cls._fields))).T)

    @classmethod
    def regular(cls, sizes: Samples) -> "_Packets":
        """Those of a format that has one packet for each frame, and counts them as its times."""
        numbers, ones = np.arange(len(sizes), dtype=float), np.ones(len(sizes))
        return cls(numbers, numbers, ones, sizes, ones, 0 * ones)


def _notes(frame: Any, track: Any) -> list[str]:
    notes, count = [], len(ffmpeg.video_tracks(track.container))
    if count > 1:
        is_default = track.disposition & library().stream.Disposition.default
        which = "default" if is_default else "largest"
        notes.append(f"Of its {count} video tracks the {which} was scored, stream {track.index}.")
    if frame.interlaced_frame:
        notes.append("It is interlaced, and its fields were taken as frames.")
    if any(each.is_alpha for each in frame.format.components):
        notes.append("Its alpha was ignored.")
    if properties.orientation_of(frame) is None:
        notes.append("Its rotation is no quarter turn, and was ignored.")
    return notes


def _is_lossless(first: Any, track: Any) -> bool:
    settings = bytes(first.side_data.get("SEI_UNREGISTERED", b""))
    return track.codec_context.name in _LOSSLESS or bool(_LOSSLESS_SETTINGS.search(settings))


def appearance(frame: Any, track: Any, of_track: Tags) -> Description:
    """All of a description but its times."""
    tags, container = properties.tags_of(frame, of_track), track.container
    is_y4m = container.format.name == ffmpeg.Y4M
    return Description(
        None,
        properties.planar(frame).format.components[0].bits,
        tags,
        properties.orientation_of(frame) or 1,
        margins=(0, 0, 0, 0) if is_y4m else properties.margins_of(track),
        pixel_shape=float(track.sample_aspect_ratio or 0) or None,
        profile=bytes(frame.side_data.get("ICC_PROFILE", b"")),
        is_siting_doubtful=is_y4m and tags.siting == "center",
        is_lossless=_is_lossless(frame, track),
        notes=tuple(_notes(frame, track)),
    )


def _packets(opening: Opening, track: Any, sizes: list[int]) -> _Packets:
    """Formats of raw frames are not read through."""
    packets = track.container.demux(track)
    if opening.format == ffmpeg.SEQUENCE:
        return _Packets.regular(np.array(sizes))
    if track.container.format.name not in (ffmpeg.Y4M, ffmpeg.RAW):
        return _Packets.of(packets)
    length = opening.length or 0
    if (first := next(packets)).size == 0:
        raise EOFError("it has no frame")
    if opening.format == ffmpeg.RAW:
        if length % _bytes_of_frame(track):
            raise Unreadable(
                f"its {length} bytes are no whole number of frames of that size and format. "
                "Correct --assume, or copy the file again"
            )
        return _Packets.regular(np.full(length // first.size, first.size))
    count, rest = divmod(length - first.pos + _Y4M_MARK, first.size + _Y4M_MARK)
    if not rest:
        return _Packets.regular(np.full(count, first.size))
    found = [each.pos + each.size for each in chain([first], packets) if each.size]
    if found[-1] < length:
        raise EOFError("its last frame is cut short")
    return _Packets.regular(np.full(len(found), first.size))


def _bytes_of_frame(track: Any) -> int:
    codec = track.codec_context
    encoder = library().CodecContext.create("rawvideo", "w")
    encoder.width, encoder.height, encoder.pix_fmt = codec.width, codec.height, codec.pix_fmt
    encoder.time_base = NO_RATE
    return encoder.encode(library().VideoFrame(codec.width, codec.height, codec.pix_fmt))[0].size


def _are_stamps_misplaced(track: Any, packets: _Packets, frames: Iterable[Any]) -> bool:
    """Whether the time stamps follow the order of decoding, where the frames have another.

    AVI has no other stamps. FFmpeg also writes such ones for H.264 in MXF, and for a remuxed
    elementary stream.
    """
    if not track.codec_context.has_b_frames:
        return False
    if track.container.format.name == "avi":
        return True
    if (np.diff(packets.shown) < 0).any():
        return False
    stamps = [frame.pts for frame in islice(frames, _ORDER_PROBE) if frame.pts is not None]
    return stamps != sorted(stamps)


def _with_times(
    description: Description, track: Any, packets: _Packets, first: Any, later: Iterable[Any]
) -> Description:
    flags, own = library().format.Flags, track.container.format
    has_no_stamps = bool(own.flags & flags.no_timestamps.value) or stamp_of(first) is None
    is_counted = has_no_stamps or _are_stamps_misplaced(track, packets, later)
    may_reset, unit = bool(own.flags & flags.ts_discont.value), float(track.time_base)
    is_complete = not np.isnan(packets.shown).any()
    times = (packets.shown if is_complete else packets.decoded) * unit
    steps = np.diff(packets.decoded[~np.isnan(packets.decoded)]) * unit
    has_reset = bool(((steps < 0) | (may_reset & (steps > LONGEST_GAP))).any())

    rates = [track.guessed_rate, track.average_rate]
    if is_counted:
        trusts_codec = has_no_stamps and own.name != "avi"
        stated = [track.codec_context.framerate, *rates] if trusts_codec else rates
        rate = next((each for each in stated if each), NO_RATE)
    else:
        rate = usual_rate(np.sort(times[~np.isnan(times)]), rates) or NO_RATE
    has_rate = not math.isclose(rate, NO_RATE, rel_tol=0.002)  # FFmpeg may round it.
    if not has_rate:  # Its times then count frames.
        rate, unit, times = 1, unit * float(NO_RATE), times * float(NO_RATE)
    origin = (stamp_of(first) or 0) * unit
    clock = Clock(float(rate), 0 if is_counted else unit, origin, may_reset)

    keys, is_indexed = np.empty((0, 2)), is_complete and not is_counted and not has_reset
    if is_indexed:
        times = times - origin
        last = np.where(packets.is_discarded, -np.inf, times).argmax()
        duration = clock.unrounded(times[last] + clock.length_of_last(packets.durations[last]))
        if own.name != "mpeg":  # After a seek, a program stream's frames may get wrong times.
            keys = np.c_[times, np.fmin(packets.shown, packets.decoded)][packets.is_key > 0]
    else:
        times = np.arange(len(times)) / clock.rate
        duration = len(times) / clock.rate
    return description._replace(
        rate=clock.rate if has_rate else None,
        duration=float(duration),
        is_duration_exact=is_indexed,
        packets=(times, packets.sizes),
        seeking=Seeking(clock, keys[keys[:, 0].argsort()], kind_of(first)),
    )


def describe(opening: Opening, sizes: list[int]) -> tuple[Description, Frame]:
    """A file's description and its first frame. A sequence's images have these ``sizes``."""
    if opening.length and opening.format is None:
        with open(opening.file, "rb") as file:
            if declared_length(file, os.fstat(file.fileno()).st_size) > opening.length:
                raise EOFError("it ends early")
    with opened(opening) as track:
        packets = _packets(opening, track, sizes)
    with opened(opening) as track:
        of_track = properties.colour_tags(track.codec_context)
        if (first := next(frames := decoded(track), None)) is None:
            raise EOFError("it has no frame")
        check_frame_size(first.width, first.height, opening.max_megapixels)
        description = _with_times(appearance(first, track, of_track), track, packets, first, frames)
        may_have_grain = track.codec_context.codec.canonical_name in ("av1", "h264", "hevc", "vvc")
    if may_have_grain and _has_grain(opening):
        description = description._replace(notes=(*description.notes, _GRAIN))
    return description, Frame(properties.planes_of(first))


def _has_grain(opening: Opening) -> bool:
    with opened(opening) as track:
        track.codec_context.options |= {"export_side_data": "film_grain"}
        frames = islice(decoded(track), _GRAIN_PROBE)
        return any(frame.side_data.get("FILM_GRAIN_PARAMS") is not None for frame in frames)
