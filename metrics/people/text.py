"""Pages of 14-pixel text in which one character changes, drawn at random."""

import string
from collections.abc import Iterator
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

from metrics.round_trip import image_of

VISIBLE = 1.5
"""The peak that a changed character should reach."""
KINDS = ("comma for a full stop", "digit", "letter")

_SIZE, _LEADING, _LINES, _WIDTH = 14, 18, 9, 256
# matplotlib brings these. None is Pillow's own font.
_FONTS = (
    None,
    "DejaVuSans",
    "DejaVuSans-Bold",
    "DejaVuSans-Oblique",
    "DejaVuSansMono",
    "DejaVuSerif",
    "STIXGeneral",
    "cmr10",
    "cmss10",
)
_INKS_AND_PAPERS = (("black", "white"), ("#333", "#f8f8f8"), ("#ddd", "#222"), ("navy", "ivory"))


def _font(name: str | None) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    if name is None:
        return ImageFont.load_default(_SIZE)
    return ImageFont.truetype(Path(matplotlib.get_data_path(), f"fonts/ttf/{name}.ttf"), _SIZE)


def _change(kind: str, random: np.random.Generator) -> list[Tensor]:
    def drawn(alphabet: str, count: int) -> str:
        return "".join(random.choice(list(alphabet), count))

    def words(count: int) -> str:
        return drawn(string.ascii_lowercase + 5 * " ", count)

    font = _font(_FONTS[random.integers(len(_FONTS))])
    ink, paper = _INKS_AND_PAPERS[random.integers(len(_INKS_AND_PAPERS))]
    alphabet = string.ascii_lowercase if kind == "letter" else string.digits
    marks = random.choice(list(alphabet), 2, replace=False) if kind in KINDS[1:] else ",."
    before = f"{words(random.integers(2, 15))} {drawn(alphabet, 2)}"
    after, row = f"{drawn(alphabet, 2)} {words(40)}", random.integers(1, _LINES - 1)
    lines, (left, top) = [words(50) for _ in range(_LINES)], random.integers(0, 8, 2).tolist()

    def page(mark: str) -> Tensor:
        """Nothing else moves, even where the two characters differ in width."""
        picture = Image.new("RGB", (_WIDTH, _LINES * _LEADING + 8), paper)
        draw, start = ImageDraw.Draw(picture), left + font.getlength(before)
        for index, line in enumerate(lines):
            draw.text((left, top + index * _LEADING), before if index == row else line, ink, font)
        draw.text((start, top + row * _LEADING), mark, ink, font)
        draw.text((start + font.getlength(marks[1]), top + row * _LEADING), after, ink, font)
        return image_of(np.array(picture))

    return [page(mark) for mark in marks]


def changes(count: int, seed: int) -> Iterator[tuple[str, Tensor, Tensor]]:
    """So many of each kind of change, each with its test and its reference."""
    random = np.random.default_rng(seed)
    for kind in KINDS:
        for _ in range(count):
            test, reference = _change(kind, random)
            yield kind, test, reference
