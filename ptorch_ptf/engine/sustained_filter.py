"""The sustained channel of a clip, frame by frame, by a fused kernel or in plain operators."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from ptorch_ptf._core.inputs import as_float, working_dtype
from ptorch_ptf._core.modes import has_dispatch_mode, in_plain_thread, is_eager
from ptorch_ptf.color import to_channels
from ptorch_ptf.display import to_light_quickly
from ptorch_ptf.engine.backends import Kernel, checked_kernel
from ptorch_ptf.engine.evaluator import Evaluator
from ptorch_ptf.engine.fused import check_agreement, eotf_of, table_on
from ptorch_ptf.kernels.geometry import FilterRequest, padded_area
from ptorch_ptf.models.pyramid import PyramidModel
from ptorch_ptf.vision.cones import compressed
from ptorch_ptf.vision.temporal import Recursion

SustainedFilter = Callable[[Tensor], tuple[Tensor, Tensor]]
"""From a clip's next ``(B, C, H, W)`` frames to their sustained responses and their luminance."""
_PROBE_SHAPE, _PROBE = (3, 2, 3, 9, 31), Recursion((0.5, 0.2), (0.6, 0.1), 1.0)
_TOLERANCE = 1e-4


class _Plain:
    def __init__(self, evaluator: Evaluator, recursion: Recursion, dtype: torch.dtype) -> None:
        self._evaluator, self._recursion, self._dtype = evaluator, recursion, dtype
        self._states: list[Tensor] = []

    def __call__(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        frames, model = as_float(frames, self._dtype).contiguous(), self._evaluator.model
        assert isinstance(model, PyramidModel)
        viewing, _, tables, *_ = self._evaluator.context(frames)
        cones = to_channels(to_light_quickly(frames, viewing), tables["to_cones"])
        light, self._states = self._recursion.advance(cones, self._states)
        responses = compressed(light, tables["to_opponent"], dark_light=model.dark_light)
        return responses, to_channels(cones, tables["to_opponent"][:1])


class _Fused:
    def __init__(self, evaluator: Evaluator, recursion: Recursion, kernel: Kernel) -> None:
        self._evaluator, self._recursion, self._kernel = evaluator, recursion, kernel
        self._how: FilterRequest | None = None

    def _start(self, frames: Tensor) -> FilterRequest:
        table, (decays, weights, _) = table_on(self._evaluator, frames.device), self._recursion
        pairs = table.new_tensor(list(zip(decays, weights, strict=True)))
        states = table.new_empty(len(frames), 3 * len(decays), padded_area(frames))
        return FilterRequest(table, eotf_of(self._evaluator), pairs.flatten(), states, True)

    def __call__(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        how = self._how or self._start(frames)
        self._how = how._replace(is_first=False)
        return self._kernel(
            (frames.float() if frames.is_floating_point() else frames).contiguous(), how
        )


def _check(evaluator: Evaluator, device: torch.device, kernel: Kernel) -> None:
    def compare() -> None:
        generator = torch.Generator().manual_seed(0)
        clip = torch.rand(_PROBE_SHAPE, generator=generator, dtype=torch.float32).to(device)
        fused, plain = _Fused(evaluator, _PROBE, kernel), _Plain(evaluator, _PROBE, torch.float32)
        for frames in 1.2 * clip - 0.1:
            for ours, expected in zip(fused(frames), plain(frames), strict=True):
                check_agreement("sustained channel", ours, expected, _TOLERANCE)

    in_plain_thread(compare)


def sustained_filters(
    evaluator: Evaluator, recursion: Recursion, test: Tensor, reference: Tensor
) -> tuple[SustainedFilter, SustainedFilter]:
    """One for each clip, given some of its frames. They are of one kind, so that they round alike.

    The kernel has no gradient, and keeps its states in place.
    """
    dtype = working_dtype(test, reference)
    is_plain = test.requires_grad and torch.is_grad_enabled()
    is_plain = is_plain or has_dispatch_mode()
    if (
        not is_plain
        and evaluator.kernel
        and is_eager(test)
        and is_eager(reference)
        and dtype == torch.float32
    ):
        check = partial(_check, evaluator, test.device)
        if kernel := checked_kernel(test.device, eotf_of(evaluator), check, "sustained"):
            return _Fused(evaluator, recursion, kernel), _Fused(evaluator, recursion, kernel)
    return _Plain(evaluator, recursion, dtype), _Plain(evaluator, recursion, dtype)
