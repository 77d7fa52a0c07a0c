"""Rate curves under the peers' metrics: BD-rates image by image, and plots of their means."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from torch import Tensor

import ptorch_ptf as ptf
from metrics.peers import distance, peer_score
from ptorch_ptf import Viewing

PEER_METRICS = ("SSIMULACRA2", "Butteraugli", "ColorVideoVDP")
Curve = Sequence[tuple[float, float]]
"""Points of a rate and a distance from the perfect score."""


class Point(NamedTuple):
    """One file: its bits per pixel, and each metric's score."""

    bpp: float
    scores: Mapping[str, float]


Modes = Sequence[Sequence[Point]]
"""One image in one codec: for each of its modes, a point for each setting."""


def scored_point(
    size: int, test: Tensor, reference: Tensor, metrics: Sequence[str] = PEER_METRICS
) -> Point:
    """The point of a file of ``size`` bytes that decodes to ``test``."""
    scores = {name: peer_score(name, test, reference, Viewing()) for name in metrics}
    return Point(8 * size / reference[0].numel(), scores)


def _curves(modes: Modes, metric: str) -> list[Curve]:
    return [[(p.bpp, distance(metric, p.scores[metric])) for p in points] for points in modes]


def envelope(curves: Sequence[Curve], span: Sequence[float]) -> Curve:
    """The least rate of any curve, at each distortion of the span that one of them reaches."""
    logs = [np.log(sorted((d, r) for r, d in curve)).T for curve in curves]
    grid = np.linspace(np.log(min(span)), np.log(max(span)), 256)
    rates = np.min([np.interp(grid, d, r, left=np.inf, right=np.inf) for d, r in logs], 0)
    return [(np.exp(r), np.exp(d)) for r, d in zip(rates, grid, strict=True) if r < np.inf]


def bd_rate(curve: Curve, anchor: Curve) -> float | None:
    """The library's BD-rate over the log of the distance, as a fraction, if the curves overlap."""
    try:
        (rates, distances), (anchors, theirs) = (np.array(each).T for each in (curve, anchor))
        return ptf.bd_rate(anchors, np.log(theirs), rates, np.log(distances)) / 100
    except ValueError:
        return None


def _mean_gap(curve: Curve, anchor: Curve) -> float | None:
    """The BD-rate of two envelopes. They share their distances, and need not be monotonic."""
    theirs = {there: rate for rate, there in anchor}
    logs = [np.log(rate / theirs[there]) for rate, there in curve if there in theirs]
    return float(np.expm1(np.mean(logs))) if len(logs) > 1 else None


def bd_rates(
    codec: Sequence[Modes], anchor: Sequence[Modes], within: Sequence[Modes], metric: str
) -> list[float]:
    """Each image's BD-rate, if it has one, over the range of quality that ``within`` spans."""
    found = []
    for *pair, range_modes in zip(codec, anchor, within, strict=True):
        span = [d for curve in _curves(range_modes, metric) for _, d in curve]
        found.append(_mean_gap(*(envelope(_curves(modes, metric), span) for modes in pair)))
    return [rate for rate in found if rate is not None]


def rate_gap(point: Point, line: Sequence[Point], metric: str) -> float:
    """By what fraction a point's rate exceeds a line's at the same quality."""
    distances, rates = np.log(sorted((d, r) for r, d in _curves([line], metric)[0])).T
    there = np.interp(np.log(distance(metric, point.scores[metric])), distances, rates)
    return float(point.bpp / np.exp(there) - 1)


def summary(rates: Sequence[float], images: int) -> str:
    """The mean, and on how many of the images the codec is the smaller."""
    if not rates:
        return "no overlap"
    missing = f"; {images - len(rates)} without overlap" if len(rates) < images else ""
    return f"{fmean(rates):+.1%} ({sum(rate < 0 for rate in rates)} of {len(rates)}{missing})"


def plot(axes: Axes, codecs: Mapping[str, Sequence[Modes]], metric: str) -> None:
    """Each codec's means over the images, setting by setting. A second mode is dashed."""
    for index, (name, images) in enumerate(codecs.items()):
        for mode, lines in enumerate(zip(*images, strict=True)):
            means = np.mean([[(p.bpp, p.scores[metric]) for p in line] for line in lines], 0)
            style, label = (f"C{index}.--", None) if mode else (f"C{index}.-", name)
            axes.plot(*means.T, style, label=label)
    axes.set(xlabel="bits per pixel", ylabel=metric)
    axes.grid(alpha=0.3)
