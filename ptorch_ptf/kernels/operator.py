"""The readings as one torch operator, which runs a fused kernel wherever there is one.

The operator computes the gradient along with the distortion, and its backward pass only scales
that. Whatever needs more of the model, such as a second derivative, gets the plain model. A loss
may name a steering model, whose derivatives then take the place of its own. Both then run plainly.

It also serves every model under ``torch.compile`` once image sizes vary. With symbolic sizes,
Inductor spends many minutes on the pyramid's index arithmetic, and it does not look into this.
"""

from functools import lru_cache, partial
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from ptorch_ptf._core.constants import Constants, building
from ptorch_ptf._core.inputs import as_float, working_dtype
from ptorch_ptf._core.modes import in_plain_thread, is_ordinary, is_transformed
from ptorch_ptf._observer import OBSERVERS, Observer, Readings, get_observer
from ptorch_ptf.kernels.backends import Kernel, backend_for, checked_kernel
from ptorch_ptf.kernels.geometry import Geometry, Outputs, Request
from ptorch_ptf.kernels.table import EOTFS, flat_tables
from ptorch_ptf.viewing import ColorSpace, Viewing

_VALUE_TOLERANCE, _GRADIENT_TOLERANCE = 1e-4, 1e-3
_PROBE_SHAPE, _PROBE_PPD = (2, 3, 19, 37), 8  # Several blocks, ragged sides and three levels.


@lru_cache(maxsize=64)
def _tables(observer: Observer) -> Constants:
    def build() -> Constants:
        with building():
            return Constants(**flat_tables(observer.model, observer.viewing))

    return in_plain_thread(build)


def _fused(
    kernel: Kernel,
    observer: Observer,
    test: Tensor,
    reference: Tensor,
    with_terms: bool,
    with_gradient: bool,
) -> Outputs:
    is_grey = test.shape[1] == 1
    table = _tables(observer).on(test.device, torch.float32)["grey" if is_grey else "rgb"]
    eotf = EOTFS[observer.viewing.color_space]
    request = Request(table, eotf, observer.levels, with_terms, with_gradient)
    test, reference = (x.detach().expand(-1, 3, -1, -1).contiguous() for x in (test, reference))
    outputs = kernel(test, reference, request)
    if with_gradient and is_grey:
        return outputs._replace(gradient=outputs.gradient.sum(1, keepdim=True))
    return outputs


def _check(color_space: ColorSpace, device: torch.device, kernel: Kernel) -> None:
    """Raise an error unless the kernel agrees with the plain model on a small input."""

    def compare() -> None:
        observer = get_observer("ptf-3", Viewing(ppd=_PROBE_PPD, color_space=color_space))
        shape, generator = (2, *_PROBE_SHAPE), torch.Generator().manual_seed(0)
        reference, other = torch.rand(shape, generator=generator, dtype=torch.float32).to(device)
        test = reference.lerp(1.5 * other - 0.25, 0.3).requires_grad_()
        plain = observer.readings(test, reference, with_terms=True)
        (gradient,) = torch.autograd.grad(plain.distortion.sum(), test)
        found = _fused(kernel, observer, test, reference, True, True)
        terms = Geometry(*_PROBE_SHAPE[2:], observer.levels).grids(found.terms)
        for name, ours, expected, tolerance in (
            ("distortion", found.distortion, plain.distortion, _VALUE_TOLERANCE),
            ("gradient", found.gradient, gradient, _GRADIENT_TOLERANCE),
            *(("map", *both, _GRADIENT_TOLERANCE) for both in zip(terms, plain.terms, strict=True)),
        ):
            error = ((ours - expected).norm() / expected.norm()).item()
            if not error <= tolerance:
                raise ArithmeticError(f"its {name} differs from the plain model's by {error:.1g}")

    in_plain_thread(compare)


def kernel_for(observer: Observer, test: Tensor, reference: Tensor) -> Kernel | None:
    """The fused kernel for this model and these images, if there is one that passed its check."""
    if observer.kernel is None or working_dtype(test, reference) != torch.float32:
        return None
    space = observer.viewing.color_space
    return checked_kernel(test.device, EOTFS[space], partial(_check, space, test.device))


def _is_differentiated(test: Tensor) -> bool:
    if is_transformed() or (test.requires_grad and torch.is_grad_enabled()):
        return True
    return not torch.compiler.is_compiling() and forward_ad.unpack_dual(test).tangent is not None


def _plain(
    observer: Observer,
    test: Tensor,
    reference: Tensor,
    steering: Observer | None,
    with_terms: bool = False,
) -> Readings:
    if steering is None or not _is_differentiated(test):
        return observer.readings(test, reference, with_terms=with_terms)
    value = observer.readings(test.detach(), reference).distortion
    surrogate = steering.readings(test, reference).distortion
    return Readings(value + (surrogate - surrogate.detach()), [])


# These calls do what ``torch.library.custom_op`` does, without its import of the compiler.
_NAME = "ptorch_ptf::readings"
torch.library.define(
    _NAME,
    "(Tensor test, Tensor reference, str handle, bool with_terms, bool with_gradient,"
    " str steering_handle) -> (Tensor, Tensor, Tensor)",
)


def _compute(
    test: Tensor,
    reference: Tensor,
    handle: str,
    with_terms: bool,
    with_gradient: bool,
    steering_handle: str,
) -> tuple[Tensor, ...]:
    observer, steering = OBSERVERS[handle], OBSERVERS.get(steering_handle)
    if steering is None and (kernel := kernel_for(observer, test, reference)):
        outputs = _fused(kernel, observer, test, reference, with_terms, with_gradient)
        distortion, terms, gradient = outputs
    else:
        # Autograd is switched off inside an operator, and leaving inference mode switches it on.
        with torch.inference_mode(False), torch.set_grad_enabled(with_gradient):
            test = test.detach().requires_grad_(with_gradient)
            distortion = _plain(observer, test, reference, steering).distortion
            if with_gradient:
                (gradient,) = torch.autograd.grad(distortion.sum(), test)
        terms = distortion.new_empty(len(test), 0)
    gradient = gradient.contiguous() if with_gradient else distortion.new_empty(0)
    return distortion.detach(), terms, gradient


def _shapes(
    test: Tensor,
    reference: Tensor,
    handle: str,
    with_terms: bool,
    with_gradient: bool,
    steering_handle: str,
) -> tuple[Tensor, ...]:
    count, _, height, width = test.shape
    cells = Geometry(height, width, OBSERVERS[handle].levels).cell_count if with_terms else 0
    shapes = (count,), (count, cells), test.shape if with_gradient else (0,)
    return tuple(test.new_empty(shape, dtype=working_dtype(test, reference)) for shape in shapes)


def _keep(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
    ctx.observer = OBSERVERS[inputs[5] or inputs[2]]
    ctx.save_for_backward(*inputs[:2], output[2])
    ctx.set_materialize_grads(False)


def _backward(ctx: Any, upstream: Tensor | None, *_: Tensor | None) -> tuple[Tensor | None, ...]:
    test, reference, gradient = ctx.saved_tensors
    if upstream is None:
        gradient = None
    elif torch.is_grad_enabled():  # The gradient itself is to be differentiated.
        distortion = ctx.observer.readings(test, reference).distortion
        (gradient,) = torch.autograd.grad(distortion, test, upstream, create_graph=True)
    else:
        gradient = upstream[:, None, None, None] * gradient
    return gradient, None, None, None, None, None


torch.library.impl(_NAME, "default", _compute)
torch.library.register_fake(_NAME, _shapes)
torch.library.register_autograd(_NAME, _backward, setup_context=_keep)


def _size_is_symbolic(image: Tensor) -> bool:
    from torch.fx.experimental.symbolic_shapes import has_static_value

    return not (has_static_value(image.shape[-2]) and has_static_value(image.shape[-1]))


def takes_operator(observer: Observer, test: Tensor, reference: Tensor, with_terms: bool) -> bool:
    """Whether the operator can give these readings, and is the better way to them."""
    if is_transformed() or (with_terms and test.requires_grad and torch.is_grad_enabled()):
        return False
    if torch.compiler.is_compiling():
        is_fused = observer.kernel is not None and backend_for(test.device) != "plain"
        # An exported program has to run without this library, so it gets the plain model.
        is_fused = is_fused and not torch.compiler.is_exporting()
        return not with_terms and (is_fused or _size_is_symbolic(test))
    if not (is_ordinary(test) and is_ordinary(reference)):
        return False
    if forward_ad.unpack_dual(test).tangent is not None:
        return False
    return kernel_for(observer, test, reference) is not None


def readings(
    observer: Observer,
    test: Tensor,
    reference: Tensor,
    *,
    with_terms: bool = False,
    steering: Observer | None = None,
) -> Readings:
    """:meth:`Observer.readings` by the fastest way. One reference may serve a batch of tests.

    With ``steering``, the distortion has that model's derivatives, and there are no terms.
    """
    if not takes_operator(observer, test, reference, with_terms):
        return _plain(observer, test, reference, steering, with_terms)
    dtype = working_dtype(test, reference)
    test, reference = (
        as_float(image, dtype) if image.is_floating_point() else image
        for image in (test, reference.detach())
    )
    with_gradient = test.requires_grad and torch.is_grad_enabled()
    distortion, terms, _ = torch.ops.ptorch_ptf.readings(
        test,
        reference,
        observer.handle,
        with_terms,
        with_gradient,
        steering.handle if steering else "",
    )
    if not with_terms:
        return Readings(distortion, [])
    return Readings(
        distortion, Geometry(test.shape[2], test.shape[3], observer.levels).grids(terms)
    )
