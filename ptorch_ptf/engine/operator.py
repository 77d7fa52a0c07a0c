"""The scores as one torch operator, which runs a fused kernel wherever there is one.

The operator computes the gradient along with the distortion, and its backward pass only scales
that. Whatever needs more of the model, such as a second derivative, gets the plain model.

It also serves every model under ``torch.compile`` once image sizes vary. With symbolic sizes,
Inductor spends many minutes on the pyramid's index arithmetic, and it does not look into this.
"""

from typing import Any, Literal, get_args

import torch
from torch import Tensor

from ptorch_ptf._core.inputs import as_float, working_dtype
from ptorch_ptf._core.modes import has_dispatch_mode, is_eager, is_transformed
from ptorch_ptf.engine.backends import Kernel, backend_for
from ptorch_ptf.engine.evaluator import EVALUATORS, Evaluator, Scores
from ptorch_ptf.engine.fused import fused, kernel_for
from ptorch_ptf.kernels.geometry import Geometry

Reduction = Literal["mean", "rms", "sum", "none"]
REDUCTIONS = get_args(Reduction)


def reduced(values: Tensor, reduction: Reduction) -> Tensor:
    """A batch's values as a loss combines them."""
    if reduction == "none":
        return values
    if reduction == "rms":  # Unlike a square root, the norm has a finite gradient at zero.
        return torch.linalg.vector_norm(values) / len(values) ** 0.5
    return values.mean() if reduction == "mean" else values.sum()


# These calls do what ``torch.library.custom_op`` does, without its import of the compiler.
_NAME = "ptorch_ptf::scores"
torch.library.define(
    _NAME,
    "(Tensor test, Tensor reference, str handle, bool with_terms, bool with_gradient)"
    " -> (Tensor, Tensor, Tensor)",
)


def _compute(
    test: Tensor, reference: Tensor, handle: str, with_terms: bool, with_gradient: bool
) -> tuple[Tensor, ...]:
    evaluator = EVALUATORS[handle]
    if kernel := kernel_for(evaluator, test, reference):
        return tuple(fused(kernel, evaluator, test, reference, with_terms, with_gradient))
    # Autograd is switched off inside an operator, and leaving inference mode switches it on.
    with torch.inference_mode(False), torch.set_grad_enabled(with_gradient):
        test = test.detach().requires_grad_(with_gradient)
        distortion = evaluator.scores(test, reference).distortion
        if with_gradient:
            (gradient,) = torch.autograd.grad(distortion.sum(), test)
    terms = distortion.new_empty(len(test), 0)
    gradient = gradient.contiguous() if with_gradient else distortion.new_empty(0)
    return distortion.detach(), terms, gradient


def _shapes(
    test: Tensor, reference: Tensor, handle: str, with_terms: bool, with_gradient: bool
) -> tuple[Tensor, ...]:
    count, _, height, width = test.shape
    cells = Geometry(height, width, EVALUATORS[handle].levels).cell_count if with_terms else 0
    shapes = (count,), (count, cells), test.shape if with_gradient else (0,)
    return tuple(test.new_empty(shape, dtype=working_dtype(test, reference)) for shape in shapes)


def _keep(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
    ctx.evaluator = EVALUATORS[inputs[2]]
    ctx.save_for_backward(*inputs[:2], output[2])
    ctx.set_materialize_grads(False)


def _test_gradient(ctx: Any, upstream: Tensor, reduction: Reduction = "none") -> Tensor:
    test, reference, gradient = ctx.saved_tensors
    if torch.is_grad_enabled():  # The gradient itself is to be differentiated.
        distortion = reduced(ctx.evaluator.scores(test, reference).distortion, reduction)
        return torch.autograd.grad(distortion, test, upstream, create_graph=True)[0]
    factor = upstream / gradient.shape[0] if reduction == "mean" else upstream.view(-1, 1, 1, 1)
    return gradient * factor


def _backward(ctx: Any, upstream: Tensor | None, *_: Tensor | None) -> tuple[Tensor | None, ...]:
    return None if upstream is None else _test_gradient(ctx, upstream), None, None, None, None


class _Step(torch.autograd.Function):
    """The operator and the loss's reduction as one node, without the dispatcher's round trips."""

    @staticmethod
    def forward(
        ctx: Any, test: Tensor, reference: Tensor, how: tuple[Kernel, Evaluator, Reduction]
    ) -> Tensor:
        kernel, ctx.evaluator, ctx.reduction = how
        distortion, _, gradient = fused(kernel, ctx.evaluator, test, reference, False, True)
        ctx.save_for_backward(test, reference, gradient)
        return reduced(distortion, ctx.reduction)

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> tuple[Tensor | None, ...]:
        return _test_gradient(ctx, upstream[0], ctx.reduction), None, None


torch.library.impl(_NAME, "default", _compute)
torch.library.register_fake(_NAME, _shapes)
torch.library.register_autograd(_NAME, _backward, setup_context=_keep)


def _size_is_symbolic(image: Tensor) -> bool:
    from torch.fx.experimental.symbolic_shapes import has_static_value

    return not (has_static_value(image.shape[-2]) and has_static_value(image.shape[-1]))


def takes_operator(evaluator: Evaluator, test: Tensor, reference: Tensor, with_terms: bool) -> bool:
    """Whether the operator can give these scores, and is the better way to them."""
    if not evaluator.handle:  # The operator would pass no gradient to a module's parameters.
        return False
    if is_transformed() or (with_terms and test.requires_grad and torch.is_grad_enabled()):
        return False
    if torch.compiler.is_compiling():
        is_fused = evaluator.kernel is not None and backend_for(test.device) != "plain"
        # An exported program has to run without this library, so it gets the plain model.
        is_fused = is_fused and not torch.compiler.is_exporting()
        return not with_terms and (is_fused or _size_is_symbolic(test))
    return (
        is_eager(test)
        and is_eager(reference)
        and kernel_for(evaluator, test, reference) is not None
    )


def as_operands(test: Tensor, reference: Tensor) -> tuple[Tensor, Tensor]:
    """The pair in its working precision, or in bytes, with a constant reference."""
    dtype = working_dtype(test, reference)
    if reference.is_floating_point():
        reference = as_float(reference.detach() if reference.requires_grad else reference, dtype)
    return as_float(test, dtype) if test.is_floating_point() else test, reference


def scores(
    evaluator: Evaluator, test: Tensor, reference: Tensor, *, with_terms: bool = False
) -> Scores:
    """:meth:`Evaluator.scores` by the fastest way. One reference may serve a batch of tests."""
    if not takes_operator(evaluator, test, reference, with_terms):
        return evaluator.scores(test, reference, with_terms=with_terms)
    test, reference = as_operands(test, reference)
    with_gradient = test.requires_grad and torch.is_grad_enabled()
    distortion, terms, _ = torch.ops.ptorch_ptf.scores(
        test, reference, evaluator.handle, with_terms, with_gradient
    )
    if not with_terms:
        return Scores(distortion, [])
    return Scores(distortion, Geometry(test.shape[2], test.shape[3], evaluator.levels).grids(terms))


def reduced_distortion(
    evaluator: Evaluator, test: Tensor, reference: Tensor, reduction: Reduction
) -> Tensor:
    """The distortion as a loss. A training step that nothing traces takes the shortest way."""
    if reduction == "rms":  # The step below gives every image the same share of the gradient.
        return reduced(reduced_distortion(evaluator, test, reference, "none"), reduction)
    is_step = test.requires_grad and torch.is_grad_enabled()
    if not is_step or torch.compiler.is_compiling() or has_dispatch_mode():
        return reduced(scores(evaluator, test, reference).distortion, reduction)
    if (
        is_eager(test)
        and is_eager(reference)
        and (kernel := kernel_for(evaluator, test, reference))
    ):
        return _Step.apply(*as_operands(test, reference), (kernel, evaluator, reduction))
    return reduced(evaluator.scores(test, reference).distortion, reduction)
