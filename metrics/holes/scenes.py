"""References drawn at random: photographs, saturated copies of them, plain colours and drawings."""

import colorsys
import string
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

from metrics.people.distortions import Pixels, as_image, as_pixels
from ptorch_ptf.color import RGB_TO_YCBCR

_SIDES = (96, 128, 160, 192, 256, 320, 448)


def random_colour(random: np.random.Generator) -> Pixels:
    """Code values. Half of the colours are saturated, and the rest come from the whole RGB cube."""
    if random.random() < 0.5:
        return random.uniform(0, 255, 3)
    hue, saturation, value = random.uniform((0, 0.75, 0.45), 1)
    return 255 * np.array(colorsys.hsv_to_rgb(hue, saturation, value))


def _crop(photographs: Sequence[Tensor], side: int, random: np.random.Generator) -> Pixels:
    image = photographs[random.integers(len(photographs))].expand(3, -1, -1)
    top, left = (random.integers(size - side + 1) for size in image.shape[1:])
    return as_pixels(image[:, top : top + side, left : left + side])


def _tinted(pixels: Pixels, random: np.random.Generator) -> Pixels:
    """A photograph's shading on a surface of one colour."""
    luma = pixels @ np.array(RGB_TO_YCBCR[0]) + 1
    shading = (luma / np.percentile(luma, 80)) ** random.uniform(0.2, 1)
    return shading[..., None] * random_colour(random)


def _plain(side: int, random: np.random.Generator) -> Pixels:
    """One colour, or half of the time a gentle gradient that starts from it."""
    slope = random.normal(0, 25, 3) * (random.random() < 0.5)
    return random_colour(random) + np.linspace(0, 1, side)[:, None, None] * slope * np.ones(
        (side, 1)
    )


def _drawing(side: int, random: np.random.Generator) -> Pixels:
    def colour() -> tuple[int, ...]:
        return tuple(random_colour(random).astype(int).tolist())

    picture = Image.new("RGB", (side, side), colour())
    draw = ImageDraw.Draw(picture)
    for _ in range(random.integers(2, 9)):
        corners = np.sort(random.integers(side, size=(2, 2)), 0).flatten().tolist()
        (draw.ellipse if random.random() < 0.5 else draw.rectangle)(corners, colour())
    for _ in range(random.integers(4)):
        word = "".join(random.choice(list(string.ascii_letters), 12))
        font = ImageFont.load_default(int(random.integers(12, 28)))
        draw.text(tuple(random.integers(side * 3 // 4, size=2).tolist()), word, colour(), font)
    return np.asarray(picture, float)


def random_scene(photographs: Sequence[Tensor], random: np.random.Generator) -> tuple[str, Tensor]:
    """The kind of scene, and a square 8-bit RGB image of that kind."""
    side = int(random.choice(_SIDES))
    kinds = {
        "photograph": lambda: _crop(photographs, side, random),
        "tinted photograph": lambda: _tinted(_crop(photographs, side, random), random),
        "plain colour": lambda: _plain(side, random),
        "drawing": lambda: _drawing(side, random),
    }
    kind = str(random.choice(list(kinds), p=(0.5, 0.25, 0.15, 0.1)))
    return kind, as_image(kinds[kind]())
