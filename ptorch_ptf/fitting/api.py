"""The public function that fits a model."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch

from ptorch_ptf.alignment.display import Conditions
from ptorch_ptf.codecs.settings import on_the_host
from ptorch_ptf.fitting.cases import Cases, indexable
from ptorch_ptf.fitting.problem import Problem
from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.models.module import AnyModel
from ptorch_ptf.models.registry import resolve
from ptorch_ptf.nn import Learnable, ThresholdModel
from ptorch_ptf.viewing import DESKTOP, Viewing


def fit(
    model: AnyModel,
    pairs: Iterable[Any],
    ratings: Iterable[float],
    *,
    lower_is_better: bool = False,
    viewing: Viewing = DESKTOP,
) -> Learnable | ThresholdModel:
    """Fit a model so that its distortion ranks pairs of images as people have rated them.

    Only the order of the ratings matters. The distortion keeps its geometric mean over the pairs,
    and the parameters stay near their first values where the ratings say little. The fit runs on
    the CPU, and holds one pair's pixels at a time. It does not check the result on other scenes, as
    the command ``ptf fit`` does.

    Args:
        model: A name, an instance or a module of ``ptf.nn``, which stays as it is. If some of a
            module's parameters need a gradient, only those are fitted.
        pairs: Each is ``(test, reference)``, as two tensors or two paths.
        ratings: One number for each pair. A higher one is better.
        lower_is_better: Take the ratings the other way, as for DMOS.
        viewing: The conditions under which the pairs were rated.

    Returns:
        A new frozen module on the CPU, for ``model=`` and :func:`save_model`.

    Raises:
        ValueError: A pair is bad, there are too few, or the ratings run against the model.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> grey, noise = torch.full((3, 32, 32), 0.5), torch.randn(3, 32, 32)
        >>> pairs = [(grey + level * noise, grey) for level in (0.01, 0.02, 0.03, 0.04, 0.05)]
        >>> mine = ptf.fit("default", pairs, [5.0, 4.1, 3.5, 2.0, 1.7])
        >>> ptf.compare(*pairs[0], model=mine).model[:7]
        'fitted#'
    """
    values = np.array([float(rating) for rating in ratings])
    conditions = Conditions(viewing, Display() if resolve(model).any_color_space else None)
    change = "Leave out" if lower_is_better else "If a lower rating is better, pass"
    with on_the_host(), torch.enable_grad(), indexable(pairs) as kept:
        problem = Problem(model, Cases(kept, conditions), values if lower_is_better else -values)
        for _ in problem.measure():
            pass
        problem.check_direction(f"{change} lower_is_better=True.")
        *_, (_, _, point) = problem.solve(np.arange(len(values)))
        return problem.model_at(point)
