"""Descent on the default model's parameters."""

from collections.abc import Callable, Collection
from typing import Any

import torch
from scipy.optimize import brentq
from torch import Tensor

from metrics.calibration.config import Config
from metrics.calibration.measured import Candidate
from metrics.calibration.objective import Objective
from ptorch_ptf.models import PTF1


def _descend(cost: Callable[[Tensor], Tensor], start: Tensor, basis: Tensor, steps: int) -> Tensor:
    """Minimise by L-BFGS, moving along the columns of ``basis``."""
    moves = torch.zeros_like(start, requires_grad=True)
    optimiser = torch.optim.LBFGS([moves], max_iter=steps, line_search_fn="strong_wolfe")

    def evaluate() -> Tensor:
        optimiser.zero_grad()
        value = cost(start + basis @ moves)
        value.backward()
        return value.detach()

    optimiser.step(evaluate)
    return start + basis @ moves.detach()


class Fitter:
    """Fits first to the thresholds alone, then from there to everything. Nothing is random."""

    def __init__(self, config: Config, objective: Objective) -> None:
        self._config, self._objective = config, objective
        self._free = [name for name in config.start if name not in config.fixed]
        origin = torch.zeros(len(self._free), dtype=torch.float64)
        self._point = _descend(self._threshold_cost, origin, self._basis(origin), config.steps)
        self._directions = self._basis(self._point)

    def _values(self, point: Tensor) -> dict[str, Any]:
        """Zero is the starting values. Positive parameters move by factors, the rest by steps.

        The limit on a move keeps a long trial step of the line search from overflowing.
        """
        values: dict[str, Any] = self._config.start
        for name, move in zip(self._free, point.clamp(-5, 5), strict=True):
            values[name] = values[name] + move if name in PTF1.signed else values[name] * move.exp()
        return values

    def _candidate(self, point: Tensor) -> Candidate:
        return Candidate(PTF1(**self._values(point)))

    def _threshold_cost(self, point: Tensor) -> Tensor:
        residuals = self._objective.threshold_residuals(self._candidate(point))
        return residuals.square().sum() + self._config.weights["prior"] * point.square().sum()

    def _basis(self, point: Tensor) -> Tensor:
        """Directions in which the thresholds' cost is about equally steep (Gauss-Newton)."""
        unit = torch.eye(len(point), dtype=point.dtype)
        here, *nearby = (
            self._objective.threshold_residuals(self._candidate(point + 0.01 * step)).double()
            for step in (0, *unit)
        )
        slopes = (torch.stack(nearby) - here) / 0.01
        return torch.linalg.cholesky(2 * slopes @ slopes.T + unit).inverse().T

    def fit(self, scenes: Collection[str]) -> dict[str, float]:
        """Parameters that have seen the ratings of these scenes and no others."""

        def cost(point: Tensor) -> Tensor:
            ranking = self._objective.ranking_cost(self._candidate(point), scenes)
            return self._threshold_cost(point) + ranking

        point = _descend(cost, self._point, self._directions, self._config.steps)
        values = {name: float(value) for name, value in self._values(point).items()}
        return values | anchors(self._objective, values)


def anchors(objective: Objective, values: dict[str, float]) -> dict[str, float]:
    """The scale at which JPEGs at one JND read 1, and the corner for a lossless peak of 1."""

    def excess(corner: float) -> float:
        return objective.lossless_peak(Candidate(PTF1(**values | {"search_corner": corner}))) - 1

    return {
        "scale": values["scale"] / objective.one_jnd(Candidate(PTF1(**values))),
        "search_corner": float(brentq(excess, 0.1, 1000, rtol=1e-5)),
    }
