"""How well a metric's scores follow people's."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ptorch_ptf.fitting.ranks import bootstrap_draws, central_interval

Values = np.ndarray[Any, Any]


class Agreement(NamedTuple):
    """Correlations, with their 95% intervals in the same order."""

    srocc: float
    krocc: float
    plcc: float
    intervals: list[tuple[float, float]]

    def cells(self) -> list[str]:
        """Each correlation with its interval, as text."""
        pairs = zip(self[:3], self.intervals, strict=True)
        return [f"{value:.3f} ({low:.3f} to {high:.3f})" for value, (low, high) in pairs]


def _logistic(x: Values, p: Values) -> Values:
    return p[0] * (special.expit(p[1] * (x - p[2])) - 0.5) + p[3] * x + p[4]


def logistic_fit(predicted: Values, rated: Values) -> Values:
    """The scores after the five-parameter logistic of Sheikh, Sabir and Bovik (2006)."""
    x = (predicted - predicted.mean()) / (predicted.std() or 1)
    fits = [
        optimize.least_squares(
            lambda p: _logistic(x, p) - rated, [np.ptp(rated), slope, np.median(x), 0, rated.mean()]
        )
        for slope in (1, 4)
    ]
    return _logistic(x, min(fits, key=lambda fit: fit.cost).x)


def agreement(
    predicted: Values, rated: Values, scenes: Sequence[str], *, draws: int = 500
) -> Agreement:
    """Correlations of scores that both rise with damage.

    The bootstrap draws whole scenes, whose images share their errors; with fewer than five
    scenes it draws images. The logistic is fitted once.
    """
    fitted = logistic_fit(predicted, rated)

    def correlations(chosen: Values) -> list[float]:
        x, y, z = predicted[chosen], rated[chosen], fitted[chosen]
        if min(np.ptp(x), np.ptp(y), np.ptp(z)) == 0:
            return [np.nan] * 3
        return [stats.spearmanr(x, y)[0], stats.kendalltau(x, y)[0], np.corrcoef(z, y)[0, 1]]

    drawn = np.array([correlations(chosen) for chosen in bootstrap_draws(scenes, draws)])
    srocc, krocc, plcc = map(float, correlations(np.arange(len(rated))))
    return Agreement(srocc, krocc, plcc, [central_interval(column) for column in drawn.T])
