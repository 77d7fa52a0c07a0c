"""A model under fixed viewing conditions: the one path that the metric and the loss share."""

import math
from functools import lru_cache, reduce
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

import torch
from torch import Tensor

from ptorch_ptf._constants import Constants, building
from ptorch_ptf._grids import resample
from ptorch_ptf._inputs import as_float, full_precision, working_dtype
from ptorch_ptf._tiling import LocalFunction, tiled
from ptorch_ptf.models.base import Context, Model
from ptorch_ptf.models.registry import resolve
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.pooling import foveal_mean, root

TILE = 1024
# By handle, for where only plain values may pass.
OBSERVERS: "WeakValueDictionary[str, Observer]" = WeakValueDictionary()


class Observer:
    """Runs a model on ``(B, C, H, W)`` images that are already checked."""

    def __init__(self, model: Model, viewing: Viewing) -> None:
        self.model, self.viewing = model, viewing
        with building():
            self._transform = model.decomposition(viewing)
            self._tables = Constants(**model.tables(viewing))
        self.handle = uuid4().hex
        OBSERVERS[self.handle] = self

    def __reduce__(self) -> tuple[Any, ...]:
        # A stored loss holds its options alone, and so outlives changes to the tables.
        return observer, (self.model, self.viewing)

    def __str__(self) -> str:
        return f"{self.model} at {self.viewing}"

    def context(self, like: Tensor, mapped: bool = True) -> Context:
        """The model's setting for tensors like this one."""
        return Context(self.viewing, self._transform, self._tables.like(like), mapped)

    def evidence(self, test: Tensor, reference: Tensor, *, mapped: bool = True) -> list[Tensor]:
        """The evidence of the difference, in tiles if the images are large."""
        dtype = working_dtype(test, reference)
        context = self.context(test.new_empty(0, dtype=dtype), mapped)

        def whole(test: Tensor, reference: Tensor) -> list[Tensor]:
            reference = as_float(reference, dtype).contiguous()
            prepared = self.model.prepare(reference, context)
            return self.model.evidence(
                as_float(test, dtype).contiguous() - reference, prepared, context
            )

        with full_precision(test):
            return self.in_tiles(whole, self.model.strides(context), context)(
                test, reference.detach()
            )

    def in_tiles(
        self, function: LocalFunction, strides: list[int], context: Context
    ) -> LocalFunction:
        """A function that reaches no further than the model, taken in tiles where that can be."""
        reach = self.model.reach(context)
        if reach is None or torch.compiler.is_compiling():
            return function
        step, side = self.model.period(context), max(TILE, 4 * reach)
        return tiled(function, strides=strides, step=step, margin=reach, side=side)

    def distortion(self, evidence: list[Tensor]) -> Tensor:
        """The ``(B,)`` overall distortion."""
        with full_precision(evidence[0]):
            return self.model.distortion(evidence, self.context(evidence[0]))

    def visibility(self, evidence: list[Tensor], size: tuple[int, ...]) -> tuple[Tensor, int]:
        """The visibility map on a ``(B, 1, h, w)`` grid, and the pixels between its samples."""
        with full_precision(evidence[0]):
            return pooled_visibility(self.model, evidence, self.context(evidence[0]), size)


def pooled_visibility(
    model: Model, evidence: list[Tensor], context: Context, size: tuple[int, ...]
) -> tuple[Tensor, int]:
    """Bring the evidence to one grid, and sum it over the fovea around each sample."""
    strides = model.strides(context)
    step = math.gcd(*strides)
    shape = tuple(-(-side // step) for side in size)
    grids = zip(model.densities(evidence, context), strides, strict=True)
    aligned = (resample(grid, stride, step, shape) for grid, stride in grids)
    rivals = aligned if model.strongest_band else [reduce(torch.add, aligned)]
    means = (foveal_mean(density, context.viewing.ppd / step) for density in rivals)
    strongest = reduce(torch.maximum, (mean.amax(1, keepdim=True) for mean in means))
    return root(strongest, model.beta), step


_cached = lru_cache(maxsize=64)(Observer)


def observer(model: str | Model, viewing: Viewing) -> Observer:
    """The shared observer for a model's name or instance."""
    if not isinstance(viewing, Viewing):
        raise TypeError(f"viewing must be a Viewing, such as Viewing(ppd=40); got {viewing!r}.")
    faking = type(torch.empty(0)) is not Tensor
    return (Observer if faking else _cached)(resolve(model), viewing)
