"""The fastest way to follow the motion of some planes: a CPU's kernel, or else plain operators."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from ptorch_ptf._core.modes import has_dispatch_mode, in_plain_thread, is_eager
from ptorch_ptf.engine.backends import backend_for, checked_kernel
from ptorch_ptf.engine.fused import check_agreement
from ptorch_ptf.kernels.table import RESPONSES
from ptorch_ptf.vision.resampling import PLAIN, Resampler

_TOLERANCE = 1e-4


class _Change(torch.autograd.Function):
    """The kernel's change along a flow. It is linear, so its gradient needs only that flow."""

    @staticmethod
    def forward(ctx: Any, kernel: Any, flow: Tensor, earlier: Tensor, planes: Tensor) -> Tensor:
        ctx.kernel = kernel
        ctx.save_for_backward(flow)
        return kernel.change_along(flow, earlier, planes)

    @staticmethod
    def backward(ctx: Any, slopes: Tensor) -> tuple[Tensor | None, ...]:
        (flow,) = ctx.saved_tensors
        if not torch.is_grad_enabled():
            return None, None, *ctx.kernel.change_gradient(flow, slopes)
        # The gradient itself is to be differentiated.
        inputs = [torch.zeros_like(slopes, requires_grad=True) for _ in range(2)]
        change = PLAIN.change_along(flow, *inputs)
        return None, None, *torch.autograd.grad(change, inputs, slopes, create_graph=True)


def _fused(kernel: Any) -> Resampler:
    return Resampler(kernel.resized, partial(_Change.apply, kernel))


def _results(resampler: Resampler) -> dict[str, Tensor]:
    generator = torch.Generator().manual_seed(0)
    planes = torch.rand(2, 2, 2, 11, 19, generator=generator, dtype=torch.float32)
    flow = resampler.resized(planes[0] - 0.5, (3, 4))
    change = resampler.change_along(flow, *planes.requires_grad_())
    (gradient,) = torch.autograd.grad(change.square().sum(), planes)
    return {"resized flow": flow, "change along a flow": change, "gradient": gradient}


def _check(kernel: Any) -> None:
    """Raise an error unless the kernel agrees with the plain operators on a small input."""

    def compare() -> None:
        expected = _results(PLAIN)
        for name, ours in _results(_fused(kernel)).items():
            check_agreement(name, ours, expected[name], _TOLERANCE)

    in_plain_thread(compare)


def resampler_for(planes: Tensor) -> Resampler:
    """The resampler for these planes, and for the flows that go with them."""
    is_fusable = (
        planes.dtype == torch.float32
        and is_eager(planes)
        and not has_dispatch_mode()
        and backend_for(planes.device) == "numba"
    )
    kernel = is_fusable and checked_kernel(planes.device, RESPONSES, _check, "resampling")
    return _fused(kernel) if kernel else PLAIN
