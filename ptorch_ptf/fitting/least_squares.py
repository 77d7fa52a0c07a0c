"""Least squares on a model's parameters, by the method of Levenberg and Marquardt.

The solver moves a point, whose origin is the start. Positive parameters move by factors and the
others by steps, so that one prior and one limit on the step suit them all. Nothing is random.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import torch
from torch import Tensor
from torch.func import vjp, vmap

_LONGEST_STEP = 0.7  # In any one coordinate.
_SETTLED = 0.02  # A step that lowers the cost by less than this is the last.
_FARTHEST = 9.0  # No coordinate goes further from the start.

Linearised = Callable[[Tensor], tuple[Tensor, Tensor]]
"""From a point to ``n`` log scores, and their ``(n, coordinates)`` gradients."""


class Unknown(NamedTuple):
    """A parameter's first value, whether it moves by factors, and the limits of its values."""

    start: Tensor
    by_factors: bool
    least: float = -math.inf
    most: float = math.inf

    def move_to(self, value: float) -> Tensor:
        """The coordinates at which it has this value."""
        move = (max(value, 0) / self.start).log() if self.by_factors else value - self.start
        return move.flatten().clamp(-_FARTHEST, _FARTHEST)


def values_at(point: Tensor, unknowns: Mapping[str, Unknown]) -> dict[str, Tensor]:
    """Each parameter's value at a point."""
    moves, values = point.split([each.start.numel() for each in unknowns.values()]), {}
    for (name, (start, by_factors, *_)), move in zip(unknowns.items(), moves, strict=True):
        move = move.view(start.shape)
        values[name] = start * move.exp() if by_factors else start + move
    return values


def minimise(
    linearised: Linearised,
    residuals_of: Callable[[Tensor], Tensor],
    unknowns: Mapping[str, Unknown],
    *,
    prior: float,
    steps: int,
) -> Iterator[Tensor]:
    """The best point so far: the start, and then one after each of at most so many steps.

    The cost is the sum of the squared residuals of the log scores, plus ``prior`` times the squared
    distance from the start.
    """
    lowest = torch.cat([each.move_to(each.least) for each in unknowns.values()]).float()
    highest = torch.cat([each.move_to(each.most) for each in unknowns.values()]).float()

    def normal_equations(point: Tensor) -> tuple[float, Tensor, Tensor]:
        """The cost, half its gradient, and the Gauss-Newton approximation of half its Hessian."""
        logs, slopes = linearised(point)
        residuals, transposed = vjp(residuals_of, logs)[:2]
        # The transpose of that linear map multiplies by the residuals' Jacobian.
        times_jacobian = vjp(lambda each: transposed(each)[0], residuals)[1]
        jacobian, residuals = vmap(times_jacobian)(slopes.T)[0].double(), residuals.double()
        cost = float(residuals @ residuals + prior * point @ point)
        return (
            cost if jacobian.isfinite().all() else math.nan,
            jacobian @ residuals + prior * point,
            jacobian @ jacobian.T + prior * torch.eye(len(point)),
        )

    point, damping = torch.zeros_like(lowest), 4.0
    cost, gradient, hessian = normal_equations(point)
    if not math.isfinite(cost):
        raise ValueError(
            "The model's scores have no finite gradient at the start, or are all equal. Check the "
            "pairs, and any stage of your own."
        )
    yield point
    for _ in range(steps):
        is_held = torch.where(gradient > 0, point <= lowest, point >= highest)
        while True:
            step = torch.linalg.solve(hessian + torch.diag(damping + 1e9 * is_held), -gradient)
            if not step.abs().max() > _LONGEST_STEP:
                break
            damping *= 1.5
        candidate = (point + step.float()).clamp(lowest, highest)
        equations = normal_equations(candidate)
        if not equations[0] < cost:
            damping *= 4
            yield point
            continue
        gain, point, damping = cost - equations[0], candidate, damping / 2
        cost, gradient, hessian = equations
        yield point
        if gain < _SETTLED:
            return
