"""Fitting a model to several bodies of evidence at once, with the library's least squares."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from metrics.calibration.config import Config
from metrics.calibration.evidence import Evidence
from ptorch_ptf._core.parameters import with_values
from ptorch_ptf.fitting.least_squares import Unknown, minimise, values_at
from ptorch_ptf.fitting.samples import Sample, SampleBatches, ScoreName
from ptorch_ptf.models.pyramid import PyramidModel


class Measured(NamedTuple):
    """A body of evidence, with the samples of its cases for each score."""

    evidence: Evidence
    samples: Mapping[ScoreName, list[Sample]]


class Fitter:
    """Fits the parameters that the config starts."""

    def __init__(self, config: Config, measured: Sequence[Measured]) -> None:
        self._config, self._measured = config, measured
        rows = (row for each in measured for row in each.samples.items())
        self._batches = SampleBatches([(score, sample) for score, row in rows for sample in row])
        self._unknowns = {
            name: Unknown(
                torch.tensor(float(start)),
                name not in config.kind.signed,
                *config.limits.get(name, ()),
            )
            for name, start in config.start.items()
        }

    def _model_at(self, point: Tensor) -> PyramidModel[Any]:
        return with_values(self._config.model_with({}), **values_at(point, self._unknowns))

    def _residuals(self, logs: Tensor, held_out: Collection[str]) -> Tensor:
        sizes = [len(row) for each in self._measured for row in each.samples.values()]
        parts, residuals = iter(logs.split(sizes)), []
        for evidence, samples in self._measured:
            own = evidence.residuals({score: next(parts) for score in samples}, held_out)
            residuals.append(own * self._config.weights[evidence.name] ** 0.5)
        return torch.cat(residuals)

    def fitted(self, held_out: Collection[str] = ()) -> dict[str, Any]:
        """The best values found without the ratings of these scenes."""
        *_, point = minimise(
            partial(self._batches.linearised, self._model_at),
            partial(self._residuals, held_out=held_out),
            self._unknowns,
            prior=self._config.weights["prior"],
            steps=self._config.steps,
        )
        return {name: float(value) for name, value in values_at(point, self._unknowns).items()}
