"""A model under fixed viewing conditions: the one path that the metric and the loss share."""

import hashlib
import math
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import count
from threading import Lock
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import torch
from torch import Tensor

from ptorch_ptf._core.constants import Constants, building
from ptorch_ptf._core.grids import resample
from ptorch_ptf._core.inputs import as_float, full_precision, working_dtype
from ptorch_ptf._core.modes import in_plain_thread, is_eager
from ptorch_ptf._core.tiling import Grids, LocalFunction, tiled
from ptorch_ptf.models.base import Context, Model
from ptorch_ptf.models.module import AnyModel, ModelModule, Tables
from ptorch_ptf.models.registry import check_color_space, resolve
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.attribution import own_visibility
from ptorch_ptf.vision.pooling import FOVEA, foveal_map

TILE = 1024
# A custom operator takes only plain values, so it finds its evaluator here by a handle.
EVALUATORS: "WeakValueDictionary[str, Evaluator]" = WeakValueDictionary()
_HANDLES_LOCK = Lock()


def _register(evaluator: "Evaluator") -> str:
    """Give an evaluator a handle that is the same in every run, as torch.compile's cache needs.

    Two live evaluators may have one description, so a number tells them apart.
    """
    digest = hashlib.sha256(f"{evaluator}, {evaluator.from_responses}".encode()).hexdigest()[:16]
    with _HANDLES_LOCK:
        handles = (f"{digest}-{number}" for number in count())
        handle = next(each for each in handles if each not in EVALUATORS)
        EVALUATORS[handle] = evaluator
    return handle


class SampledMap(NamedTuple):
    """A ``(B, 1, h, w)`` map in JND, and the pixels between its samples."""

    grid: Tensor
    stride: int

    def at_pixels(self, size: Sequence[int]) -> Tensor:
        """The map with one value for each pixel of an image of this size."""
        return resample(self.grid, self.stride, 1, tuple(size)).contiguous()


class Scores(NamedTuple):
    """The ``(B,)`` distortion and, if they were asked for, the grids of Minkowski terms."""

    distortion: Tensor
    terms: list[Tensor]


class Evaluator:
    """Runs the plain model on ``(B, C, H, W)`` images that are already checked.

    Attributes:
        kernel: The name of the fused kernel that computes the same, if there is one.
        kernel_tables: That kernel's parameters, on each device where it has run.
        handle: The name by which the torch operator finds it.
        from_responses: Whether the images are no code values, but a pyramid model's responses.
    """

    def __init__(self, model: Model, viewing: Viewing, from_responses: bool = False) -> None:
        with building():
            self._prepare(model, viewing, Constants(**model.tables(viewing)), from_responses)
        self.kernel, self.handle = model.fused_kernel(), _register(self)
        self.kernel_tables: dict[torch.device, Tensor] = {}

    def _prepare(
        self, model: Model, viewing: Viewing, tables: Tables, from_responses: bool
    ) -> None:
        check_color_space(model, viewing)
        self.model, self.viewing, self.from_responses = model, viewing, from_responses
        self._transform, self._tables = model.decomposition(viewing), tables
        self.levels = len(self._transform.layout) - 1
        self.sampling = model.sampling(Context(viewing, self._transform, {}))

    @property
    def citation(self) -> str:
        """The model's name in results."""
        return repr(self.model)

    def __reduce__(self) -> tuple[Any, ...]:
        # A stored loss holds its options alone, and so outlives changes to the tables.
        return get_evaluator, (self.model, self.viewing, self.from_responses)

    def __str__(self) -> str:
        return f"{self.citation} at {self.viewing}"

    def context(self, like: Tensor, *, with_terms: bool = True) -> Context:
        """The model's context for tensors of this device and precision."""
        return Context(
            self.viewing, self._transform, self._tables.like(like), with_terms, self.from_responses
        )

    def band_errors(self, test: Tensor, reference: Tensor, *, with_terms: bool = True) -> list[Any]:
        """The model's band errors, found in tiles if the images are large."""
        dtype = working_dtype(test, reference)
        context = self.context(test.new_empty(0, dtype=dtype), with_terms=with_terms)

        def whole(test: Tensor, reference: Tensor) -> list[Any]:
            analysed = self.model.analyse(as_float(reference, dtype).contiguous(), context)
            return self.model.band_errors(as_float(test, dtype).contiguous(), analysed, context)

        with full_precision(test):
            return self.in_tiles(whole, self.sampling.strides)(test, reference.detach())

    def in_tiles(self, function: LocalFunction[Grids], strides: list[int]) -> LocalFunction[Grids]:
        """A function that reaches no further than the model, taken in tiles where that can be."""
        reach, period = self.sampling.reach, self.sampling.period
        if reach is None or torch.compiler.is_compiling():
            return function
        side = max(TILE, 4 * reach)
        return tiled(function, strides=strides, step=period, margin=reach, side=side)

    def map_in_tiles(self, terms_of: LocalFunction[Tensor], *pair: Tensor) -> SampledMap:
        """The visibility map of a test and its reference, without holding all of their terms."""

        def whole(test: Tensor, reference: Tensor) -> list[Tensor]:
            return [self.visibility(terms_of(test, reference), test.shape[2:]).grid]

        reach, period = self.sampling.reach, self.sampling.period
        stride = math.gcd(*self.sampling.strides)
        if reach is None:
            return SampledMap(whole(*pair)[0], stride)
        # The terms are interpolated, and then pooled over half of the fovea on each side.
        margin = reach + period + math.ceil(FOVEA * self.viewing.ppd / 2)
        side = max(2 * TILE, 4 * margin)
        in_tiles = tiled(whole, strides=[stride], step=period, margin=margin, side=side)
        return SampledMap(in_tiles(*pair)[0], stride)

    def pool(self, errors: list[Any], *, with_terms: bool) -> Scores:
        """The scores of band errors."""
        context = self.context(errors[0][0])
        with full_precision(errors[0][0]):
            terms = self.model.minkowski_terms(errors, context) if with_terms else []
            return Scores(self.model.distortion(errors, context), terms)

    def scores(self, test: Tensor, reference: Tensor, *, with_terms: bool = False) -> Scores:
        """The scores of two images."""
        return self.pool(
            self.band_errors(test, reference, with_terms=with_terms), with_terms=with_terms
        )

    def visibility(self, terms: list[Tensor], size: Sequence[int]) -> SampledMap:
        """Bring the bands to one grid, and sum their probabilities over the fovea."""
        model, strides = self.model, self.sampling.strides
        ppd, strongest = self.viewing.ppd, model.strongest_band
        with full_precision(terms[0]):
            grid = foveal_map(
                terms, strides, size, ppd=ppd, beta=model.beta, strongest_band=strongest
            )
        return SampledMap(grid, math.gcd(*strides))

    def difference(self, terms: list[Tensor], test: Tensor, reference: Tensor) -> Tensor:
        """The visibility of each pixel's own error, which is never above that of its region."""
        size = test.shape[2:]
        with full_precision(test):
            local = own_visibility(terms, self.sampling.strides, test, reference, self.model.beta)
        return local.minimum(self.visibility(terms, size).at_pixels(size))


class _LiveEvaluator(Evaluator):
    """Serves one call of a module, whose parameters may need gradients. It has no operator."""

    def __init__(self, module: ModelModule, model: Model, viewing: Viewing, tables: Tables) -> None:
        self._module, self.kernel, self.handle = module, None, ""
        self._prepare(model, viewing, tables, from_responses=False)

    @property
    def citation(self) -> str:
        is_readable = all(map(is_eager, self._module.parameters()))
        return self._module._citation() if is_readable else type(self._module).__name__


@lru_cache(maxsize=64)
def _cached(model: Model, viewing: Viewing, from_responses: bool) -> Evaluator:
    return in_plain_thread(partial(Evaluator, model, viewing, from_responses))


def get_evaluator(model: AnyModel, viewing: Viewing, from_responses: bool = False) -> Evaluator:
    """The shared evaluator for a model. That of a module holds its values for one call only."""
    if not isinstance(viewing, Viewing):
        raise TypeError(f"viewing must be a Viewing, such as Viewing(ppd=40); got {viewing!r}.")
    if isinstance(model, ModelModule) and (live := model._live(viewing)):
        return _LiveEvaluator(model, live[0], viewing, live[1])
    return _cached(resolve(model), viewing, from_responses)
