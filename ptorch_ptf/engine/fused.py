"""Finding an evaluator's fused kernel, checking it against the plain model, and running it."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf._core.constants import building
from ptorch_ptf._core.grids import grid_shape
from ptorch_ptf._core.inputs import working_dtype
from ptorch_ptf._core.modes import in_plain_thread
from ptorch_ptf._core.planar import Planar, PlanarFormat, PlanarFrame
from ptorch_ptf.engine.backends import Kernel, checked_kernel
from ptorch_ptf.engine.evaluator import Evaluator, get_evaluator
from ptorch_ptf.kernels.geometry import Geometry, Outputs, Request
from ptorch_ptf.kernels.table import EOTFS, RESPONSES, flat_table
from ptorch_ptf.viewing import Viewing

_VALUE_TOLERANCE, _GRADIENT_TOLERANCE = 1e-4, 1e-3
_PROBE_SHAPE, _PROBE_PPD = (2, 3, 19, 37), 8  # Several blocks, ragged sides and three levels.


def eotf_of(evaluator: Evaluator) -> int:
    """What the kernel is to make of this evaluator's images."""
    return RESPONSES if evaluator.from_responses else EOTFS[evaluator.viewing.color_space]


def table_on(evaluator: Evaluator, device: torch.device) -> Tensor:
    """The table stays on the device for as long as the evaluator lives, as a CUDA graph needs."""

    def build() -> Tensor:
        with building():
            return flat_table(evaluator.model, evaluator.viewing).float().to(device)

    if device not in evaluator.kernel_tables:
        evaluator.kernel_tables[device] = in_plain_thread(build)
    return evaluator.kernel_tables[device]


def fused(
    kernel: Kernel,
    evaluator: Evaluator,
    test: Tensor,
    reference: Tensor,
    with_terms: bool,
    with_gradient: bool,
) -> Outputs:
    """Run a kernel on a pair of float32 or uint8 batches."""
    table = table_on(evaluator, test.device)
    request = Request(table, eotf_of(evaluator), evaluator.levels, with_terms, with_gradient)
    return kernel(test.contiguous(), reference.contiguous(), request)


def check_agreement(name: str, ours: Tensor, expected: Tensor, tolerance: float) -> None:
    """Raise the error that switches a kernel off, unless its result is the plain model's."""
    error = ((ours - expected).norm() / expected.norm()).item()
    if not error <= tolerance:
        raise ArithmeticError(f"its {name} differs from the plain model's by {error:.1g}")


def probe(like: Evaluator, device: torch.device) -> tuple[Evaluator, Tensor, Tensor]:
    """An evaluator with the same EOTF, and a small test and reference to check a kernel on."""
    viewing = Viewing(ppd=_PROBE_PPD, color_space=like.viewing.color_space)
    evaluator = get_evaluator("ptf-3", viewing, from_responses=like.from_responses)
    shape, generator = (2, *_PROBE_SHAPE), torch.Generator().manual_seed(0)
    reference, other = torch.rand(shape, generator=generator, dtype=torch.float32).to(device)
    return evaluator, reference.lerp(1.5 * other - 0.25, 0.3).requires_grad_(), reference


def probe_planes(device: torch.device) -> tuple[Planar, Planar]:
    """Two frames of that size at 4:2:0, with an arbitrary matrix."""
    random, size = np.random.default_rng(0), _PROBE_SHAPE[2:]
    matrix = tuple(random.uniform(0, 1 / 512, 12).tolist())
    form = PlanarFormat(size, grid_shape(size, 2), 1, (0.5, 0.0), matrix)
    frames = [
        PlanarFrame(
            [random.integers(256, size=count, dtype=np.uint8) for count in form.counts], form
        )
        for _ in range(2)
    ]
    both = Planar(Planar.packed(frames).samples.to(device), form)
    return both[:1], both[1:]


def _check(like: Evaluator, device: torch.device, kernel: Kernel) -> None:
    """Raise an error unless the kernel agrees with the plain model on a small input."""

    def compare() -> None:
        evaluator, test, reference = probe(like, device)
        plain = evaluator.scores(test, reference, with_terms=True)
        (gradient,) = torch.autograd.grad(plain.distortion.sum(), test)
        found = fused(kernel, evaluator, test, reference, True, True)
        terms = Geometry(*_PROBE_SHAPE[2:], evaluator.levels).grids(found.terms)
        for name, ours, expected, tolerance in (
            ("distortion", found.distortion, plain.distortion, _VALUE_TOLERANCE),
            ("gradient", found.gradient, gradient, _GRADIENT_TOLERANCE),
            *(("map", *both, _GRADIENT_TOLERANCE) for both in zip(terms, plain.terms, strict=True)),
        ):
            check_agreement(name, ours, expected, tolerance)

    in_plain_thread(compare)


def kernel_for(evaluator: Evaluator, test: Tensor, reference: Tensor) -> Kernel | None:
    """The fused kernel for this model and these images, if there is one that passed its check."""
    if evaluator.kernel is None or working_dtype(test, reference) != torch.float32:
        return None
    device = test.device
    return checked_kernel(device, eotf_of(evaluator), partial(_check, evaluator, device))
