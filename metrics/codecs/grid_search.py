"""Each standard format's file beside the smallest that a grid over its encoder's settings finds."""

import io
import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import imagecodecs
import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

import ptorch_ptf as ptf
from metrics.data import photographs
from metrics.output import show_table
from ptorch_ptf.codecs.web import libavif, libwebp
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.io.metadata.fields import Metadata
from ptorch_ptf.io.stored import Samples

TARGETS = (1.0, 2.0)
_SIZE = (320, 240)
_WORDS = "File Edit View Help Save as Open recent Cancel Apply 12:45 Total 1,024 Search"


def _colour(random: np.random.Generator) -> tuple[int, ...]:
    return tuple(random.integers(256, size=3).tolist())


def gradient(random: np.random.Generator) -> Image.Image:
    """A blend of two colours, straight or round, and perhaps dithered."""
    y, x = np.mgrid[: _SIZE[1], : _SIZE[0]] / _SIZE[0]
    angle, is_round, is_dithered = random.uniform(0, math.pi), *random.integers(2, size=2)
    along = np.hypot(x - 0.3, y - 0.2) if is_round else x * math.cos(angle) + y * math.sin(angle)
    share = ((along - along.min()) / np.ptp(along))[..., None] * random.uniform(0.2, 1)
    values = (1 - share) * _colour(random) + share * _colour(random)
    values += is_dithered * random.uniform(-0.5, 0.5, values.shape)
    return Image.fromarray(values.round().clip(0, 255).astype(np.uint8))


def screenshot(random: np.random.Generator) -> Image.Image:
    """Panels and smoothed text."""
    is_dark = bool(random.integers(2))
    draw = ImageDraw.Draw(image := Image.new("RGB", _SIZE, "#202124" if is_dark else "white"))
    draw.rectangle((0, 0, _SIZE[0], 26), _colour(random))
    for top in range(6, _SIZE[1], 22):
        draw.rounded_rectangle((6, top, 20, top + 14), 3, _colour(random))
        ink = _colour(random) if random.random() < 0.3 else "#e8eaed" if is_dark else "black"
        font = ImageFont.load_default(int(random.integers(11, 16)))
        draw.text(
            (28, top), " ".join(random.choice(_WORDS.split(), random.integers(2, 8))), ink, font
        )
    return image


def line_art(random: np.random.Generator) -> Image.Image:
    """Lines and rings, black or coloured, with hard or smoothed edges."""
    scale, is_black = int(random.choice([1, 3])), random.random() < 0.4
    size = np.multiply(_SIZE, scale)
    draw = ImageDraw.Draw(image := Image.new("RGB", tuple(size.tolist()), "white"))
    for _ in range(12):
        corners = np.sort(random.integers(size, size=(2, 2)), 0).ravel().tolist()
        ink, width = "black" if is_black else _colour(random), scale * int(random.integers(1, 4))
        draw.line(random.integers(size, size=(2, 2)).ravel().tolist(), ink, width)
        draw.ellipse(corners, outline=ink, width=width)
    return image.resize(_SIZE, Image.Resampling.BOX)


def pictures(data: Path, count: int, seed: int) -> Iterator[tuple[str, Tensor]]:
    """So many uint8 pictures of each kind, drawn at random."""
    random = np.random.default_rng(seed)

    def photograph(random: np.random.Generator) -> Image.Image:
        first = int(random.integers(100))
        (image,) = photographs(data, "cid22", slice(first, first + 1))
        return to_pillow(image[:, 100 : 100 + _SIZE[1], 100 : 100 + _SIZE[0]]).convert("RGB")

    for make in (gradient, screenshot, line_art, photograph):
        for _ in range(count):
            yield (
                make.__name__.replace("_", " "),
                torch.tensor(np.array(make(random))).movedim(2, 0),
            )


def _jpeg(pixels: Samples) -> Iterator[bytes]:
    for sampling, quality in itertools.product((0, 2), range(100, 20, -2)):
        options = {"quality": quality, "subsampling": sampling, "progressive": True}
        Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", optimize=True, **options)
        yield file.getvalue()


def _avif(pixels: Samples) -> Iterator[bytes]:
    chromas, options = (libavif.FULL_CHROMA, libavif.HALF_CHROMA), {"speed": 6, "threads": 1}
    for bits, chroma, quality in itertools.product((8, 10), chromas, range(99, 25, -6)):
        form = libavif.Format(bits, chroma, 1, 13, 6)
        yield libavif.encode(pixels, form, b"", Metadata(), quality=quality, **options)
    exact = libavif.Format(8, libavif.FULL_CHROMA, 1, 13, 0)
    yield libavif.encode(pixels, exact, b"", Metadata(), quality=libavif.LOSSLESS, **options)


def _webp(pixels: Samples) -> Iterator[bytes]:
    for quality, is_sharp in itertools.product(range(100, 20, -5), (False, True)):
        yield libwebp.encode(pixels, quality=quality, method=6, use_sharp_yuv=is_sharp)
    for level in range(0, 101, 20):
        yield libwebp.encode(pixels, lossless=True, near_lossless=level, method=4, quality=80)


def _jxl(pixels: Samples) -> Iterator[bytes]:
    for distance in np.geomspace(0.1, 8, 24):
        yield bytes(imagecodecs.jpegxl_encode(pixels, distance=distance, effort=7, lossless=False))
    for effort in (3, 7, 9):
        yield bytes(imagecodecs.jpegxl_encode(pixels, lossless=True, effort=effort))


GRIDS: dict[str, Callable[[Samples], Iterator[bytes]]] = {
    "jpeg": _jpeg,
    "avif": _avif,
    "webp": _webp,
    "jxl": _jxl,
}


def grid(codec: str, image: Tensor) -> list[tuple[int, float]]:
    """The size and the peak of each setting's file."""
    files = GRIDS[codec](np.ascontiguousarray(image.movedim(0, 2)))
    return [(len(data), float(ptf.compare(ptf.decode(data), image).peak)) for data in files]


def excess(
    codec: str, image: Tensor, found: list[tuple[int, float]], target: float
) -> float | None:
    """Our file's size over that of the grid's best, if any of the grid's meets the target."""
    best = min((size for size, peak in found if peak <= target), default=None)
    try:
        return best and len(ptf.encode(image, codec=codec, target=target)) / best
    except ValueError:
        return math.inf


def report(data: Path, count: int, seed: int) -> None:
    """Print the worst ratio for each kind of picture and each format."""
    ratios: dict[str, dict[str, list[float]]] = {}
    for (kind, image), codec in itertools.product(pictures(data, count, seed), GRIDS):
        found = grid(codec, image)
        each = (excess(codec, image, found, target) for target in TARGETS)
        ratios.setdefault(kind, {}).setdefault(codec, []).extend(filter(None, each))
    rows = (
        [kind, *(f"{np.median(r):.2f} ({max(r):.2f})" if r else "" for r in by_codec.values())]
        for kind, by_codec in ratios.items()
    )
    show_table("Our size over the grid's best: median (worst)", ["", *GRIDS], rows)
