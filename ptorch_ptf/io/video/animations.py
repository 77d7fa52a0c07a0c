"""Animated GIF, PNG, WebP and AVIF, through Pillow, which composes their frames as browsers do."""

import math
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np
from PIL import Image, ImageSequence

from ptorch_ptf.io.formats import pillow
from ptorch_ptf.io.formats.exif import orient
from ptorch_ptf.io.formats.registry import format_of
from ptorch_ptf.io.stored import SRGB_TRANSFER, Samples, Stored, Unreadable
from ptorch_ptf.io.video.frames import RGB_MATRIX, Description, Frame, Tags, check_frame_size
from ptorch_ptf.io.video.selection import Selection

_TOO_SHORT, _INSTEAD = 10, 100  # Browsers show a frame of at most so many ms for that long.
_HIGHEST_RATE = 120
_MOST_FRAMES, _MOST_PIXELS = 100_000, 4e10  # A few bytes can stand for far more.
_JITTER = 1  # In ms. A rate of 30 is stored as 33 and 34 in turn.


def _duration(frame: Image.Image, kind: str) -> float:
    frame.load()
    stated = frame.info.get("duration") or 0
    return stated if stated > _TOO_SHORT or (stated and kind == "AVIF") else _INSTEAD


def _tick(durations: list[float]) -> float:
    """The longest time in ms of which each frame lasts a multiple. Encoders merge equal frames."""
    for parts in range(1, max(1, math.floor(min(durations) * _HIGHEST_RATE / 1000)) + 1):
        counts = np.rint(np.divide(durations, min(durations) / parts))
        tick = sum(durations) / counts.sum()
        if np.abs(counts * tick - durations).max() <= _JITTER:
            return tick
    return 1000 / _HIGHEST_RATE


def _frames(image: Image.Image) -> Iterator[Image.Image]:
    """A default image is only for viewers of stills."""
    return islice(ImageSequence.Iterator(image), int(bool(image.info.get("default_image"))), None)


def _planes(frame: Image.Image) -> list[Samples]:
    opaque = Image.alpha_composite(Image.new("RGBA", frame.size, "white"), frame.convert("RGBA"))
    return [np.array(band) for band in opaque.split()[:3]]


def _check_length(frames: float, image: Image.Image) -> None:
    if frames > _MOST_FRAMES or frames * image.width * image.height > _MOST_PIXELS:
        raise Unreadable(
            f"it stands for {frames:,.0f} frames of {image.width}x{image.height}, above the limit "
            f"of {_MOST_FRAMES:,} frames or {_MOST_PIXELS / 1e9:g} gigapixels for an animation. "
            "Shorten it, or convert it to video"
        )


def describe(data: bytes, max_megapixels: float) -> tuple[Description, Frame]:
    """An animation's description, at a constant rate, and its first frame."""
    kind = format_of(data).kind.upper()
    with pillow.opened(data, kind, max_megapixels, may_move=True) as image:
        tags = Stored(np.empty((0, 0, 3)))
        tags.tag(image.info.get("icc_profile"))
        orient(tags, image.info.get("exif") or b"")
        check_frame_size(*image.size, max_megapixels)
        _check_length(getattr(image, "n_frames", 1), image)
        durations, is_clear, first = [], False, list[Samples]()
        for frame in _frames(image):
            check_frame_size(*frame.size, max_megapixels)
            durations.append(_duration(frame, kind))
            first = first or _planes(frame)
            if frame.has_transparency_data:
                is_clear |= np.asarray(frame.convert("RGBA"))[..., 3].min() < 255
        tick = _tick(durations)
        _check_length(sum(durations) / tick, image)
    if is_clear:
        tags.notes.append("White was put behind its transparency.")
    ends = np.rint(np.cumsum(durations) / tick) * tick / 1000
    description = Description(
        1000 / tick,
        8,
        Tags(RGB_MATRIX, 1, SRGB_TRANSFER, is_full=True),
        tags.orientation,
        duration=float(ends[-1]),
        packets=(np.zeros(1), np.array([len(data)])),
        profile=tags.colour if isinstance(tags.colour, bytes) else b"",
        rate_error=_JITTER / tick,
        notes=tuple(tags.notes),
        seeking=ends.tolist(),
    )
    return description, Frame(first)


def play(
    data: bytes, max_megapixels: float, ends: list[float], selection: Selection
) -> Iterator[Frame]:
    """The frames that a selection needs, over white. Each is built on the one before it."""
    with pillow.opened(data, format_of(data).kind.upper(), max_megapixels, may_move=True) as image:
        for frame, (time, end) in zip(_frames(image), pairwise([0.0, *ends]), strict=True):
            needed, is_last = selection.next_needed(time), end == ends[-1]
            if needed < end or is_last:
                yield Frame(_planes(frame), time, end, is_last)
            if needed == math.inf or is_last:
                return
