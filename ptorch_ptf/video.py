"""The metric and the loss for video, in just-noticeable differences (JND).

Clips are ``(B, T, C, H, W)``, or ``(B, C, T, H, W)`` with ``layout="BCTHW"``. One clip may lack the
batch axis. Their values follow the rules for still pictures. The model takes the eyes to follow
motion. It was fitted to thresholds for flicker, and checked on one small set of rated clips.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor, nn

from ptorch_ptf._core.clips import as_clip_pair, check_layout, check_weight_axes, weighted_clips
from ptorch_ptf._core.inputs import (
    UNIT_RANGE,
    Range,
    check_range,
    check_values,
    in_unit_range,
    warn_of_gradient,
    working_dtype,
)
from ptorch_ptf._core.modes import is_differentiated
from ptorch_ptf._core.options import check_choice
from ptorch_ptf._core.pickles import current_names
from ptorch_ptf.engine.frames import Chunk, Stream, frames_at_once, pool_frames
from ptorch_ptf.engine.operator import REDUCTIONS, Reduction, reduced
from ptorch_ptf.engine.video_stream import VideoEvaluator, get_video_evaluator
from ptorch_ptf.models.module import AnyModel, ModelModule
from ptorch_ptf.viewing import DESKTOP, Viewing

Layout = Literal["BTCHW", "BCTHW"]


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
        ('ptf-4-video', torch.Size([1, 12]), False)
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


def _distortion(
    stream: Stream,
    clips: tuple[Tensor, Tensor],
    weight: Tensor | None,
    layout: str,
    value_range: Range,
) -> Tensor:
    """The ``(B,)`` distortion of the next frames, without any check that would stall a GPU."""
    test, reference = (in_unit_range(each, value_range) for each in clips)
    test = weighted_clips(test, reference, weight, layout)
    (frames,) = stream.read([(test, reference)], with_maps=False)
    return pool_frames(frames.distortion)


class VideoStream:
    """Scores clips that come in chunks, and carries the model's state from each chunk to the next.

    Each frame gets the scores that it has in the whole clip, if the first chunk spans a fifteenth
    of a second, or a tenth above 60 frames a second. With a shorter one, only the scores of that
    span differ. A chunk's gradient reaches only its own frames, so each can have its backward pass.

    The arguments are those of :func:`compare_video`.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> test, reference = torch.rand(2, 1, 6, 3, 32, 32)
        >>> stream = ptf.VideoStream(frame_rate=30)
        >>> first = stream.compare(test[:, :4], reference[:, :4])
        >>> second = stream.compare(test[:, 4:], reference[:, 4:])
        >>> whole = ptf.compare_video(test, reference, frame_rate=30)
        >>> torch.allclose(second.frame_peak, whole.frame_peak[:, 4:], rtol=1e-4)
        True
    """

    def __init__(
        self,
        *,
        frame_rate: float = 30.0,
        layout: Layout = "BTCHW",
        model: AnyModel = "default",
        viewing: Viewing = DESKTOP,
        value_range: Range = UNIT_RANGE,
    ) -> None:
        self._evaluator = _evaluator_of(model, viewing, frame_rate)
        self._layout, self._range = check_layout(layout), check_range(value_range)
        self.reset()

    def reset(self) -> None:
        """Forget the frames so far, so that the next chunk begins new clips."""
        self._stream, self._kind = self._evaluator.stream(), ""

    def _checked(self, test: Tensor, reference: Tensor, caller: str) -> tuple[Tensor, Tensor]:
        test, reference = as_clip_pair(test, reference, self._layout)
        warn_of_gradient(caller, reference, test)
        count, _, channels, height, width = test.shape
        form = f"{channels}x{height}x{width} in {working_dtype(test, reference)}"
        kind = f"{caller} of {count} clips of {form} on {test.device}"
        if self._kind not in ("", kind):
            raise ValueError(
                f"The stream began with {self._kind}, but this is {kind}. "
                "Call reset() first, or use another stream."
            )
        self._kind = kind
        self._stream.detach()
        return test, reference

    def _chunks(self, test: Tensor, reference: Tensor) -> Iterator[Chunk]:
        """A few frames at a time. A bad value anywhere is refused before the state changes."""
        length = frames_at_once(test[:, 0, 0].numel(), test.device)
        is_bounded = self._evaluator.viewing.color_space != "linear"
        for clips, role in ((test, "test"), (reference, "reference")):
            for chunk in clips.split(length, 1):
                check_values(in_unit_range(chunk, self._range), role, bounded=is_bounded)
        pairs = zip(test.split(length, 1), reference.split(length, 1), strict=True)
        return ((in_unit_range(a, self._range), in_unit_range(b, self._range)) for a, b in pairs)

    def _compare(self, test: Tensor, reference: Tensor, caller: str) -> VideoComparison:
        evaluator, chunks = self._evaluator, self._chunks(*self._checked(test, reference, caller))
        parts = [each[:2] for each in self._stream.read(chunks, with_maps=True)]
        distortions, peaks = (torch.cat(each, 1) for each in zip(*parts, strict=True))
        peak = peaks.amax(1)
        whole = pool_frames(distortions), peak, evaluator.model.probability(peak)
        conditions = repr(evaluator.model), evaluator.viewing, evaluator.frame_rate
        return VideoComparison(*whole, distortions, peaks, *conditions)

    def compare(self, test: Tensor, reference: Tensor) -> VideoComparison:
        """The scores of the next chunk of frames."""
        return self._compare(test, reference, "VideoStream.compare")

    def distortion(self, test: Tensor, reference: Tensor, weight: Tensor | None = None) -> Tensor:
        """The ``(B,)`` distortion of the next chunk alone, as fast as :class:`VideoLoss` gives it.

        Use either this or :meth:`compare` for all the chunks of a clip.
        """
        clips = self._checked(test, reference, "VideoStream.distortion")
        check_weight_axes(weight, test, self._layout)
        return _distortion(self._stream, clips, weight, self._layout, self._range)

    def __repr__(self) -> str:
        return f"VideoStream({self._evaluator})"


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

    The first frame has no past, so it is compared with the second. Beyond the first tenth of a
    second, no score depends on a later frame. Without a gradient, the memory that this takes beside
    the clips does not grow with their length.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> test, reference = torch.rand(2, 3, 32, 32)
        >>> still = ptf.compare_video(test.expand(4, -1, -1, -1), reference.expand(4, -1, -1, -1))
        >>> pair = ptf.compare(test, reference, model=still.model)
        >>> torch.allclose(still.peak, pair.peak, rtol=1e-4)
        True
    """
    stream = VideoStream(
        frame_rate=frame_rate, layout=layout, model=model, viewing=viewing, value_range=value_range
    )
    return stream._compare(test, reference, "compare_video")


class VideoLoss(nn.Module):
    """The distortion of :func:`compare_video` as a loss, under :class:`PerceptualLoss`'s rules.

    Each call is a clip of its own, in which all frames weigh alike. Two frames are enough to show
    flicker. To train on a long clip in chunks, use :class:`VideoStream`.

    Args:
        frame_rate: The frames a second.
        layout: The order of the clips' axes.
        model: A video model or the name of its still one, an instance, or a frozen ``Learnable``.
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
        clips = as_clip_pair(test, reference, self._layout)
        check_weight_axes(weight, test, self._layout)
        warn_of_gradient("VideoLoss", reference, test)
        stream = self._current().stream()
        distortions = _distortion(stream, clips, weight, self._layout, self._range)
        return reduced(distortions, self.reduction)

    def extra_repr(self) -> str:
        given = {"layout": self._layout, "reduction": self.reduction, "value_range": self._range}
        usual = ("BTCHW", "mean", UNIT_RANGE)
        others = (f", {name}={value!r}" for name, value in given.items() if value not in usual)
        return f"{self._evaluator}{''.join(others)}"
