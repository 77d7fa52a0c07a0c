"""``ptf-4-video`` as some clips pass: the order of its stages, and the frames that they keep."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.constants import Constants
from ptorch_ptf._core.grids import grid_shape
from ptorch_ptf._core.inputs import as_float, full_precision, working_dtype
from ptorch_ptf._core.planar import code_values
from ptorch_ptf._core.threads import in_order, using_threads
from ptorch_ptf.color import to_channels
from ptorch_ptf.display import to_light_quickly
from ptorch_ptf.engine.decomposed import Decomposed, decomposed
from ptorch_ptf.engine.evaluator import Evaluator, SampledMap, Scores, get_evaluator
from ptorch_ptf.engine.frames import Chunk, Frames, Stream
from ptorch_ptf.engine.history import History, mirror_image
from ptorch_ptf.models.ptf4_video import Changes, PTF4Video
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.attribution import own_visibility
from ptorch_ptf.vision.cones import compressed
from ptorch_ptf.vision.motion import distances
from ptorch_ptf.vision.pooling import foveal_map
from ptorch_ptf.vision.resampling import resized

_LARGE = 2**22  # Threads share a frame of more pixels, so that only one workspace is held.


class Setup(NamedTuple):
    """All that is the same for every clip.

    Attributes:
        model: The model.
        frame_rate: The frames a second.
        level: How often a frame is halved to give its coarse image.
        still: The evaluator for code values.
        fused: That for responses, once fast flicker has fused.
        flicker: That for the coarse image's flicker.
        flicker_gain: The model's, at this frame rate.
        fusion_weights: Likewise.
        tables: Each band's ``frequency``.
    """

    model: PTF4Video
    frame_rate: float
    level: int
    still: Evaluator
    fused: Evaluator
    flicker: Evaluator
    flicker_gain: float
    fusion_weights: list[float]
    tables: Constants


def ptf4_setup(model: PTF4Video, viewing: Viewing, frame_rate: float) -> Setup:
    """The setup under these conditions."""
    level = model.coarse_level(viewing)
    coarse = Viewing(ppd=max(1, viewing.ppd / 2**level))
    return Setup(
        model,
        frame_rate,
        level,
        get_evaluator(model, viewing),
        get_evaluator(model, viewing, from_responses=True),
        get_evaluator(model.flicker_model(), coarse, from_responses=True),
        model.flicker_gain(frame_rate),
        model.fusion_weights(frame_rate),
        Constants(frequency=model.frequencies(viewing)[0][:, 0]),
    )


class PTF4Stream(Stream):
    """It keeps the window's coarse images and, above 60 frames a second, the error in light."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._has_begun, self._is_large = setup, False, False
        self._lags = setup.model.window_frames(setup.frame_rate) - 1
        self._fusion_lags = len(setup.fusion_weights) - 1
        self._coarse, self._light = History(self._lags), History(self._fusion_lags)

    def detach(self) -> None:
        self._coarse.detach()
        self._light.detach()

    def read(
        self, chunks: Iterable[Chunk], *, with_maps: bool, workers: int = 1
    ) -> Iterator[Frames]:
        chunks = iter(chunks)
        if not self._has_begun:
            chunks, self._has_begun = self._begin(chunks, with_maps), True
        pairs: Iterable[tuple[Decomposed, tuple[int, ...]]]
        if workers == 1 or self._fusion_lags:  # Fusion takes the frames in order.
            pairs = (self._decompose(with_maps, chunk) for chunk in chunks)
        elif self._is_large:
            pairs = (self._decompose_together(with_maps, chunk, workers) for chunk in chunks)
        else:
            pairs = in_order(partial(self._decompose, with_maps), chunks, workers - 1, ahead=1)
        for pair in pairs:
            yield self._score(*pair, with_maps)
            del pair  # Its workspace is large.

    def _begin(self, chunks: Iterator[Chunk], with_maps: bool) -> Iterator[Chunk]:
        """Pass the clips' mirror image, unless the first chunk is long enough to mirror itself."""
        wanted, first = self._lags + self._fusion_lags + 1, []
        for chunk in chunks:
            first.append(chunk)
            self._is_large = math.prod(chunk[0].shape[-2:]) > _LARGE
            if sum(test.shape[1] for test, _ in first) >= wanted:
                break
        if self._fusion_lags or len(first) > 1:
            frames = [
                (test[:, at : at + 1], reference[:, at : at + 1])
                for test, reference in first
                for at in range(test.shape[1])
            ]
            for at in mirror_image(len(frames), wanted - 1):
                self._score(*self._decompose(with_maps, frames[at]), with_maps)
        return chain((first.pop(0) for _ in range(len(first))), chunks)  # None is kept for long.

    def _fuse(self, test: Tensor, reference: Tensor) -> tuple[Tensor, Tensor]:
        """Both clips' responses, once the error in light is averaged along the motion."""
        setup, dtype = self._setup, working_dtype(test, reference)
        viewing, _, tables, *_ = setup.still.context(test.new_empty(0, dtype=dtype))
        lights = (
            to_light_quickly(as_float(x.flatten(0, 1), dtype), viewing)
            for x in (test, reference.detach())
        )
        cones = (to_channels(light, tables["to_cones"]) for light in lights)
        new, old = (compressed(each, dark_light=setup.model.dark_light) for each in cones)
        response = to_channels(old, tables["to_opponent"])
        guide = resized(response[:, :1], grid_shape(old.shape, 2**setup.level))
        planes = (each.unflatten(0, test.shape[:2]) for each in (guide, new - old))
        new = setup.model.fused(new, self._light.follow(*planes).changes, setup.fusion_weights)
        return to_channels(new, tables["to_opponent"]), response

    def _decompose(self, with_maps: bool, chunk: Chunk) -> tuple[Decomposed, tuple[int, ...]]:
        """A chunk's frames in one batch, and its shape."""
        setup, (test, reference) = self._setup, chunk
        first = partial(decomposed, level=setup.level, with_terms=with_maps)
        if not self._fusion_lags:
            return first(setup.still, test.flatten(0, 1), reference.flatten(0, 1)), test.shape
        test, reference = code_values(test), code_values(reference)
        with full_precision(test):
            return first(setup.fused, *self._fuse(test, reference)), test.shape

    def _decompose_together(
        self, with_maps: bool, chunk: Chunk, threads: int
    ) -> tuple[Decomposed, tuple[int, ...]]:
        with using_threads(threads):
            return self._decompose(with_maps, chunk)

    def _score(self, pair: Decomposed, shape: tuple[int, ...], with_maps: bool) -> Frames:
        """All that follows the decomposition."""
        setup, model, clips = self._setup, self._setup.model, shape[:2]
        with full_precision(pair.reference):
            planes = torch.cat([pair.reference, pair.error], 1).unflatten(0, clips)
            flows, found = self._coarse.follow(pair.reference.unflatten(0, clips), planes)
            changes = Changes(found[:, :, :1].detach(), found[:, :, 1:])
            luminance = pair.reference.square().clamp_min(model.dark_light)

            block = 2 ** (setup.still.levels - setup.level)
            speed = distances(flows, shape).mean(0) * (setup.frame_rate / setup.still.viewing.ppd)
            speed = resized(speed, grid_shape(luminance.shape, block))
            frequency = setup.tables.like(speed)["frequency"]
            gains, on_flicker = model.attenuation(frequency, speed, changes, luminance, block)
            on_map = [gains * model.persistence(pair.error, changes, block)] if with_maps else []
            still = pair.weigh(torch.cat([gains, *on_map], 1))

            flicker = model.flicker(changes, luminance, setup.frame_rate)
            moving = self._weigh_flicker(flicker, pair.reference, on_flicker, with_maps)
            both = torch.stack([still.distortion, moving.distortion])
            distortion = torch.linalg.vector_norm(both, dim=0)
            if not with_maps:
                return Frames(distortion.view(clips))
            maps = Maps(setup, [*still.terms, *moving.terms], shape[-2:])
            peak = maps.visibility().grid.amax((1, 2, 3))
        return Frames(distortion.view(clips), peak.view(clips), maps.of_frame, pair.squared_errors)

    def _weigh_flicker(
        self, flicker: Tensor, reference: Tensor, gains: Tensor, with_maps: bool
    ) -> Scores:
        """Flicker is masked by the reference, and takes the gains of the coarse bands."""
        evaluator, test = (
            self._setup.flicker,
            reference.add(flicker, alpha=self._setup.flicker_gain),
        )
        pair = decomposed(evaluator, test, reference, level=1, with_terms=with_maps)
        gains = gains[:, -evaluator.levels - 2 :]
        if gains.shape[2:] != (shape := grid_shape(test.shape, 2**evaluator.levels)):
            gains = resized(gains, shape)  # At a few pixels a degree, its base is the coarser one.
        return pair.weigh(gains.repeat(1, 1 + with_maps, 1, 1))


class Maps(NamedTuple):
    """The Minkowski terms of the still bands and then of the flicker's, for frames of this size."""

    setup: Setup
    terms: list[Tensor]
    size: tuple[int, ...]

    @property
    def strides(self) -> list[int]:
        coarse = (2**self.setup.level * each for each in self.setup.flicker.sampling.strides)
        return [*self.setup.still.sampling.strides, *coarse]

    def visibility(self) -> SampledMap:
        ppd, beta = self.setup.still.viewing.ppd, self.setup.model.beta
        grid = foveal_map(
            self.terms, self.strides, self.size, ppd=ppd, beta=beta, strongest_band=False
        )
        return SampledMap(grid, math.gcd(*self.strides))

    def of_frame(self, index: int, test: Tensor, reference: Tensor) -> tuple[SampledMap, Tensor]:
        own = self._replace(terms=[each[index : index + 1] for each in self.terms])
        local = own_visibility(own.terms, self.strides, test, reference, self.setup.model.beta)
        visibility = own.visibility()
        return visibility, local.minimum(visibility.at_pixels(self.size))
