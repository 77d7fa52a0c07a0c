"""The usual Minkowski sum over bands, with fewer large temporaries than autograd would make."""

from typing import Any

import torch
from torch import Tensor


class FourthPowers(torch.autograd.Function):
    """``((errors / thresholds) ** 4).sum((1, 2))``, for thresholds that need no gradient."""

    @staticmethod
    def forward(ctx: Any, errors: Tensor, thresholds: Tensor) -> Tensor:
        ctx.save_for_backward(errors, thresholds)
        count = len(errors) if errors.is_cpu else 1  # One image stays in a CPU's cache.
        parts = zip(errors.chunk(count), thresholds.expand_as(errors).chunk(count), strict=True)
        return torch.cat(
            [(error / limit).square_().square_().sum((1, 2)) for error, limit in parts]
        )

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> tuple[Tensor, None]:
        errors, thresholds = ctx.saved_tensors
        slopes = (errors / thresholds).pow_(3).div_(thresholds)
        return slopes.mul_(4 * upstream[0][:, None, None]), None
