"""The metric and the loss for video, in just-noticeable differences (JND).

Clips are ``(B, T, C, H, W)``, or ``(B, C, T, H, W)`` with ``layout="BCTHW"``. One clip may lack the
batch axis. Their values follow the rules for still pictures. The model was fitted to thresholds for
flicker and to no rated video, and it does not model eyes that follow motion.
"""

from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor, nn

from ptorch_ptf._core.clips import as_clip_pair, check_layout, frame_weights
from ptorch_ptf._core.inputs import (
    UNIT_RANGE,
    Range,
    check_range,
    check_values,
    in_unit_range,
    warn_of_gradient,
    weighted,
)
from ptorch_ptf._core.modes import is_differentiated
from ptorch_ptf._core.options import check_choice
from ptorch_ptf._core.pickles import current_names
from ptorch_ptf.engine.operator import REDUCTIONS, Reduction, reduced
from ptorch_ptf.engine.video_stream import (
    VideoEvaluator,
    VideoStream,
    get_video_evaluator,
    pool_frames,
)
from ptorch_ptf.models.module import AnyModel, ModelModule
from ptorch_ptf.viewing import DESKTOP, Viewing

Layout = Literal["BTCHW", "BCTHW"]
_PIXELS_AT_ONCE = 2**20  # Small frames are read several at a time.


@dataclass(frozen=True, eq=False)
class VideoComparison:
    """The results of comparing two batches of clips.

    Attributes:
        distortion: ``(B,)``, the root mean square of the frames' distortions.
        peak: ``(B,)``, the worst foveal region at the worst moment.
        probability: ``(B,)``, the chance of noticing that peak in a still picture.
        frame_distortion: ``(B, T)``, the whole of each frame summed up.
        frame_peak: ``(B, T)``, each frame's worst region.
        model: The model's versioned name, with any option that was changed.
        viewing: The viewing conditions.
        frame_rate: The frames a second.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> grey = torch.full((12, 3, 64, 64), 0.5)
        >>> flash = grey.clone()
        >>> flash[5] += 0.1
        >>> result = ptf.compare_video(flash, grey, frame_rate=30)
        >>> result.model, result.frame_peak.shape, result.frame_peak[0, :5].any().item()
        ('ptf-3-video', torch.Size([1, 12]), False)
    """

    distortion: Tensor
    peak: Tensor
    probability: Tensor
    frame_distortion: Tensor
    frame_peak: Tensor
    model: str
    viewing: Viewing
    frame_rate: float


def _evaluator_of(model: AnyModel, viewing: Viewing, frame_rate: float) -> VideoEvaluator:
    if isinstance(model, ModelModule) and any(map(is_differentiated, model.parameters())):
        raise ValueError(
            "A model's parameters get no gradient from clips. Freeze them with "
            "requires_grad_(False), or train them on still pictures."
        )
    return get_video_evaluator(model, viewing, frame_rate)


def compare_video(
    test: Tensor,
    reference: Tensor,
    *,
    frame_rate: float = 30.0,
    layout: Layout = "BTCHW",
    model: AnyModel = "default",
    viewing: Viewing = DESKTOP,
    value_range: Range = UNIT_RANGE,
) -> VideoComparison:
    """Compute the distortion and the peak of each clip, and of each of its frames.

    A frame's scores depend on no later frame. Without a gradient, the memory that this takes
    beside the clips does not grow with their length.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> test, reference = torch.rand(2, 3, 32, 32)
        >>> still = ptf.compare_video(test.expand(4, -1, -1, -1), reference.expand(4, -1, -1, -1))
        >>> pair = ptf.compare(test, reference, model=still.model)
        >>> torch.allclose(still.peak, pair.peak, rtol=1e-4)
        True
    """
    evaluator = _evaluator_of(model, viewing, frame_rate)
    test, reference = as_clip_pair(test, reference, check_layout(layout))
    warn_of_gradient("compare_video", reference, test)
    value_range, stream, parts = check_range(value_range), VideoStream(evaluator), []
    length = max(1, _PIXELS_AT_ONCE // test[:, 0, 0].numel())
    for pair in zip(test.split(length, 1), reference.split(length, 1), strict=True):
        new, old = (in_unit_range(clips, value_range) for clips in pair)
        for clips, role in ((new, "test"), (old, "reference")):
            check_values(clips, role, bounded=viewing.color_space != "linear")
        distortion, visibility, *_ = stream.read(new, old, with_maps=True)
        assert visibility is not None
        parts.append(torch.stack([distortion, visibility.grid.amax((1, 2, 3))]))
    distortions, peaks = torch.cat(parts, 1).unflatten(1, (-1, len(test))).mT
    peak, conditions = peaks.amax(1), (repr(evaluator.model), viewing, evaluator.frame_rate)
    whole = pool_frames(distortions), peak, evaluator.model.probability(peak)
    return VideoComparison(*whole, distortions, peaks, *conditions)


class VideoLoss(nn.Module):
    """The distortion of :func:`compare_video` as a loss, under :class:`PerceptualLoss`'s rules.

    The filters start from the first frame, so a clip needs some frames to show its flicker: about
    five at 30 a second.

    Args:
        frame_rate: The frames a second.
        layout: The order of the clips' axes.
        model: ``ptf-3-video``, ``ptf-3``, ``ptf-4``, an instance, or a frozen ``Learnable``.
        viewing: The viewing conditions.
        reduction: How the clips' distortions are combined.
        value_range: The values of black and white in float clips, such as ``(-1, 1)``.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> reference = torch.rand(2, 5, 3, 32, 32)
        >>> output = torch.rand(2, 5, 3, 32, 32, requires_grad=True)
        >>> ptf.VideoLoss(frame_rate=30)(output, reference).backward()
        >>> output.grad.shape
        torch.Size([2, 5, 3, 32, 32])
    """

    def __init__(
        self,
        *,
        frame_rate: float = 30.0,
        layout: Layout = "BTCHW",
        model: AnyModel = "default",
        viewing: Viewing = DESKTOP,
        reduction: Reduction = "mean",
        value_range: Range = UNIT_RANGE,
    ) -> None:
        super().__init__()
        check_choice("reduction", reduction, REDUCTIONS)
        self.reduction, self._layout = reduction, check_layout(layout)
        self._range = check_range(value_range)
        self._evaluator = get_video_evaluator(model, viewing, frame_rate)
        if isinstance(model, ModelModule):
            self.model = model

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(current_names(state))

    def _current(self) -> VideoEvaluator:
        if "model" in self._modules:
            return _evaluator_of(self.model, self._evaluator.viewing, self._evaluator.frame_rate)
        return self._evaluator

    def forward(self, test: Tensor, reference: Tensor, weight: Tensor | None = None) -> Tensor:
        """The distortion of ``test`` in JND. Values beyond black and white are taken as they are.

        Each pixel's error is multiplied by ``weight``, which is like the clips with one channel.
        """
        test, reference = as_clip_pair(test, reference, self._layout)
        warn_of_gradient("VideoLoss", reference, test)
        test, reference = (in_unit_range(clips, self._range) for clips in (test, reference))
        if weight is not None:
            weight = frame_weights(weight, test, self._layout)
            test = weighted(test.flatten(0, 1), reference.flatten(0, 1), weight).reshape(test.shape)
        distortions = VideoStream(self._current()).read(test, reference, with_maps=False).distortion
        return reduced(pool_frames(distortions.view(-1, test.shape[0]).T), self.reduction)

    def extra_repr(self) -> str:
        given = {"layout": self._layout, "reduction": self.reduction, "value_range": self._range}
        usual = ("BTCHW", "mean", UNIT_RANGE)
        others = (f", {name}={value!r}" for name, value in given.items() if value not in usual)
        return f"{self._evaluator}{''.join(others)}"
