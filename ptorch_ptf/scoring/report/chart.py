"""Curves as inline SVG."""

import math
from collections.abc import Mapping
from html import escape

from ptorch_ptf._core.text import printable
from ptorch_ptf.scoring.report.rates import Curve

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444")
_LEFT, _RIGHT, _TOP, _BOTTOM = 60, 620, 15, 340


def _ticks(largest: float) -> list[float]:
    """Round steps from zero to at least ``largest``."""
    largest = max(largest, 1e-6)
    unit = 10 ** math.floor(math.log10(largest / 6))
    step = next(unit * factor for factor in (1, 2, 5, 10) if largest / (unit * factor) <= 7)
    return [step * index for index in range(math.ceil(largest / step) + 1)]


def chart(curves: Mapping[str, Curve], across: str, up: str, *, has_dots: bool = True) -> str:
    """One named line for each curve, on axes with these titles that start at zero."""
    places, levels = (_ticks(max(p[axis] for c in curves.values() for p in c)) for axis in (0, 1))

    def x(place: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * place / places[-1], 1)

    def y(level: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * level / levels[-1], 1)

    parts = [
        f'<path class="grid" d="M{x(place)} {_TOP}V{_BOTTOM}"/>'
        f'<text x="{x(place)}" y="{_BOTTOM + 18}" text-anchor="middle">{place:g}</text>'
        for place in places
    ]
    parts += [
        f'<path class="grid" d="M{_LEFT} {y(level)}H{_RIGHT}"/>'
        f'<text x="{_LEFT - 8}" y="{y(level) + 4}" text-anchor="end">{level:g}</text>'
        for level in levels
    ]
    for index, (name, curve) in enumerate(curves.items()):
        colour = _COLOURS[index % len(_COLOURS)]
        line = " ".join(f"{x(place)},{y(level)}" for place, level in curve)
        parts.append(f'<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2"/>')
        for place, level in curve if has_dots else ():
            parts.append(f'<circle cx="{x(place)}" cy="{y(level)}" r="3.5" fill="{colour}"/>')
        parts.append(
            f'<text x="{_RIGHT + 16}" y="{_TOP + 12 + 20 * index}" fill="{colour}">'
            f"&#9679; {escape(printable(name))}</text>"
        )
    return (
        f'<svg viewBox="0 0 820 385" role="img" aria-label="{up} against {across}">'
        f'{"".join(parts)}<text x="340" y="378" text-anchor="middle">{across}</text>'
        '<text transform="translate(16 178) rotate(-90)" text-anchor="middle">'
        f"{up}</text></svg>"
    )
