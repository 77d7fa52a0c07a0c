"""Rate-distortion curves as inline SVG."""

import math
from collections.abc import Mapping
from html import escape

from ptorch_ptf.evaluation.report.rates import Curve
from ptorch_ptf.evaluation.scoring.rows import printable

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444")
_LEFT, _RIGHT, _TOP, _BOTTOM = 60, 620, 15, 340


def _ticks(largest: float) -> list[float]:
    """Round steps from zero to at least ``largest``."""
    largest = max(largest, 1e-6)
    unit = 10 ** math.floor(math.log10(largest / 6))
    step = next(unit * factor for factor in (1, 2, 5, 10) if largest / (unit * factor) <= 7)
    return [step * index for index in range(math.ceil(largest / step) + 1)]


def chart(curves: Mapping[str, Curve]) -> str:
    """Distortion against bits per pixel, one line for each codec."""
    rates, levels = (_ticks(max(p[axis] for c in curves.values() for p in c)) for axis in (0, 1))

    def x(rate: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * rate / rates[-1], 1)

    def y(level: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * level / levels[-1], 1)

    parts = [
        f'<path class="grid" d="M{x(rate)} {_TOP}V{_BOTTOM}"/>'
        f'<text x="{x(rate)}" y="{_BOTTOM + 18}" text-anchor="middle">{rate:g}</text>'
        for rate in rates
    ]
    parts += [
        f'<path class="grid" d="M{_LEFT} {y(level)}H{_RIGHT}"/>'
        f'<text x="{_LEFT - 8}" y="{y(level) + 4}" text-anchor="end">{level:g}</text>'
        for level in levels
    ]
    for index, (codec, curve) in enumerate(curves.items()):
        colour = _COLOURS[index % len(_COLOURS)]
        line = " ".join(f"{x(rate)},{y(level)}" for rate, level in curve)
        parts.append(f'<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2"/>')
        parts += [f'<circle cx="{x(r)}" cy="{y(d)}" r="3.5" fill="{colour}"/>' for r, d in curve]
        parts.append(
            f'<text x="{_RIGHT + 16}" y="{_TOP + 12 + 20 * index}" fill="{colour}">'
            f"&#9679; {escape(printable(codec))}</text>"
        )
    return (
        '<svg viewBox="0 0 820 385" role="img" aria-label="Rate-distortion curves">'
        f'{"".join(parts)}<text x="340" y="378" text-anchor="middle">bits per pixel</text>'
        '<text transform="translate(16 178) rotate(-90)" text-anchor="middle">'
        "distortion, JND</text></svg>"
    )
