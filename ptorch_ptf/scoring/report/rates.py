"""Rate-distortion curves, and the Bjøntegaard difference between two."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean

import numpy as np

from ptorch_ptf.scoring.pairs import Pair
from ptorch_ptf.scoring.rows import Row

Curve = Sequence[tuple[float, float]]
"""Points of bits per pixel and distortion."""


def bd_rate(curve: Curve, anchor: Curve) -> float | None:
    """How many more bits ``curve`` needs at equal distortion: -0.1 is 10% fewer.

    Curves are straight between their points in log-log axes, and are compared over the range of
    distortion that they share. Without such a range there is no answer.
    """
    logs = [np.log(sorted((d, r) for r, d in c if r > 0 and d > 0)) for c in (curve, anchor)]
    if min(map(len, logs)) < 2:
        return None
    low, high = max(points[0, 0] for points in logs), min(points[-1, 0] for points in logs)
    if low >= high:
        return None
    middles = low + (high - low) * (np.arange(512) + 0.5) / 512
    ours, theirs = (np.interp(middles, points[:, 0], points[:, 1]) for points in logs)
    return math.expm1(float(np.mean(ours - theirs)))


class Curves:
    """Each codec's points, over the references that every group has scored."""

    def __init__(self, results: Iterable[tuple[Pair, Row]]) -> None:
        groups: dict[tuple[str, str], dict[str, list[tuple[float, float]]]] = defaultdict(dict)
        for pair, row in results:
            if row.bpp is not None and row.distortion is not None:
                points = groups[pair.codec, pair.group].setdefault(pair.reference, [])
                points.append((row.bpp, row.distortion))
        self.references = sorted(set.intersection(*map(set, groups.values()))) if groups else []
        # For each codec and reference, one point for each setting.
        self._points: dict[str, dict[str, list[tuple[float, float]]]] = {}
        for (codec, _), group in groups.items():
            for reference in self.references:
                self._points.setdefault(codec, {}).setdefault(reference, []).extend(
                    group[reference]
                )

    @property
    def codecs(self) -> list[str]:
        """The codecs' names, in the order in which they were given."""
        return list(self._points)

    def mean(self, codec: str) -> Curve:
        """Average the references' curves point by point, after sorting each by rate."""
        ranked = zip(*map(sorted, self._points[codec].values()), strict=False)
        return [(fmean(r for r, _ in points), fmean(d for _, d in points)) for points in ranked]

    def bd_rate(self, codec: str, anchor: str) -> float | None:
        """The mean of the references' own BD-rates, where they have one."""
        each = (bd_rate(self._points[codec][r], self._points[anchor][r]) for r in self.references)
        known = [value for value in each if value is not None]
        return fmean(known) if known else None
