"""The video model at one frame rate, and its state as two clips pass: the one path for video."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.grids import block_means, box_mean, resample
from ptorch_ptf._core.inputs import full_precision
from ptorch_ptf._core.options import positive
from ptorch_ptf.engine.evaluator import SampledMap, Scores, get_evaluator
from ptorch_ptf.engine.operator import scores
from ptorch_ptf.engine.sustained_filter import SustainedFilter, sustained_filters
from ptorch_ptf.models import PTF3Video
from ptorch_ptf.models.module import AnyModel
from ptorch_ptf.models.registry import resolve_for_video
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.attribution import attribute
from ptorch_ptf.vision.pooling import FOVEA, root
from ptorch_ptf.vision.temporal import Filter, recursion

_SLOWEST, _FASTEST = 0.1, 2000  # In frames a second.


class VideoEvaluator:
    """A video model under fixed conditions.

    Attributes:
        still: The model as it sees code values.
        channels: The evaluators of the sustained responses, and of each transient part.
        strides: The pixels between the samples of each.
        filters: The model's three filters at this frame rate.
        fading: The filter by which masking fades.
        summation: The share of the map's square that is carried on to the next frame.
    """

    def __init__(self, model: PTF3Video, viewing: Viewing, frame_rate: float) -> None:
        self.model, self.viewing, self.frame_rate = model, viewing, frame_rate
        self.still, stride = get_evaluator(model, viewing), model.transient_stride(viewing)
        coarse = Viewing(ppd=viewing.ppd / stride)
        transient = get_evaluator(model.transient_model(), coarse, from_responses=True)
        self.channels = get_evaluator(model, viewing, from_responses=True), transient, transient
        self.strides = 1, stride, stride
        self.filters = [recursion(each, frame_rate) for each in model.filters()]
        self.fading = recursion(Filter((model.masking_time,)), frame_rate)
        self.summation = math.exp(-1 / (frame_rate * model.summation_time))

    def __reduce__(self) -> tuple[Any, ...]:
        return get_video_evaluator, (self.model, self.viewing, self.frame_rate)

    def __str__(self) -> str:
        return f"{self.still}, {self.frame_rate:g} frames a second"


_cached = lru_cache(maxsize=32)(VideoEvaluator)


def get_video_evaluator(model: AnyModel, viewing: Viewing, frame_rate: float) -> VideoEvaluator:
    """The shared evaluator for a model's name or instance."""
    if not _SLOWEST <= (rate := positive("frame_rate", frame_rate)) <= _FASTEST:
        raise ValueError(
            f"frame_rate must be from {_SLOWEST} to {_FASTEST} frames a second; got {rate:g}."
        )
    return _cached(resolve_for_video(model), viewing, rate)


class Responses(NamedTuple):
    """A test's responses in one channel, with its error already masked, and the reference's."""

    test: Tensor
    reference: Tensor


class Frames(NamedTuple):
    """What is seen of some frames. Each tensor's first axis runs over frames and then over clips.

    Attributes:
        distortion: Each frame's.
        visibility: Their maps, if those were asked for.
        responses: Those of each channel.
        terms: Each channel's Minkowski terms, if the maps were asked for.
    """

    distortion: Tensor
    visibility: SampledMap | None
    responses: list[Responses]
    terms: list[list[Tensor]]


class VideoStream:
    """Reads a test and its reference as their frames come. It holds only the filters' states."""

    def __init__(self, evaluator: VideoEvaluator) -> None:
        self._evaluator = evaluator
        self._sustained_filters: tuple[SustainedFilter, SustainedFilter] | None = None
        self._states: list[list[Tensor]] = [[] for _ in evaluator.filters]
        self._motion: list[Tensor] = []
        self._square: Tensor | None = None

    def _masking(self, level: Tensor, bright: Tensor, dim: Tensor) -> Tensor:
        """The factor on every error, from the reference's three coarse responses."""
        evaluator = self._evaluator
        width = FOVEA * evaluator.channels[1].viewing.ppd
        squared = box_mean(4 * (bright.square() + dim.square()) / level.square(), width)
        squared, self._motion = evaluator.fading.advance(squared, self._motion)
        return evaluator.model.motion_masking(squared.relu())

    def _respond(self, test: Tensor, reference: Tensor) -> list[Responses]:
        """The temporal stage, for one ``(B, C, H, W)`` frame of each clip."""
        evaluator, stride = self._evaluator, self._evaluator.strides[1]
        if self._sustained_filters is None:
            self._sustained_filters = sustained_filters(
                evaluator.still, evaluator.filters[0], test, reference
            )
        (new, new_light), (old, old_light) = (
            self._sustained_filters[0](test),
            self._sustained_filters[1](reference),
        )
        luminance = torch.cat([block_means(light, stride) for light in (new_light, old_light)], 1)
        steps = [
            f.advance(luminance, s) for f, s in zip(evaluator.filters, self._states, strict=True)
        ]
        self._states = [states for _, states in steps]
        both = evaluator.model.responses(*(output for output, _ in steps))
        level, *motions = (each[:, 1:].detach() for each in both)
        masking = self._masking(level, *motions)
        errors = (each[:, :1] - motion for each, motion in zip(both[1:], motions, strict=True))
        transient = (Responses(level.addcmul(masking, error), level) for error in errors)
        return [Responses(_masked(new, old, masking, stride), old), *transient]

    def _visibility(
        self, found: list[Scores], responses: list[Responses], count: int
    ) -> SampledMap:
        """The channels' squares add, and their sum is smoothed over time."""
        evaluator = self._evaluator
        (fine, step), (bright, coarse_step), (dim, _) = (
            channel.visibility(each.terms, pair.test.shape[2:])
            for channel, each, pair in zip(evaluator.channels, found, responses, strict=True)
        )
        coarse, smoothed = bright.square() + dim.square(), []
        coarse = resample(coarse, coarse_step * evaluator.strides[1], step, fine.shape)
        for square in (fine.square() + coarse).chunk(count):
            before = square if self._square is None else self._square
            self._square = square.lerp(before, evaluator.summation)
            smoothed.append(self._square)
        return SampledMap(root(_joined(smoothed), 2.0), step)

    def read(self, test: Tensor, reference: Tensor, *, with_maps: bool) -> Frames:
        """The next frames of two checked ``(B, T, C, H, W)`` clips."""
        with full_precision(test):
            pairs = zip(test.unbind(1), reference.detach().unbind(1), strict=True)
            frames = [self._respond(*pair) for pair in pairs]
            responses = [
                Responses(*map(_joined, zip(*channel, strict=True)))
                for channel in zip(*frames, strict=True)
            ]
            found = [
                scores(channel, *pair, with_terms=with_maps)
                for channel, pair in zip(self._evaluator.channels, responses, strict=True)
            ]
            distortion = _root_of_squares([each.distortion for each in found])
            visibility = self._visibility(found, responses, len(frames)) if with_maps else None
        return Frames(distortion, visibility, responses, [each.terms for each in found])


def _joined(frames: Sequence[Tensor]) -> Tensor:
    return torch.cat(list(frames)) if len(frames) > 1 else frames[0]


def _root_of_squares(values: list[Tensor]) -> Tensor:
    return root(torch.stack(values).square().sum(0), 2.0)


def _masked(test: Tensor, reference: Tensor, masking: Tensor, stride: int) -> Tensor:
    """The test with its error times a coarse grid, which is enlarged only along its rows."""
    height, width = test.shape[2:]
    rows = masking.repeat_interleave(stride, 3)[..., :width]
    if height % stride:
        return reference.lerp(test, rows.repeat_interleave(stride, 2)[:, :, :height])
    new, old = (each.unflatten(2, (-1, stride)) for each in (test, reference))
    return old.lerp(new, rows[:, :, :, None]).flatten(2, 3)


def pool_frames(distortions: Tensor) -> Tensor:
    """A clip's distortion: the root mean square of its frames', which lie on the last axis."""
    return root(distortions.square().mean(-1), 2.0)


def difference_of(frames: Frames, evaluator: VideoEvaluator) -> Tensor:
    """The visibility of each pixel's own error in some frames, as ``difference_map`` has it."""
    assert frames.visibility is not None
    size, maps = frames.responses[0].test.shape[2:], []
    parts = zip(evaluator.channels, frames.responses, frames.terms, evaluator.strides, strict=True)
    for channel, (test, reference), terms, stride in parts:
        powers = attribute(terms, channel.sampling.strides, test - reference)
        maps.append(resample(root(powers, evaluator.model.beta), stride, 1, size))
    return _root_of_squares(maps).minimum(frames.visibility.at_pixels(size))
