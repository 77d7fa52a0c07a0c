"""The ratings against the distortion, before and after a fit, as a picture."""

import math

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ptorch_ptf.fitting.ranks import Values

_SIDE, _MARGIN, _TOP = 420, 64, 40  # Of a panel's plot, beside and below it, and above it.
_ZOOM = 2  # It is drawn so many times as large, and reduced, which smooths the dots.
_DOT, _DOT_COLOUR, _GRID_COLOUR = 3, (0, 114, 178, 140), "#ddd"


def _linear_ticks(least: float, most: float) -> list[float]:
    unit = 10 ** math.floor(math.log10((most - least) / 4))
    step = next(unit * each for each in (1, 2, 5, 10) if (most - least) / (unit * each) <= 8)
    return [step * n for n in range(math.ceil(least / step), math.floor(most / step) + 1)]


def _log_ticks(least: float, most: float) -> list[float]:
    factors = (1, 2, 5) if most / least < 1000 else (1,)
    powers = range(math.floor(math.log10(least)), math.ceil(math.log10(most)))
    return [x for power in powers for each in factors if least <= (x := each * 10.0**power) <= most]


def scatter_plots(panels: dict[str, Values], ratings: Values, rating_name: str) -> Image.Image:
    """One titled panel for each set of distortions, all on the same axes."""
    every = np.concatenate(list(panels.values()))
    least, most = every[every > 0].min() / 1.2, every.max() * 1.2  # Zeros lie on the left edge.
    low, high = ratings.min() - 0.05 * np.ptp(ratings), ratings.max() + 0.05 * np.ptp(ratings)
    size = len(panels) * (_SIDE + _MARGIN) + _MARGIN // 2, _TOP + _SIDE + _MARGIN
    picture = Image.new("RGB", (_ZOOM * size[0], _ZOOM * size[1]), "white")
    draw, font = ImageDraw.Draw(picture, "RGBA"), ImageFont.load_default(14 * _ZOOM)
    top, bottom = _ZOOM * _TOP, _ZOOM * (_TOP + _SIDE)

    def text(x: float, y: float, words: str, anchor: str) -> None:
        draw.text((x, y), words, "black", font, anchor)

    def row(rating: float) -> float:
        return bottom - (bottom - top) * (rating - low) / (high - low)

    def column(distortion: float) -> float:
        return _ZOOM * _SIDE * math.log(max(distortion, least) / least) / math.log(most / least)

    for index, (title, distortions) in enumerate(panels.items()):
        left = _ZOOM * (_MARGIN + index * (_SIDE + _MARGIN))
        right, middle = left + _ZOOM * _SIDE, left + _ZOOM * _SIDE / 2
        for tick in _log_ticks(least, most):
            draw.line((left + column(tick), top, left + column(tick), bottom), _GRID_COLOUR, _ZOOM)
            text(left + column(tick), bottom + 6 * _ZOOM, f"{tick:g}", "ma")
        for tick in _linear_ticks(low, high):
            draw.line((left, row(tick), right, row(tick)), _GRID_COLOUR, _ZOOM)
            text(left - 6 * _ZOOM, row(tick), f"{tick:g}", "rm")
        draw.rectangle((left, top, right, bottom), outline="black", width=_ZOOM)
        for distortion, rating in zip(distortions, ratings, strict=True):
            draw.circle((left + column(distortion), row(rating)), _DOT * _ZOOM, _DOT_COLOUR)
        text(middle, top / 2, title, "mm")
        text(
            middle, bottom + 32 * _ZOOM, f"distortion in JND (across), and {rating_name} (up)", "ma"
        )
    return picture.reduce(_ZOOM)
