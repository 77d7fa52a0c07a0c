"""``ptf-3-video`` as some clips pass. Its temporal filters are plain torch operators."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.grids import block_means, box_mean, resample
from ptorch_ptf._core.inputs import as_float, full_precision, working_dtype
from ptorch_ptf._core.planar import code_values
from ptorch_ptf.color import to_channels
from ptorch_ptf.display import to_light_quickly
from ptorch_ptf.engine.evaluator import Evaluator, SampledMap, Scores, get_evaluator
from ptorch_ptf.engine.frames import Chunk, Frames, Stream
from ptorch_ptf.engine.operator import scores
from ptorch_ptf.models import PTF3Video
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.attribution import attribute
from ptorch_ptf.vision.cones import compressed
from ptorch_ptf.vision.pooling import FOVEA, root
from ptorch_ptf.vision.temporal import Filter, Recursion, recursion


class Setup(NamedTuple):
    """All that is the same for every clip.

    Attributes:
        model: The model.
        still: The model as it sees code values.
        channels: The evaluators of the sustained responses, and of each transient part.
        strides: The pixels between the samples of each.
        filters: The model's three filters at this frame rate.
        fading: The filter by which masking fades.
        summation: The share of the map's square that is carried on to the next frame.
    """

    model: PTF3Video
    still: Evaluator
    channels: tuple[Evaluator, ...]
    strides: tuple[int, ...]
    filters: list[Recursion]
    fading: Recursion
    summation: float


def ptf3_setup(model: PTF3Video, viewing: Viewing, frame_rate: float) -> Setup:
    """The setup under these conditions."""
    stride = model.transient_stride(viewing)
    coarse = Viewing(ppd=viewing.ppd / stride)
    transient = get_evaluator(model.transient_model(), coarse, from_responses=True)
    return Setup(
        model,
        get_evaluator(model, viewing),
        (get_evaluator(model, viewing, from_responses=True), transient, transient),
        (1, stride, stride),
        [recursion(each, frame_rate) for each in model.filters()],
        recursion(Filter((model.masking_time,)), frame_rate),
        math.exp(-1 / (frame_rate * model.summation_time)),
    )


class Responses(NamedTuple):
    """A test's responses in one channel, with its error already masked, and the reference's."""

    test: Tensor
    reference: Tensor


class PTF3Stream(Stream):
    """It holds only the filters' states."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._sustained: list[list[Tensor]] = [[], []]  # The test's, and the reference's.
        self._states: list[list[Tensor]] = [[] for _ in setup.filters]
        self._motion: list[Tensor] = []
        self._square: Tensor | None = None

    def detach(self) -> None:
        for states in (*self._sustained, *self._states):
            states[:] = [each.detach() for each in states]
        self._square = None if self._square is None else self._square.detach()

    def _sustain(self, which: int, frames: Tensor) -> tuple[Tensor, Tensor]:
        """The sustained responses to the test's or the reference's frames, and their luminance."""
        setup = self._setup
        viewing, _, tables, *_ = setup.still.context(frames)
        cones = to_channels(to_light_quickly(frames.contiguous(), viewing), tables["to_cones"])
        light, self._sustained[which] = setup.filters[0].advance(cones, self._sustained[which])
        responses = to_channels(
            compressed(light, dark_light=setup.model.dark_light), tables["to_opponent"]
        )
        return responses, to_channels(cones, tables["to_opponent"][:1])

    def _masking(self, level: Tensor, bright: Tensor, dim: Tensor) -> Tensor:
        """The factor on every error, from the reference's three coarse responses."""
        setup = self._setup
        width = FOVEA * setup.channels[1].viewing.ppd
        squared = box_mean(4 * (bright.square() + dim.square()) / level.square(), width)
        squared, self._motion = setup.fading.advance(squared, self._motion)
        return setup.model.motion_masking(squared.relu())

    def _respond(self, test: Tensor, reference: Tensor) -> list[Responses]:
        """The temporal stage, for one ``(B, C, H, W)`` frame of each clip."""
        setup, stride = self._setup, self._setup.strides[1]
        dtype = working_dtype(test, reference)
        new, new_light = self._sustain(0, as_float(test, dtype))
        old, old_light = self._sustain(1, as_float(reference, dtype))
        luminance = torch.cat([block_means(light, stride) for light in (new_light, old_light)], 1)
        steps = [f.advance(luminance, s) for f, s in zip(setup.filters, self._states, strict=True)]
        self._states = [states for _, states in steps]
        both = setup.model.responses(*(output for output, _ in steps))
        level, *motions = (each[:, 1:].detach() for each in both)
        masking = self._masking(level, *motions)
        errors = (each[:, :1] - motion for each, motion in zip(both[1:], motions, strict=True))
        transient = (Responses(level.addcmul(masking, error), level) for error in errors)
        return [Responses(_masked(new, old, masking, stride), old), *transient]

    def _visibility(
        self, found: list[Scores], responses: list[Responses], count: int
    ) -> SampledMap:
        """The channels' squares add, and their sum is smoothed over time."""
        setup = self._setup
        (fine, step), (bright, coarse_step), (dim, _) = (
            channel.visibility(each.terms, pair.test.shape[2:])
            for channel, each, pair in zip(setup.channels, found, responses, strict=True)
        )
        coarse, smoothed = bright.square() + dim.square(), []
        coarse = resample(coarse, coarse_step * setup.strides[1], step, fine.shape)
        for square in (fine.square() + coarse).chunk(count):
            before = square if self._square is None else self._square
            self._square = square.lerp(before, setup.summation)
            smoothed.append(self._square)
        return SampledMap(root(_joined(smoothed), 2.0), step)

    def read(
        self, chunks: Iterable[Chunk], *, with_maps: bool, workers: int = 1
    ) -> Iterator[Frames]:
        return (self._read(*map(code_values, chunk), with_maps=with_maps) for chunk in chunks)

    def _read(self, test: Tensor, reference: Tensor, *, with_maps: bool) -> Frames:
        """The batch runs over the frames and then over the clips."""
        with full_precision(test):
            pairs = zip(test.unbind(1), reference.detach().unbind(1), strict=True)
            frames = [self._respond(*pair) for pair in pairs]
            responses = [
                Responses(*map(_joined, zip(*channel, strict=True)))
                for channel in zip(*frames, strict=True)
            ]
            found = [
                scores(channel, *pair, with_terms=with_maps)
                for channel, pair in zip(self._setup.channels, responses, strict=True)
            ]
            distortion = _root_of_squares([each.distortion for each in found])
            distortion = distortion.view(len(frames), -1).T
            if not with_maps:
                return Frames(distortion)
            visibility = self._visibility(found, responses, len(frames))
        peak = visibility.grid.amax((1, 2, 3)).view(len(frames), -1).T
        return Frames(distortion, peak, partial(_maps, self._setup, visibility, responses, found))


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


def _maps(
    setup: Setup,
    visibility: SampledMap,
    responses: list[Responses],
    found: list[Scores],
    index: int,
    *shown: Tensor,
) -> tuple[SampledMap, Tensor]:
    """One frame's visibility map, and the visibility of each pixel's own error."""
    size, own, maps = responses[0].test.shape[2:], slice(index, index + 1), []
    for channel, (test, reference), (_, terms), stride in zip(
        setup.channels, responses, found, setup.strides, strict=True
    ):
        error = test[own] - reference[own]
        powers = attribute([each[own] for each in terms], channel.sampling.strides, error)
        maps.append(resample(root(powers, setup.model.beta), stride, 1, size))
    visibility = visibility._replace(grid=visibility.grid[own])
    return visibility, _root_of_squares(maps).minimum(visibility.at_pixels(size))
