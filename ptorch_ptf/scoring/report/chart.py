"""Curves as inline SVG."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ptorch_ptf._core.text import html_text

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444")
_DASHES = ("none", "7 3", "2 3", "9 3 2 3")
_LEFT, _RIGHT, _TOP, _BOTTOM = 60, 620, 15, 340
_LEGEND_STEP, _LONGEST_NAME = 19, 28
_MOST_TICKS = 9
POINTS = _RIGHT - _LEFT
"""A line needs no more points than this."""


class Line(NamedTuple):
    """A named curve. With labels, each of its points is marked.

    Lines of one ``family`` have one colour, and differ in their dashes.
    """

    name: str
    points: Sequence[tuple[float, float]]
    labels: Sequence[str] = ()
    family: str = ""


class _Axis(NamedTuple):
    ticks: list[float]
    start: int
    stop: int
    is_logarithmic: bool = False

    def place(self, value: float) -> float:
        values = value, self.ticks[0], self.ticks[-1]
        own, low, high = map(math.log, values) if self.is_logarithmic else values
        return round(self.start + (self.stop - self.start) * (own - low) / (high - low), 1)


def _even_ticks(least: float, most: float) -> list[float]:
    span = max(most - least, 1e-3 * abs(most), 1e-6)
    unit = 10 ** math.floor(math.log10(span / 6))
    step = next(unit * factor for factor in (1, 2, 5, 10) if span / (unit * factor) <= 7)
    first = math.floor(least / step)
    return [step * at for at in range(first, max(math.ceil(most / step), first + 1) + 1)]


def _logarithmic_ticks(least: float, most: float) -> list[float]:
    """The densest round values around these that do not crowd."""
    powers = range(math.floor(math.log10(least)) - 1, math.ceil(math.log10(most)) + 2)
    for factors in ((1, 1.5, 2, 3, 4, 5, 7), (1, 2, 5), (1,)):
        every = [factor * 10.0**power for power in powers for factor in factors]
        low, high = max(x for x in every if x <= least), min(x for x in every if x > most)
        if len(ticks := [x for x in every if low <= x <= high]) <= _MOST_TICKS:
            break
    return ticks


def _grid(across: _Axis, up: _Axis) -> Iterator[str]:
    for tick, x in zip(across.ticks, map(across.place, across.ticks), strict=True):
        yield f'<path class="grid" d="M{x} {_TOP}V{_BOTTOM}"/>'
        yield f'<text x="{x}" y="{_BOTTOM + 18}" text-anchor="middle">{tick:g}</text>'
    for tick, y in zip(up.ticks, map(up.place, up.ticks), strict=True):
        yield f'<path class="grid" d="M{_LEFT} {y}H{_RIGHT}"/>'
        yield f'<text x="{_LEFT - 8}" y="{y + 4}" text-anchor="end">{tick:g}</text>'


def _drawn(lines: Sequence[Line], across: _Axis, up: _Axis) -> Iterator[str]:
    families = [line.family or line.name for line in lines]
    for index, (line, family) in enumerate(zip(lines, families, strict=True)):
        order = list(dict.fromkeys(families)).index(family)
        colour = _COLOURS[order % len(_COLOURS)]
        dashes = _DASHES[(families[:index].count(family) + order // len(_COLOURS)) % len(_DASHES)]
        stroke = f'fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"'
        places = [(across.place(x), up.place(y)) for x, y in line.points]
        path = " ".join(f"{x},{y}" for x, y in places)
        yield f'<polyline points="{path}" {stroke}/>'
        labels = line.labels or [""] * (len(places) == 1)
        shift = 'dx="6" dy="-6"' if order % 2 == 0 else 'dx="-6" dy="14" text-anchor="end"'
        for (x, y), label in zip(places, labels, strict=False):
            yield f'<circle cx="{x}" cy="{y}" r="3.5" fill="{colour}"/>'
            yield f'<text class="label" x="{x}" y="{y}" {shift} fill="{colour}">'
            yield f"{html_text(label)}</text>"
        y = _TOP + 8 + _LEGEND_STEP * index
        name = line.name if len(line.name) <= _LONGEST_NAME else f"…{line.name[-_LONGEST_NAME:]}"
        yield f'<path d="M{_RIGHT + 30} {y}h26" {stroke}/>'
        yield f'<text x="{_RIGHT + 62}" y="{y + 4}" fill="{colour}">{html_text(name)}</text>'


def chart(lines: Sequence[Line], across: str, up: str, *, of_rates: bool = False) -> str:
    """Lines on axes with these titles. Rates lie on a logarithmic axis, and JND start at zero."""
    places, levels = zip(*(point for line in lines for point in line.points), strict=True)
    ticks = (_logarithmic_ticks if of_rates else _even_ticks)(min(places), max(places))
    lowest = 0 if "JND" in up else min(levels)
    axes = (
        _Axis(ticks, _LEFT, _RIGHT, of_rates),
        _Axis(_even_ticks(lowest, max(levels)), _BOTTOM, _TOP),
    )
    height = max(_BOTTOM + 45, 2 * _TOP + _LEGEND_STEP * len(lines))
    return (
        f'<svg viewBox="0 0 900 {height}" role="img" aria-label="{html_text(up)} against {across}">'
        f"{''.join(_grid(*axes))}{''.join(_drawn(lines, *axes))}"
        f'<text x="340" y="378" text-anchor="middle">{across}</text>'
        '<text transform="translate(16 178) rotate(-90)" text-anchor="middle">'
        f"{html_text(up)}</text></svg>"
    )
