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

from ptorch_ptf._core.grids import block_means, grid_shape, resample
from ptorch_ptf._core.inputs import as_float
from ptorch_ptf.color import mix_channels
from ptorch_ptf.engine.evaluator import Evaluator, get_evaluator
from ptorch_ptf.models.registry import codec_model
from ptorch_ptf.transforms import Transform
from ptorch_ptf.transforms.pyramid import expand

IDEAL_STEP = math.sqrt(6 / math.log(2))  # See :func:`ideal_step`. This is for a weight of 1.
_CUBE_BITS = 5  # A table over the colours uses so many bits of each of red, green and blue.
_CUBE = 2**_CUBE_BITS


def _locally(
    evaluator: Evaluator,
    image: Tensor,
    function: Callable[[Tensor], list[Tensor]],
    strides: list[int],
) -> list[Tensor]:
    in_tiles = evaluator.in_tiles(lambda tile, _: function(as_float(tile, torch.float32)), strides)
    return in_tiles(image, image)


def thresholds_of(evaluator: Evaluator, image: Tensor) -> list[Tensor]:
    """A papers' model's ``(C, bands, h, w)`` thresholds for each group, found in tiles."""
    context = evaluator.context(torch.empty(0, dtype=torch.float32))
    strides = evaluator.sampling.strides
    groups = _locally(
        evaluator, image, lambda tile: evaluator.model.thresholds(tile, context), strides
    )
    return [group[0] for group in groups]


def ideal_step(weight: Tensor) -> Tensor:
    """The uniform step ``s`` that minimises ``weight * s^2 / 12 - log2(s)``, as at high rates."""
    return IDEAL_STEP * weight.clamp_min(1e-20).rsqrt()


@lru_cache(maxsize=16)
def _shares(evaluator: Evaluator, transform: Transform, halved: bool) -> Tensor:
    """``(codec's bands, model's bands)``: the mean squares of noise of unit power."""
    theirs = evaluator.context(torch.empty(0, dtype=torch.float32)).transform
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


@lru_cache(maxsize=16)
def _leak_table(evaluator: Evaluator, colours: tuple[float, ...]) -> Tensor:
    """``(2, _CUBE ** 3)``: see :func:`leaks_of`, for the middle of each cell of the RGB cube."""
    middles = (torch.arange(_CUBE, dtype=torch.float32) + 0.5) / _CUBE
    cube = torch.stack(torch.meshgrid(middles, middles, middles, indexing="ij")).view(1, 3, 1, -1)
    matrix = torch.tensor(colours, dtype=torch.float32).view(3, 3)
    achromatic = _in_model_channels(evaluator, matrix, cube)[:, 0, 0]
    return achromatic[1:] / achromatic[0]


def _in_model_channels(evaluator: Evaluator, colours: Tensor, image: Tensor) -> Tensor:
    """``(planes, C, h, w)``: a unit of error in each plane, in the model's channels."""
    errors, images = colours.T[..., None, None] / 255, image.expand(len(colours), -1, -1, -1)
    return evaluator.model.error_in_channels(errors, images, evaluator.context(colours))


def leaks_of(evaluator: Evaluator, colours: Tensor, image: Tensor) -> Tensor:
    """``(1, 2, H, W)`` errors of the first plane that match a unit in the others in luminance."""
    evaluator = get_evaluator(codec_model(evaluator.model), evaluator.viewing)
    table = _leak_table(evaluator, tuple(colours.flatten().tolist()))
    codes = image[0] if image.dtype == torch.uint8 else (255 * image[0]).byte()
    red, green, blue = (codes >> 8 - _CUBE_BITS).int().flatten(1)
    cells = torch.add(blue, torch.add(green, red, alpha=_CUBE), alpha=_CUBE)
    return torch.stack([row.index_select(0, cells) for row in table]).view(1, 2, *codes.shape[1:])


class Weights:
    """A model's weights on one ``(1, C, H, W)`` image, for a codec's colour planes.

    Args:
        evaluator: The model.
        image: The reference.
        colours: ``(C, C)``; each column is what a unit in one plane adds to the image's channels.
        stride: The codec has no use for weights that are closer than so many pixels.
        spreads: For each plane, the power to which its weights' variation from place to place is
            raised. Their geometric mean in each band stays.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        image: Tensor,
        colours: Tensor,
        stride: int = 4,
        spreads: tuple[float, ...] = (),
    ) -> None:
        evaluator = get_evaluator(codec_model(evaluator.model), evaluator.viewing)
        self._evaluator, self._colours, self._size = evaluator, colours, image.shape[2:]
        self._stride = max(stride, math.gcd(*evaluator.sampling.strides))
        if evaluator.sampling.period % self._stride:
            self._stride = evaluator.sampling.period
        (self._grid,) = _locally(evaluator, image, self._measure, [self._stride])
        factors = evaluator.model.codec_spreads
        for plane, spread, factor in zip(self._grid, spreads, factors, strict=False):
            means = plane.clamp_min_(1e-20).log_().mean((1, 2), keepdim=True)
            plane.lerp_(means, 1 - spread * factor).exp_()
        self._resampled: dict[tuple[int, int], tuple[int, Tensor]] = {}

    def _measure(self, tile: Tensor) -> list[Tensor]:
        evaluator = self._evaluator
        theirs = evaluator.model.codec_weights(tile, evaluator.context(tile), self._stride)
        in_channels = _in_model_channels(evaluator, self._colours, block_means(tile, self._stride))
        return [(theirs * in_channels.square()[:, :, None]).sum(1)]

    def forget(self) -> None:
        """Drop what was kept for one :class:`Emphasis`, before another takes its place."""
        self._resampled.clear()

    def shares(self, transform: Transform, *, halved: bool = False) -> Tensor:
        """``(codec's bands, model's bands)``: how an error in each of ours spreads over theirs.

        With ``halved``, the transform is of a plane at half size, which is enlarged bilinearly.
        """
        return _shares(self._evaluator, transform, halved)

    def by_model_band(self, plane: int, stride: int, emphasis: "Emphasis") -> Tensor:
        """``(model's bands, h, w)`` factors on a plane's mean square error, at this stride."""
        count, grid = self._resampled.get((plane, stride), (None, self._grid[plane]))
        if count != emphasis.count:
            grid = emphasis.applied(self._grid[plane], self._stride)
            grid = resample(grid, self._stride, stride, grid_shape(self._size, stride))
            self._resampled[plane, stride] = emphasis.count, grid
        return grid

    def of(
        self,
        transform: Transform,
        plane: int,
        band: int,
        shape: tuple[int, ...],
        emphasis: "Emphasis",
    ) -> Tensor:
        """The factors on the squared errors of one band's coefficients, which have this shape."""
        stride = transform.bands[band].stride
        coarser = max(stride, self._stride)
        grid = self.by_model_band(plane, coarser, emphasis)[None]
        mixed = mix_channels(grid, self.shares(transform)[band, None])[0]
        return resample(mixed, coarser, stride, shape)[0]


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
