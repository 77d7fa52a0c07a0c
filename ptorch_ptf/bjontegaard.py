"""The Bjøntegaard difference in bit rate between two rate-distortion curves."""

from collections.abc import Iterable
from typing import SupportsFloat

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]


def _checked(
    rates: Iterable[SupportsFloat], scores: Iterable[SupportsFloat], name: str
) -> tuple[Values, Values]:
    """A curve's scores and log rates, in the order of its rates."""
    across, up = (np.array([float(each) for each in values]) for values in (rates, scores))
    if len(across) != len(up) or len(up) < 2:
        raise ValueError(
            f"{name} has {len(across)} rates and {len(up)} scores. "
            "Give two or more points, with one of each."
        )
    if not (np.isfinite([across, up]).all() and (across > 0).all()):
        raise ValueError(
            f"{name} needs positive rates and finite scores. Leave lossless points out."
        )
    order = across.argsort()
    if abs(np.sign(np.diff(up[order])).sum()) != len(up) - 1:
        raise ValueError(
            f"{name}'s scores neither rise nor fall steadily with its rate. "
            "Leave out the points that are no better than a smaller one."
        )
    return up[order], np.log(across[order])


def _slopes(widths: Values, secants: Values) -> Values:
    """PCHIP's derivative at each point, by Fritsch and Butland's rule for monotonic data."""
    if len(secants) == 1:
        return np.repeat(secants, 2)
    first, second = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    with np.errstate(divide="ignore"):
        inner = (first + second) / (first / secants[:-1] + second / secants[1:])

    def at_end(near: int, far: int) -> float:
        share = widths[near] / (widths[near] + widths[far])
        slope = secants[near] + share * (secants[near] - secants[far])
        return slope if slope * secants[near] > 0 else 0.0

    return np.r_[at_end(0, 1), inner, at_end(-1, -2)]


def _mean(scores: Values, logs: Values, low: float, high: float) -> float:
    """The mean of the PCHIP interpolant from ``low`` to ``high``."""
    if scores[0] > scores[-1]:
        scores, logs = scores[::-1], logs[::-1]
    widths = np.diff(scores)
    secants = np.diff(logs) / widths
    slopes = _slopes(widths, secants)
    square = (3 * secants - 2 * slopes[:-1] - slopes[1:]) / widths
    cube = (slopes[:-1] + slopes[1:] - 2 * secants) / widths**2

    def integral(limit: float) -> float:
        x = (limit - scores[:-1]).clip(0, widths)
        return (x * (logs[:-1] + x * (slopes[:-1] / 2 + x * (square / 3 + x * cube / 4)))).sum()

    return (integral(high) - integral(low)) / (high - low)


def bd_rate(
    anchor_rates: Iterable[SupportsFloat],
    anchor_scores: Iterable[SupportsFloat],
    rates: Iterable[SupportsFloat],
    scores: Iterable[SupportsFloat],
) -> float:
    """By how many per cent a codec's rate exceeds an anchor's at equal score. Negative is smaller.

    As in the JVET's common test conditions, the logarithm of the rate is interpolated over the
    score with PCHIP, and averaged over the range of scores that the curves share. The points may
    come in any order, and a better score may be a higher or a lower one.

    Raises:
        ValueError: If the curves do not overlap, or if one has fewer than two points or is not
            monotonic.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> psnr = [30, 33, 36, 39]
        >>> round(ptf.bd_rate([0.25, 0.5, 1, 2], psnr, [0.2, 0.4, 0.8, 1.6], psnr), 6)
        -20.0
    """
    anchor = _checked(anchor_rates, anchor_scores, "The anchor")
    curve = _checked(rates, scores, "The curve")
    if (anchor[0][0] < anchor[0][-1]) != (curve[0][0] < curve[0][-1]):
        raise ValueError("One curve's scores rise with its rate and the other's fall. Check them.")
    low, high = max(anchor[0].min(), curve[0].min()), min(anchor[0].max(), curve[0].max())
    if low >= high:
        spans = (f"{each.min():.4g} to {each.max():.4g}" for each, _ in (anchor, curve))
        raise ValueError(
            f"The curves do not overlap: their scores run from {' and from '.join(spans)}. "
            "Add settings of a similar quality."
        )
    return float(100 * np.expm1(_mean(*curve, low, high) - _mean(*anchor, low, high)))
