"""Fitting with whole scenes held out, to tell how well a fit serves pictures that it never saw."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch

from ptorch_ptf.fitting.problem import Problem, Step
from ptorch_ptf.fitting.ranks import Values, bootstrap_draws, central_interval, ranks_of, srocc
from ptorch_ptf.nn import Learnable, ThresholdModel

_DRAWS = 1000
_FAR = 0.5  # A rating is named if its rank differs from both models' by this share of all ranks.


class Estimate(NamedTuple):
    """A value, and its 95% confidence interval."""

    value: float
    low: float
    high: float


class Validated(NamedTuple):
    """The model that was fitted to all pairs, and what held-out scenes say of such fits.

    Attributes:
        model: That model.
        held_out: Each pair's distortion by a fit that saw nothing of its scene.
        before: The rank correlation of the ratings with the model at the start.
        after: That with ``held_out``.
        gain: The difference of the two, over the same resamplings of the scenes.
        outliers: The pairs whose ratings are far from both models' scores, the farthest first.
    """

    model: Learnable | ThresholdModel
    held_out: Values
    before: Estimate
    after: Estimate
    gain: Estimate
    outliers: list[int]


def _estimates(problem: Problem, after: Values, scenes: Sequence[str]) -> list[Estimate]:
    def correlations(chosen: Values) -> list[float]:
        old, new = (srocc(x[chosen], problem.badness[chosen]) for x in (problem.before, after))
        return [old, new, new - old]

    drawn = np.array(list(map(correlations, bootstrap_draws(scenes, _DRAWS))))
    whole = correlations(np.arange(len(scenes)))
    return [Estimate(x, *central_interval(d)) for x, d in zip(whole, drawn.T, strict=True)]


def _outliers(problem: Problem, after: Values) -> list[int]:
    rated = ranks_of(problem.badness)
    gaps = np.minimum(*(np.abs(ranks_of(each) - rated) for each in (problem.before, after)))
    return [int(index) for index in np.argsort(-gaps) if gaps[index] > _FAR * len(rated)]


def validated(problem: Problem, scenes: Sequence[str], folds: int) -> Iterator[Step | Validated]:
    """Deal the scenes to the folds, score each fold by a fit to the others, and then fit all."""
    fold_of = np.unique(scenes, return_inverse=True)[1] % folds
    held_out = np.empty(len(scenes))
    for fold in range(folds + 1):  # No scene is in the last.
        task = f"Fold {fold + 1} of {folds}" if fold < folds else "Fitting all"
        for done, total, point in problem.solve(np.flatnonzero(fold_of != fold)):  # noqa: B007
            yield Step(task, done, total)
        model, unseen = problem.model_at(point), np.flatnonzero(fold_of == fold).tolist()
        for done, index in enumerate(unseen, 1):
            test, reference, viewing = problem.cases[index]
            with torch.no_grad():
                held_out[index] = model(test, reference, viewing=viewing).item()
            yield Step(f"Checking fold {fold + 1}", done, len(unseen))
    before, after, gain = _estimates(problem, held_out, scenes)
    yield Validated(model, held_out, before, after, gain, _outliers(problem, held_out))
