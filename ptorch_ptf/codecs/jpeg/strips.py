"""An image in horizontal strips of planes and coefficients, so that a large one needs no copy."""

from collections.abc import Iterator
from functools import cached_property

import torch
from torch import Tensor

from ptorch_ptf._core.grids import block_means, crop_to, resample
from ptorch_ptf.codecs.drift import block_light, drift
from ptorch_ptf.codecs.jpeg.blocks import as_rows, dct, halved
from ptorch_ptf.codecs.planes import MID_GREY, to_pixels, to_planes, ycbcr_colours
from ptorch_ptf.codecs.weights import leaks_of
from ptorch_ptf.engine.evaluator import Evaluator
from ptorch_ptf.transforms.pyramid import expand

_STRIP_PIXELS = 2**20
_KEPT_STRIPS = 2  # So many are kept between candidates. The others are computed again.
_UNIT_ROWS = 16  # A strip holds whole minimum coded units, with or without subsampling.
_CLIPPED = MID_GREY - 1  # Luma further than this from the middle of its range is black or white.


class Strip:
    """Some rows of an image, from the row ``top`` on. Each part is computed when it is first used.

    Attributes:
        luma: The ``(1, 1, h, w)`` Y plane.
        chroma: The Cb and Cr planes, of which a grey image has none.
    """

    def __init__(self, image: Tensor, top: int, evaluator: Evaluator) -> None:
        self.top, self.size = top, (image.shape[2], image.shape[3])
        self._image, self._evaluator = image, evaluator
        self._colours = ycbcr_colours(image.shape[1])
        self._planes = to_planes(image, self._colours)
        self.luma, self.chroma = self._planes[:, :1], self._planes[:, 1:]
        self._blocks: dict[tuple[int, int], Tensor] = {}

    @cached_property
    def _halves(self) -> Tensor:
        return halved(self.chroma)

    @cached_property
    def _leaks(self) -> Tensor:
        return leaks_of(self._evaluator, self._colours, self._image)

    @cached_property
    def _block_leaks(self) -> Tensor:
        return block_means(self._leaks, 8)

    @cached_property
    def _light(self) -> Tensor:
        return block_light(self._planes, self._colours)

    @cached_property
    def clipped(self) -> tuple[Tensor, Tensor]:
        """The luma blocks in which a decoder clips, and 1 or -1 for their white or black pixels."""
        centred = as_rows(self.luma) + 0.5
        blocks = (centred.abs().amax(1) > _CLIPPED).nonzero()[:, 0]
        return blocks, centred[blocks].sign() * (centred[blocks].abs() > _CLIPPED)

    def blocks(self, component: int, factor: int) -> Tensor:
        """A component's ``(blocks, 64)`` coefficients, at full size or with a factor of 2."""
        if (component, factor) not in self._blocks:
            chroma = self.chroma if factor == 1 else self._halves
            plane = chroma[:, component - 1 : component] if component else self.luma
            self._blocks[component, factor] = dct(as_rows(plane))
        return self._blocks[component, factor]

    def enlarged(self, halves: Tensor) -> Tensor:
        """Half-size planes as a decoder enlarges them."""
        return crop_to(expand(halves), *self.size)

    def offset_luma(self, blue: Tensor, red: Tensor) -> Tensor:
        """Luma with the change that undoes the luminance error of these decoded Cb and Cr."""
        luma = self.luma.addcmul(self._leaks[:, :1], self.chroma[:, :1] - blue)
        return luma.addcmul_(self._leaks[:, 1:], self.chroma[:, 1:] - red)

    def drifts(self, decoded: Tensor, factor: int) -> list[Tensor]:
        """For each component, how far these planes move the mean colour of each of its blocks."""
        light = block_light(decoded, self._colours)
        luma, chroma = drift(light, self._light, self._colours).tensor_split([1], 1)
        if factor == 1:
            return [luma.flatten(), *chroma[0].flatten(1)]
        # Subsampled chroma cancels only its mean drift. Luma takes the luminance of the rest.
        means = drift(light, self._light, self._colours, factor)[:, 1:]
        rest = chroma - resample(means, factor, 1, chroma.shape)
        luma = luma + (self._block_leaks * rest).sum(1, True)
        return [luma.flatten(), *means[0].flatten(1)]

    def subsampled_pixels(self) -> Tensor:
        """The uint8 image that 4:2:0 leaves, before any quantization."""
        chroma = self.enlarged(self._halves)
        luma = self.offset_luma(*chroma.split(1, 1))
        return to_pixels(torch.cat([luma, chroma], 1), self._colours)


class Strips:
    """The strips of a ``(1, C, H, W)`` image, from the top."""

    def __init__(self, image: Tensor, evaluator: Evaluator) -> None:
        self._image, self._evaluator = image, evaluator
        self._rows = _UNIT_ROWS * max(1, _STRIP_PIXELS // (_UNIT_ROWS * image.shape[3]))
        self._kept: dict[int, Strip] = {}

    def __iter__(self) -> Iterator[Strip]:
        for top in range(0, self._image.shape[2], self._rows):
            rows = self._image[:, :, top : top + self._rows]
            strip = self._kept.get(top) or Strip(rows, top, self._evaluator)
            if self._image.shape[2] <= _KEPT_STRIPS * self._rows:
                self._kept[top] = strip
            yield strip
