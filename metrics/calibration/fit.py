"""Least squares on a model's parameters, by the method of Levenberg and Marquardt."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.func import grad_and_value, jvp, vmap

from metrics.calibration.config import Config
from metrics.calibration.evidence import Evidence
from metrics.calibration.samples import Sample, ScoreName, log_score

_BATCH = 128
_LONGEST_STEP = 0.7  # In any one coordinate.
_SETTLED = 0.02  # A step that lowers the cost by less than this is the last.


class Measured(NamedTuple):
    """A body of evidence, with the samples of its cases for each score."""

    evidence: Evidence
    samples: Mapping[ScoreName, list[Sample]]


class _Batch(NamedTuple):
    score: ScoreName
    ppd: float
    cells: Tensor
    places: Tensor  # Of its scores, in the vector of all.


def _batches(measured: Sequence[Measured]) -> Iterator[_Batch]:
    alike: dict[tuple[ScoreName, float], list[tuple[int, Tensor]]] = defaultdict(list)
    every = ((r, sample) for each in measured for r, row in each.samples.items() for sample in row)
    for place, (score, sample) in enumerate(every):
        alike[score, sample.ppd].append((place, sample.cells))
    for (score, ppd), members in alike.items():
        for start in range(0, len(members), _BATCH):
            places, cells = zip(*members[start : start + _BATCH], strict=True)
            yield _Batch(score, ppd, torch.stack(cells), torch.tensor(places))


class Fitter:
    """Fits the parameters that the config starts. Nothing is random.

    A point holds one move for each of them, and zero is the config's start. Positive parameters
    move by factors, and signed ones by steps.
    """

    def __init__(self, config: Config, measured: Sequence[Measured]) -> None:
        self._config, self._measured = config, measured
        self._batches = list(_batches(measured))
        every = (sample for each in measured for row in each.samples.values() for sample in row)
        self._offsets = torch.tensor([sample.offset for sample in every])
        limits = [
            [self._move(name, limit) for limit in config.limits.get(name, ())] or [-9, 9]
            for name in config.start
        ]
        self._lowest, self._highest = torch.tensor(limits).T

    def _move(self, name: str, value: float) -> float:
        start = self._config.start[name]
        return value - start if name in self._config.kind.signed else math.log(value / start)

    def values(self, point: Tensor) -> dict[str, Any]:
        """The fitted parameters at a point, as tensors."""
        return {
            name: start + move if name in self._config.kind.signed else start * move.exp()
            for (name, start), move in zip(self._config.start.items(), point.unbind(), strict=True)
        }

    def _log_score(self, point: Tensor, cells: Tensor, *, batch: _Batch) -> Tensor:
        return log_score(self._config.kind(**self.values(point)), batch.score, cells, batch.ppd)

    def _linearised(self, point: Tensor) -> tuple[Tensor, Tensor]:
        """All the log scores, and the gradient of each."""
        count = len(self._offsets)
        logs, slopes = torch.empty(count), torch.empty(count, len(point))
        for batch in self._batches:
            each = vmap(grad_and_value(partial(self._log_score, batch=batch)), (None, 0))
            slopes[batch.places], logs[batch.places] = each(point, batch.cells)
        return logs + self._offsets, slopes

    def _by_evidence(self, logs: Tensor) -> dict[str, dict[ScoreName, Tensor]]:
        sizes = [len(row) for each in self._measured for row in each.samples.values()]
        parts = iter(logs.split(sizes))
        return {e.evidence.name: {r: next(parts) for r in e.samples} for e in self._measured}

    def _residuals(self, logs: Tensor, held_out: Collection[str]) -> Tensor:
        scores, weights = self._by_evidence(logs), self._config.weights
        return torch.cat(
            [
                evidence.residuals(scores[evidence.name], held_out) * weights[evidence.name] ** 0.5
                for evidence, _ in self._measured
            ]
        )

    def _normal_equations(
        self, point: Tensor, held_out: Collection[str]
    ) -> tuple[float, Tensor, Tensor]:
        """The cost, half its gradient, and the Gauss-Newton approximation of half its Hessian."""
        logs, slopes = self._linearised(point)
        residuals_of = partial(self._residuals, held_out=held_out)
        jacobian = vmap(lambda column: jvp(residuals_of, (logs,), (column,))[1])(slopes.T).double()
        residuals, prior = residuals_of(logs).double(), self._config.weights["prior"]
        return (
            float(residuals @ residuals + prior * point @ point),
            jacobian @ residuals + prior * point,
            jacobian @ jacobian.T + prior * torch.eye(len(point)),
        )

    def fit(self, held_out: Collection[str] = ()) -> Tensor:
        """The best point found without the ratings of these scenes."""
        point, damping = torch.zeros(len(self._config.start)), 4.0
        cost, gradient, hessian = self._normal_equations(point, held_out)
        for _ in range(self._config.steps):
            held = torch.where(gradient > 0, point <= self._lowest, point >= self._highest)
            while True:
                step = torch.linalg.solve(hessian + torch.diag(damping + 1e9 * held), -gradient)
                if not step.abs().max() > _LONGEST_STEP:
                    break
                damping *= 1.5
            trial = (point + step.float()).clamp(self._lowest, self._highest)
            equations = self._normal_equations(trial, held_out)
            if not equations[0] < cost:
                damping *= 4
                continue
            gain, point, damping = cost - equations[0], trial, damping / 2
            cost, gradient, hessian = equations
            if gain < _SETTLED:
                break
        return point

    def fitted(self, held_out: Collection[str] = ()) -> dict[str, Any]:
        """The parameters' values at that point."""
        return {name: float(value) for name, value in self.values(self.fit(held_out)).items()}
