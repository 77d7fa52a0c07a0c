"""Rank correlation: as a number, with a confidence interval, and as a smooth cost."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

Values = np.ndarray[Any, Any]

_KNOTS, _SOFTNESS = 40, 0.08  # A smooth rank counts the quantiles below a value, by sigmoids.
_LEAST_SCENES = 5  # With fewer, a bootstrap draws pairs and not scenes.


def ranks_of(values: Values | Sequence[float]) -> Values:
    """Ranks from 1. Equal values share the mean of theirs."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - (counts - 1) / 2)[inverse]


def srocc(first: Values, second: Values) -> float:
    """Spearman's rank correlation, or 0 if either side has only one value."""
    if np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(ranks_of(first), ranks_of(second))[0, 1])


def bootstrap_draws(scenes: Sequence[str], count: int) -> list[Values]:
    """The indices of so many resamplings. Whole scenes are drawn, whose pairs share errors."""
    labels = np.array(scenes) if len(set(scenes)) >= _LEAST_SCENES else np.arange(len(scenes))
    members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    picks = np.random.default_rng(0).integers(len(members), size=(count, len(members)))
    return [np.concatenate([members[index] for index in row]) for row in picks]


def central_interval(draws: Values) -> tuple[float, float]:
    """The central 95% of bootstrap draws."""
    low, high = np.nanpercentile(draws, [2.5, 97.5])
    return float(low), float(high)


def _standardised(values: Tensor) -> Tensor:
    return (values - values.mean()) / values.std()


def rank_residuals(scores: Tensor, wanted: Values | Sequence[float]) -> Tensor:
    """Residuals whose squares add up to a smooth stand-in for 1 - SROCC, in hundredths."""
    scores = _standardised(scores)
    knots = scores.sort().values[(torch.arange(_KNOTS) + 0.5).mul(len(scores) / _KNOTS).long()]
    ours = ((scores[:, None] - knots) / _SOFTNESS).sigmoid().mean(1)
    theirs = torch.from_numpy(ranks_of(wanted)).float()
    return (_standardised(ours) - _standardised(theirs)) * math.sqrt(50 / len(scores))
