"""What an error in each of a codec's coefficients costs, by any model.

The model weighs the mean square error in each of its own bands and channels, place by place. A
codec's coefficient spreads its error over those bands, and its colour over those channels, so its
weight is the sum of theirs by those shares. Errors are taken to be independent.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import torch
from torch import Tensor

from ptorch_ptf._grids import block_means, resample
from ptorch_ptf._inputs import as_float
from ptorch_ptf._observer import Observer, get_observer
from ptorch_ptf.color import mix_channels
from ptorch_ptf.models.registry import steering_model
from ptorch_ptf.transforms import Transform
from ptorch_ptf.transforms.pyramid import expand

_FINEST = 4  # Pixels between weights.


def _locally(
    observer: Observer,
    image: Tensor,
    function: Callable[[Tensor], list[Tensor]],
    strides: list[int],
) -> list[Tensor]:
    in_tiles = observer.in_tiles(lambda tile, _: function(as_float(tile, torch.float32)), strides)
    return in_tiles(image, image)


def thresholds_of(observer: Observer, image: Tensor) -> list[Tensor]:
    """A papers' model's ``(C, bands, h, w)`` thresholds for each group, found in tiles."""
    context = observer.context(torch.empty(0, dtype=torch.float32))
    strides = observer.sampling.strides
    groups = _locally(
        observer, image, lambda tile: observer.model.thresholds(tile, context), strides
    )
    return [group[0] for group in groups]


def ideal_step(weight: Tensor) -> Tensor:
    """The uniform step ``s`` that minimises ``weight * s^2 / 12 - log2(s)``, as at high rates."""
    return (6 / math.log(2) / weight.clamp_min(1e-20)).sqrt()


@lru_cache(maxsize=16)
def _shares(observer: Observer, transform: Transform, halved: bool) -> Tensor:
    """``(codec's bands, model's bands)``: the mean squares of noise of unit power."""
    theirs = observer.context(torch.empty(0, dtype=torch.float32)).transform
    widest = max(band.stride for band in (*transform.bands, *theirs.bands))
    side = min(max(8 * widest, 128), 1024) >> halved
    blank = transform.split(torch.zeros(1, 1, side, side, dtype=torch.float32))
    generator, rows = torch.Generator().manual_seed(0), []
    for group, bands in zip(blank, transform.layout, strict=True):
        for index, band in enumerate(bands):
            signs = 2 * torch.randint(2, group.shape[3:], generator=generator) - 1
            group[0, 0, index] = signs * (band.stride << halved)
            noise = transform.merge(blank, (side, side))
            parts = theirs.split(expand(noise) if halved else noise)
            rows.append(torch.cat([part.square().mean((0, 1, 3, 4)) for part in parts]))
            group[0, 0, index] = 0
    return torch.stack(rows)


class Weights:
    """A model's weights on one ``(1, C, H, W)`` image, for a codec's colour planes.

    Args:
        observer: The model.
        image: The reference.
        colours: ``(C, C)``; each column is what a unit in one plane adds to the image's channels.
    """

    def __init__(self, observer: Observer, image: Tensor, colours: Tensor) -> None:
        observer = get_observer(steering_model(observer.model), observer.viewing)
        self._observer, self._colours = observer, colours
        self._context = observer.context(colours)
        self._stride = max(_FINEST, math.gcd(*observer.sampling.strides))
        if observer.sampling.period % self._stride:
            self._stride = observer.sampling.period
        self._grid, self._leaks = _locally(observer, image, self._measure, [self._stride, 1])

    def _measure(self, tile: Tensor) -> list[Tensor]:
        model, context = self._observer.model, self._context
        theirs = model.error_weights(tile, context, self._stride)
        ours, achromatic = [], []
        for column in self._colours.T:
            felt = model.error_in_channels(column[:, None, None] / 255, tile, context)
            ours.append((theirs * block_means(felt.square(), self._stride)[:, :, None]).sum(1))
            achromatic.append(felt[:, 0])
        return [torch.stack(ours, 1), (torch.stack(achromatic, 1)[:, 1:] / achromatic[0]).half()]

    def offset(self, plane: int, error: Tensor) -> Tensor:
        """The change of the first plane that undoes what an error in another does to the light."""
        return -error * self._leaks[:, plane - 1]

    def of(
        self,
        transform: Transform,
        plane: int,
        bands: slice,
        shape: tuple[int, ...],
        emphasis: "Emphasis",
        *,
        halved: bool = False,
    ) -> Tensor:
        """``(bands, h, w)`` factors on the squared errors of some bands of one group.

        With ``halved``, the transform is of a plane at half size, which is enlarged bilinearly.
        """
        stride = transform.bands[bands][0].stride << halved
        grid = emphasis.applied(self._grid[0, plane], self._stride)
        shares = _shares(self._observer, transform, halved)[bands]
        if stride < self._stride:
            return resample(mix_channels(grid[None], shares)[0], self._stride, stride, shape)
        return mix_channels(resample(grid, self._stride, stride, shape)[None], shares)[0]


class Emphasis:
    """Factors on the weights by place, which move bits to where the map is high."""

    def __init__(self) -> None:
        self._factors: Tensor | None = None
        self._stride = 1
        self.count = 0

    def add(self, factors: Tensor, stride: int) -> None:
        """Multiply by ``(h, w)`` factors that are ``stride`` pixels apart."""
        self._factors = factors if self._factors is None else self._factors * factors
        self._stride, self.count = stride, self.count + 1

    def applied(self, grid: Tensor, stride: int) -> Tensor:
        """``(n, h, w)`` weights times the factors."""
        if self._factors is None:
            return grid
        return grid * resample(self._factors[None], self._stride, stride, grid.shape)
