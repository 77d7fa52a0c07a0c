"""The still model in two steps, between which the video model follows the motion.

The first step decomposes a pair, and shows its coarse image. The second takes a gain on each band's
squared error at each place, and gives the scores.
"""

from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.grids import crop_to_image, grid_shape, mirror_to_multiple, resample
from ptorch_ptf._core.inputs import as_float, full_precision, working_dtype
from ptorch_ptf._core.modes import in_plain_thread, is_eager, is_traced_by_mode
from ptorch_ptf._core.planar import Images, Planar, code_values
from ptorch_ptf.engine.backends import Kernel, checked_kernel
from ptorch_ptf.engine.evaluator import Evaluator, Scores
from ptorch_ptf.engine.fused import check_agreement, eotf_of, probe, probe_planes, table_on
from ptorch_ptf.engine.operator import as_operands
from ptorch_ptf.kernels.geometry import Geometry, Request, Staged
from ptorch_ptf.kernels.planes import ERROR
from ptorch_ptf.models import PTF3
from ptorch_ptf.transforms.pyramid import reduce

_TOLERANCE = 1e-3


class Decomposed:
    """A batch of pairs after the first step of the plain model.

    Attributes:
        reference: The reference's achromatic response in the coarse image.
        error: The error's responses there. Without terms, only the achromatic one is given.
        squared_errors: Each pair's sum over its code values, if a kernel has found it on the way.
    """

    reference: Tensor
    error: Tensor
    squared_errors: Tensor | None = None

    def __init__(
        self, evaluator: Evaluator, test: Images, reference: Images, level: int, with_terms: bool
    ) -> None:
        self._evaluator, self._level, self._with_terms = evaluator, level, with_terms
        self._pair = code_values(test), code_values(reference).detach()
        self.reference, self.error = self._coarse()

    def _coarse(self) -> tuple[Tensor, Tensor]:
        evaluator, model, dtype = self._evaluator, self._evaluator.model, working_dtype(*self._pair)
        assert isinstance(model, PTF3)
        context, stride = evaluator.context(self._pair[0].new_empty(0, dtype=dtype)), 2**self._level

        def whole(test: Tensor, reference: Tensor) -> list[Tensor]:
            new, old = (model.response(as_float(x, dtype), context) for x in (test, reference))
            planes = torch.cat([old[:, :1], (new - old)[:, : 3 if self._with_terms else 1]], 1)
            planes = mirror_to_multiple(planes, 2**evaluator.levels)
            for _ in range(self._level):
                planes = reduce(planes)
            return [crop_to_image(planes, stride, test.shape)]

        with full_precision(self._pair[0]):
            (planes,) = evaluator.in_tiles(whole, [stride])(*self._pair)
        return planes[:, :1].detach(), planes[:, 1:]

    def weigh(self, gains: Tensor) -> Scores:
        """The second step. ``gains`` are as :meth:`Staged.weigh` takes them."""
        evaluator, model = self._evaluator, self._evaluator.model
        assert isinstance(model, PTF3)
        errors, strides = (
            evaluator.band_errors(*self._pair, with_terms=self._with_terms),
            evaluator.sampling.strides,
        )
        for band, (error, stride) in enumerate(zip(errors, strides, strict=True)):
            own = resample(gains[:, band :: len(errors)], strides[-1], stride, error[0].shape)
            errors[band] = error._replace(
                weighted_error=error.weighted_error * own[:, :1] ** model.cell_exponent,
                visibility=error.visibility * own[:, -1:],
            )
        return evaluator.pool(errors, with_terms=self._with_terms)


class _Fused(Decomposed):
    """The same by a kernel."""

    def __init__(
        self,
        kernel: Kernel,
        evaluator: Evaluator,
        test: Images,
        reference: Images,
        level: int,
        with_terms: bool,
    ) -> None:
        if isinstance(test, Tensor) and isinstance(reference, Tensor):
            test, reference = (each.contiguous() for each in as_operands(test, reference))
        table, with_gradient = table_on(evaluator, _tensor_of(test).device), _needs_gradient(test)
        wanted = with_terms, with_gradient, level
        request = Request(table, eotf_of(evaluator), evaluator.levels, *wanted)
        self._staged: Staged = kernel(test, reference, request)
        self._geometry = Geometry(test.shape[2], test.shape[3], evaluator.levels)
        coarse = crop_to_image(self._staged.coarse, 2**level, test.shape)
        channels = test.shape[1] if with_terms else 1
        self.reference, self.error = coarse[:, :1], coarse[:, ERROR : ERROR + channels]
        if isinstance(test, Planar):
            self.squared_errors = self._staged.squared_errors.sum(1)
        self._gains: list[Tensor] = []
        self._zero: Tensor | None = None
        if with_gradient:
            work = _Work(self._staged, evaluator, level, self._gains)
            self._zero, self.error = _Gradient.apply(test, reference, self.error, work)

    def weigh(self, gains: Tensor) -> Scores:
        self._gains.append(gains)
        distortion, terms = self._staged.weigh(gains.contiguous())
        if self._zero is not None:
            return Scores(self._zero + distortion, [])
        return Scores(distortion, self._geometry.grids(terms) if terms.numel() else [])


class _Work(NamedTuple):
    staged: Staged
    evaluator: Evaluator
    level: int
    gains: list[Tensor]  # The second step puts its gains here.


class _Gradient(torch.autograd.Function):
    """Gives the kernel's results their gradient, which is its third step.

    The coarse error is needed before the distortion is known. So this returns it with a zero, which
    is later added to the distortion.
    """

    @staticmethod
    def forward(
        ctx: Any, test: Tensor, reference: Tensor, error: Tensor, work: _Work
    ) -> tuple[Tensor, Tensor]:
        ctx.work = work
        ctx.save_for_backward(test, reference)
        return error.new_zeros(len(test)), error.clone()

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> tuple[Tensor | None, ...]:
        (test, reference), (staged, evaluator, level, (gains,)) = ctx.saved_tensors, ctx.work
        if torch.is_grad_enabled():  # The gradient itself is to be differentiated.
            plain = Decomposed(evaluator, test, reference, level, with_terms=False)
            outputs = plain.weigh(gains).distortion, plain.error
            (gradient,) = torch.autograd.grad(outputs, test, upstream, create_graph=True)
        else:
            (rows, columns), (height, width) = staged.coarse.shape[2:], upstream[1].shape[2:]
            by_coarse = F.pad(upstream[1], (0, columns - width, 0, rows - height))
            gradient = staged.gradient(upstream[0], by_coarse.contiguous())
        return gradient, None, None, None


def _tensor_of(images: Images) -> Tensor:
    return images.samples if isinstance(images, Planar) else images


def _needs_gradient(test: Images) -> bool:
    return _tensor_of(test).requires_grad and torch.is_grad_enabled()


def _results(pair: Decomposed, test: Images, levels: int) -> dict[str, Tensor]:
    """All that a pair can give, under gains that differ between bands and between places."""
    planes = (levels + 2) * (1 if _needs_gradient(test) else 2)
    shape = (test.shape[0], planes, *grid_shape(test.shape, 2**levels))
    gains = torch.rand(shape, generator=torch.Generator().manual_seed(0), dtype=torch.float32)
    distortion, terms = pair.weigh(gains.to(pair.error.device))
    found = {"distortion": distortion, "coarse image": pair.reference, "coarse error": pair.error}
    if terms:
        return found | {"map": torch.cat([each.flatten() for each in terms])}
    total = distortion.square().sum() + pair.error.square().sum()
    return found | {"gradient": torch.autograd.grad(total, _tensor_of(test))[0]}


def _check(like: Evaluator, device: torch.device, kernel: Kernel) -> None:
    """Raise an error unless the kernel agrees with the plain model on small inputs."""

    def compare() -> None:
        evaluator, test, reference = probe(like, device)
        second = (test.detach(), reference) if like.from_responses else probe_planes(device)
        for new, old in ((test, reference), second):
            how = evaluator, new, old, 1, not _needs_gradient(new)
            expected = _results(Decomposed(*how), new, evaluator.levels)
            for name, ours in _results(_Fused(kernel, *how), new, evaluator.levels).items():
                check_agreement(name, ours, expected[name], _TOLERANCE)

    in_plain_thread(compare)


def decomposed(
    evaluator: Evaluator, test: Images, reference: Images, *, level: int, with_terms: bool
) -> Decomposed:
    """The first step by the fastest way, for a coarse image that was halved ``level`` times."""
    if not (isinstance(test, Planar) and isinstance(reference, Planar)):
        test, reference = code_values(test), code_values(reference)
    tensors = _tensor_of(test), _tensor_of(reference)
    is_fusable = (
        evaluator.kernel is not None
        and all(map(is_eager, tensors))
        and not is_traced_by_mode()
        and working_dtype(*tensors) == torch.float32
        and not (with_terms and _needs_gradient(test))
    )
    if is_fusable:
        check = partial(_check, evaluator, device := tensors[0].device)
        if kernel := checked_kernel(device, eotf_of(evaluator), check, "Staged"):
            return _Fused(kernel, evaluator, test, reference, level, with_terms)
    return Decomposed(evaluator, test, reference, level, with_terms)
