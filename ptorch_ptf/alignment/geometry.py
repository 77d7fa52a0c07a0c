"""Bringing two sources to one size: the crop, the shape of their pixels, and enlarging the test."""

import re
from typing import NamedTuple

from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.scaling import enlarged
from ptorch_ptf.io.source import Box, Source

_SQUARE = 0.01  # A pixel that is within this share of a square counts as one.
# Encoders round their sizes, which changes a picture's shape by up to this share, or these pixels.
_SAME_SHAPE, _ROUNDING = 0.03, 2
Size = tuple[int, ...]


class Geometry(NamedTuple):
    """How two pictures are shown.

    Attributes:
        size: The height and the width of both.
        test_size: The test is enlarged to this, before ``test_box`` is cut from it.
        test_box: The part of the test without its bars, if it has to be enlarged first.
        notes: Full sentences on what is changed.
    """

    size: Size
    test_size: Size
    test_box: Box | None
    notes: list[str]

    def applied(self, test: Picture, reference: Picture) -> list[Picture]:
        """Both pictures at the size at which they are shown."""
        test, reference = (
            picture if picture.colour.shape[1:] == size else enlarged(picture, size)
            for picture, size in ((test, self.test_size), (reference, self.size))
        )
        return [self.test_box.of(test) if self.test_box else test, reference]


def parse_box(text: str) -> Box:
    """From ``WxH+X+Y``, or from the ``W:H:X:Y`` that FFmpeg's cropdetect prints."""
    found = re.fullmatch(r"([1-9]\d*)[x:]([1-9]\d*)[+:](\d+)[+:](\d+)", str(text).strip())
    if not found:
        raise ValueError(f"crop must be WIDTHxHEIGHT+LEFT+TOP, as in 1920x800+0+140; got {text!r}.")
    return Box(*map(int, found.groups()))


def _text(size: Size) -> str:
    return f"{size[1]}x{size[0]}"


def _squared(size: Size, pixel_shape: float | None) -> Size:
    """The size in square pixels. As in a player, the picture is stretched and never shrunk."""
    if pixel_shape is None or abs(pixel_shape - 1) < _SQUARE:
        return size
    return round(size[0] / min(pixel_shape, 1)), round(size[1] * max(pixel_shape, 1))


def _have_one_shape(test: Size, reference: Size) -> bool:
    change = abs(test[1] / test[0] / (reference[1] / reference[0]) - 1)
    return change <= max(_SAME_SHAPE, _ROUNDING / max(min(test), 16))


def _check_sizes(test: Source, reference: Source, shown: list[Size], *, may_scale: bool) -> None:
    ours, theirs = (
        _text(each.size) + (f", shown as {_text(size)}," if size != each.size else "")
        for each, size in zip((test, reference), shown, strict=True)
    )
    cause = f"{test.name} is {ours} but {reference.name} is {theirs.rstrip(',')}."
    is_smaller = all(a <= b for a, b in zip(test.size, shown[1], strict=True))
    if is_smaller and not _have_one_shape(*shown):
        height, width = reference.size
        ratio = shown[0][1] / shown[0][0] / (shown[1][1] / shown[1][0])
        tall, wide = (
            min(height, 2 * round(height / ratio / 2)),
            min(width, 2 * round(width * ratio / 2)),
        )
        box = Box(wide, tall, (width - wide) // 4 * 2, (height - tall) // 4 * 2)
        raise ValueError(
            f"{cause} They differ in shape, which --scale does not change. Crop or resize them to "
            f"one size. If the reference has bars, ptf score --crop {box} removes them."
        )
    if not (is_smaller and may_scale):
        hint = " In ptf score, --scale enlarges the test." if is_smaller else ""
        raise ValueError(f"{cause} Crop or resize them to one size.{hint}")


def fit(test: Source, reference: Source, box: Box | None, *, may_scale: bool) -> Geometry:
    """Crop the reference, and the test if it has the same bars, or refuse their sizes."""
    shapes = [test.pixel_shape, reference.pixel_shape]
    if test.size == reference.size:  # Some formats drop the pixels' shape.
        shapes = [shapes[0] or shapes[1], shapes[1] or shapes[0]]
    whole, test_box = reference.size, None
    if box is not None:
        if box.top + box.height > whole[0] or box.left + box.width > whole[1]:
            raise ValueError(
                f"The crop {box} reaches beyond {reference.name}, which is {_text(whole)}. "
                "Give a smaller one."
            )
        reference.crop(box)
        if test.size == whole:
            test.crop(box)
    sources = test, reference
    shown = [_squared(each.size, shape) for each, shape in zip(sources, shapes, strict=True)]
    test_size = size = shown[1]
    if box and not _have_one_shape(*shown):
        with_bars = _squared(whole, shapes[1])
        if _have_one_shape(shown[0], with_bars):
            corner = box.left * with_bars[1] // whole[1], box.top * with_bars[0] // whole[0]
            test_size, test_box = with_bars, Box(size[1], size[0], *corner)
    notes = []
    # Stretching rounds a size, so it may then be off by a pixel.
    slack = int(shown != [test.size, reference.size])
    if max(abs(a - b) for a, b in zip(shown[0], test_size, strict=True)) > slack:
        _check_sizes(test, reference, [shown[0], test_size], may_scale=may_scale)
        notes.append(f"The test was enlarged from {_text(test.size)} to {_text(test_size)}.")
    if slack:
        notes.append(f"Pixels that are not square were stretched, to show {_text(size)}.")
    return Geometry(size, test_size, test_box, notes)
