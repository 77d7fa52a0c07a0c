"""Animated GIF, PNG, WebP and AVIF, through Pillow, which composes their frames as browsers do."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from PIL import Image, ImageSequence

from ptorch_ptf.io.formats import pillow
from ptorch_ptf.io.formats.exif import orient
from ptorch_ptf.io.formats.registry import format_of
from ptorch_ptf.io.stored import SRGB_TRANSFER, Stored, check_size
from ptorch_ptf.io.video.frames import RGB_MATRIX, Description, End, Frame, Item, Tags

_TOO_SHORT, _INSTEAD = 10, 100  # Browsers show a frame of at most so many ms for that long.
_HIGHEST_RATE = 120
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


def read(data: bytes, max_megapixels: float) -> Iterator[Item]:
    """The frames at a constant rate, over white."""
    kind = format_of(data).kind.upper()
    with pillow.opened(data, kind, max_megapixels, may_move=True) as image:
        tags = Stored(np.empty((0, 0, 3)))
        tags.tag(image.info.get("icc_profile"))
        orient(tags, image.info.get("exif") or b"")
        first = int(bool(image.info.get("default_image")))  # That one is for viewers of stills.
        durations, is_clear = [], False
        for frame in islice(ImageSequence.Iterator(image), first, None):
            check_size(*frame.size, max_megapixels)
            durations.append(_duration(frame, kind))
            if frame.has_transparency_data:
                is_clear |= np.asarray(frame.convert("RGBA"))[..., 3].min() < 255
        if is_clear:
            tags.notes.append("White was put behind its transparency.")
        tick = _tick(durations)
        yield Description(
            1000 / tick,
            8,
            Tags(RGB_MATRIX, 1, SRGB_TRANSFER, is_full=True),
            tags.orientation,
            length=round(sum(durations) / tick),
            profile=tags.colour if isinstance(tags.colour, bytes) else b"",
            rate_error=_JITTER / tick,
            notes=tuple(tags.notes),
        )
        shown, end = 0, 0.0
        for frame, duration in zip(
            islice(ImageSequence.Iterator(image), first, None), durations, strict=True
        ):
            opaque = Image.alpha_composite(
                Image.new("RGBA", image.size, "white"), frame.convert("RGBA")
            )
            planes, end = [np.array(band) for band in opaque.split()[:3]], end + duration
            while shown < round(end / tick):
                yield Frame(planes)
                shown += 1
    yield End(len(data))
