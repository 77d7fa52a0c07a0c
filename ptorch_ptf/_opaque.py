"""The loss as one operator, for ``torch.compile`` once image sizes vary.

With symbolic sizes, Inductor spends many minutes on the pyramid's index arithmetic. An operator
that it does not look into compiles in seconds, serves every size, and runs at eager speed.
"""

from typing import Any

import torch
from torch import Tensor

from ptorch_ptf._inputs import as_float, working_dtype
from ptorch_ptf._observer import OBSERVERS, Observer


def size_is_symbolic(image: Tensor) -> bool:
    """Whether a compiler is tracing for more than one height or width."""
    if not torch.compiler.is_compiling():
        return False
    from torch.fx.experimental.symbolic_shapes import has_static_value

    return not (has_static_value(image.shape[-2]) and has_static_value(image.shape[-1]))


@torch.library.custom_op("ptorch_ptf::distortion", mutates_args=())
def _distortion(
    test: Tensor, reference: Tensor, handle: str, with_gradient: bool
) -> tuple[Tensor, Tensor]:
    """Each image's distortion and, if ``with_gradient`` is set, its gradient."""
    observer = OBSERVERS[handle]
    if not with_gradient:
        return observer.distortion(observer.band_errors(test, reference)), test.new_empty(0)
    # Autograd is switched off inside an operator, and leaving inference mode switches it on.
    with torch.inference_mode(False), torch.enable_grad():
        test = test.detach().requires_grad_()
        values = observer.distortion(observer.band_errors(test, reference))
        (gradient,) = torch.autograd.grad(values.sum(), test)
    return values.detach(), gradient.contiguous()


@_distortion.register_fake
def _(test: Tensor, reference: Tensor, handle: str, with_gradient: bool) -> tuple[Tensor, Tensor]:
    return test.new_empty(test.shape[0]), test.new_empty(test.shape if with_gradient else (0,))


def _keep(ctx: Any, inputs: Any, output: tuple[Tensor, Tensor]) -> None:
    ctx.save_for_backward(output[1])


def _backward(ctx: Any, gradient: Tensor, _: Tensor) -> tuple[Tensor, None, None, None]:
    return gradient[:, None, None, None] * ctx.saved_tensors[0], None, None, None


_distortion.register_autograd(_backward, setup_context=_keep)


def opaque_distortion(observer: Observer, test: Tensor, reference: Tensor) -> Tensor:
    """The ``(B,)`` distortion of checked images, with a first derivative."""
    test = as_float(test, working_dtype(test, reference))
    with_gradient = test.requires_grad and torch.is_grad_enabled()
    return _distortion(test, reference.detach(), observer.handle, with_gradient)[0]
