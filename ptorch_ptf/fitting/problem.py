"""One model and one set of ratings: what is fitted, to which cost, and how scores are found.

A pyramid model is scored from a sample of each pair's cells, which is taken once. Any other model
goes through the pictures again at each step.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.func import functional_call

from ptorch_ptf.fitting.cases import Cases
from ptorch_ptf.fitting.least_squares import Unknown, minimise, values_at
from ptorch_ptf.fitting.ranks import Values, rank_residuals, srocc
from ptorch_ptf.fitting.samples import UNSAMPLED, Sample, SampleBatches, measure
from ptorch_ptf.models.module import AnyModel, ModelModule
from ptorch_ptf.models.pyramid import PyramidModel
from ptorch_ptf.nn import Learnable, ThresholdModel
from ptorch_ptf.nn.options import OptionsModule

LEAST_PAIRS = 5
_STEPS = 12
# The costs of a move from the start, and of a change of the mean log distortion. The first is
# divided by the number of pairs. Both are beside one less the rank correlation, in hundredths.
_PRIOR, _SCALE_WEIGHT = 60.0, 100.0
_MOST_UNKNOWNS = 1000
_LABEL = "fitted"


class Step(NamedTuple):
    """So much of a task is done. A fit may end before its total."""

    task: str
    done: int
    total: int


def _unknowns(module: ModelModule) -> dict[str, Unknown]:
    """The parameters that need a gradient or, if none does, all of them."""
    parameters = dict(module.named_parameters())
    chosen = [name for name, each in parameters.items() if each.requires_grad]
    if not chosen:
        is_pyramid = isinstance(module, Learnable) and isinstance(module.frozen(), PyramidModel)
        chosen = [name for name in parameters if not (is_pyramid and name in UNSAMPLED)]
    unknowns = {}
    for name in chosen:
        path, _, own_name = name.rpartition(".")
        owner, start, least = module.get_submodule(path), parameters[name].detach(), -math.inf
        if isinstance(owner, OptionsModule) and own_name in owner._least:
            start, least = owner._bounded(own_name).detach(), owner._least[own_name]
        unknowns[name] = Unknown(start, least >= 0 and bool((start > 0).all()), least)
    if not 0 < (count := sum(each.start.numel() for each in unknowns.values())) <= _MOST_UNKNOWNS:
        raise ValueError(
            f"The model has {count} values to fit, and this fits from 1 to {_MOST_UNKNOWNS}. Call "
            "requires_grad_() on only some of its parameters, or train it with an optimiser."
        )
    return unknowns


class Problem:
    """Fits a model to any subset of some rated pairs, once :meth:`measure` has run.

    Args:
        model: The start. A module is copied, and stays as it is.
        cases: The pairs.
        badness: Their ratings, with the sign that makes a higher one worse.

    Attributes:
        before: Each pair's distortion at the start.
    """

    def __init__(self, model: AnyModel, cases: Cases, badness: Values) -> None:
        if len(cases) != len(badness):
            raise ValueError(
                f"There are {len(cases)} pairs but {len(badness)} ratings. Rate each once."
            )
        if not np.isfinite(badness).all():
            raise ValueError("A rating is NaN or infinite. Leave its pair out.")
        if len(badness) < LEAST_PAIRS or np.ptp(badness) == 0:
            raise ValueError(f"A fit needs at least {LEAST_PAIRS} pairs, and ratings that differ.")
        module = copy.deepcopy(model) if isinstance(model, ModelModule) else Learnable(model)
        self._module: Any = module
        self._unknowns = _unknowns(self._module.cpu().eval())
        self._module.requires_grad_(False)
        self.cases, self.badness, self.before = cases, badness, np.empty(len(cases))
        self._samples: dict[int, Sample] = {}

    def _pyramid(self) -> PyramidModel[Any] | None:
        """The start, if samples of its cells can stand for the pictures."""
        if not isinstance(self._module, Learnable) or self._unknowns.keys() & UNSAMPLED:
            return None
        return start if isinstance(start := self._module.frozen(), PyramidModel) else None

    def measure(self) -> Iterator[Step]:
        """Read and score every pair."""
        pyramid = self._pyramid()
        for index in range(len(self.cases)):
            case = self.cases[index]
            with torch.no_grad():
                self.before[index] = self._module(
                    case.test, case.reference, viewing=case.viewing
                ).item()
            if pyramid is not None and self.before[index] > 0:
                (self._samples[index],) = measure([case], ["distortion"], pyramid)["distortion"]
            yield Step("Reading", index + 1, len(self.cases))

    def check_direction(self, mend: str) -> None:
        """Refuse ratings that clearly call those pairs better which the model calls worse."""
        correlation = srocc(self.before, self.badness)
        if correlation < -min(0.7, 2.5 / math.sqrt(len(self.before) - 1)):
            raise ValueError(
                f"The ratings run against the model: their rank correlation is {correlation:.2f}, "
                f"so the more damaged pictures are rated as the better ones. {mend}"
            )

    def _exactly(self, chosen: Values, point: Tensor) -> tuple[Tensor, Tensor]:
        point, logs, slopes = point.detach().requires_grad_(), [], []
        for test, reference, viewing in map(self.cases.__getitem__, chosen.tolist()):
            values, options = values_at(point, self._unknowns), {"viewing": viewing}
            log = functional_call(self._module, values, (test, reference), options)[0].log()
            is_used = log.requires_grad  # A stage of the user's may ignore its parameter.
            slopes.append(
                torch.autograd.grad(log, point)[0] if is_used else torch.zeros_like(point)
            )
            logs.append(log.item())
        return torch.tensor(logs, dtype=point.dtype), torch.stack(slopes)

    def solve(self, subset: Values) -> Iterator[tuple[int, int, Tensor]]:
        """The steps done, the most that there will be, and the best point so far."""
        chosen = subset[self.before[subset] > 0]  # No parameter changes an identical pair's rank.
        if len(chosen) < 3 or np.ptp(self.badness[chosen]) == 0:
            raise ValueError("Too few pairs differ from their references, or in their ratings.")
        linearised = partial(self._exactly, chosen)
        if self._samples:
            batches = SampleBatches([("distortion", self._samples[index]) for index in chosen])
            linearised = partial(
                batches.linearised, lambda x: self._module._with(values_at(x, self._unknowns))
            )
        scale = float(np.log(self.before[chosen]).mean())

        def residuals(logs: Tensor) -> Tensor:
            drift = math.sqrt(_SCALE_WEIGHT) * (logs.mean() - scale)  # Ranks leave the scale free.
            return torch.cat([rank_residuals(logs, self.badness[chosen]), drift[None]])

        prior = _PRIOR / len(chosen)
        points = minimise(linearised, residuals, self._unknowns, prior=prior, steps=_STEPS)
        return ((done, _STEPS, point) for done, point in enumerate(points))

    def model_at(self, point: Tensor) -> Learnable | ThresholdModel:
        """A frozen module with the values of a point, which is never cited as a released model."""
        module = copy.deepcopy(self._module)
        for name, value in values_at(point, self._unknowns).items():
            module.get_parameter(name).copy_(value)
        if isinstance(module, Learnable):
            return Learnable(replace(module.frozen(), label=_LABEL))
        module._label = _LABEL
        return module
