"""What the standard encoders share: their input, a first guess, and when to try lossless coding."""

import math
import zlib
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf._core.grids import block_means, crop_to
from ptorch_ptf._core.inputs import as_float
from ptorch_ptf.codecs.coder import Candidate, Coder
from ptorch_ptf.codecs.jpeg.blocks import as_plane, as_rows, dct, halved, inverse_dct
from ptorch_ptf.codecs.original import Original
from ptorch_ptf.codecs.planes import to_pixels, to_planes, ycbcr_colours
from ptorch_ptf.codecs.weights import leaks_of
from ptorch_ptf.io.formats.boxes import boxed, boxes
from ptorch_ptf.io.formats.registry import decode as decode_file
from ptorch_ptf.io.interpret import interpret
from ptorch_ptf.io.stored import Samples
from ptorch_ptf.transforms.pyramid import expand

MARK = b"ptf1"  # This names the note of how we made a file.
_PROBE_STEP, _PROBE_ROUNDING = 10.0, 0.35  # In code values, and in steps.
# Lossless coding is tried if plain deflate takes less than this many times the lossy file's bytes.
_DEFLATE_RATIO = 3.0
_HARD_EDGES = 0.2  # With a smaller share of partly covered pixels, lossless alpha may be smaller.
_SMOOTH_RATE = 0.15  # Below so many bits a pixel, the peak is that of rounding, and jumps about.
# The slowest lossless setting follows if the usual one comes within a factor, on so few pixels.
_THOROUGH_GAIN, _SMALL = 1.5, 2**19


class Guess(NamedTuple):
    """The step scale as ``factor * target ** of_target * probe ** of_probe``, fitted on CID22.

    ``probe`` is the peak that the model gives the image after one fixed quantizer.
    """

    factor: float
    of_target: float
    of_probe: float


def _filled(colour: Tensor, known: Tensor) -> Tensor:
    """A ``(1, C, H, W)`` image whose unknown pixels continue the known ones smoothly."""
    if known.all() or max(colour.shape[2:]) == 1:
        return colour * known
    share = block_means(known.float(), 2)
    coarse = _filled(block_means(colour * known, 2) / share.clamp_min(0.25), share > 0)
    return colour.where(known, crop_to(expand(coarse), *colour.shape[2:]))


def with_hidden_pixels_filled(image: Tensor, alpha: Tensor | None) -> Tensor:
    """The colour under fully transparent pixels is never seen, so it is made cheap to code."""
    if alpha is None or alpha.all():
        return image
    filled = _filled(image.float(), alpha[None] > 0)
    return filled.round().byte() if image.dtype == torch.uint8 else filled


def interleaved(image: Tensor, alpha: Tensor | None, bits: int) -> Samples:
    """``(H, W, C)`` integers of so many bits, from a ``(1, C, H, W)`` image and any alpha."""

    def integers(planes: Tensor) -> Samples:
        if planes.dtype != torch.uint8 or bits != 8:
            planes = as_float(planes, torch.float32).clamp(0, 1).mul(2**bits - 1).round()
        return planes.permute(1, 2, 0).numpy().astype(np.uint8 if bits == 8 else np.uint16)

    parts = [integers(planes) for planes in (image[0], alpha) if planes is not None]
    return np.ascontiguousarray(np.concatenate(parts, 2))


class WebCoder(Coder):
    """Drives a standard encoder. Each candidate is decoded as any other file of its format is.

    Attributes:
        title: The format's name.
        largest_side: Its limit in pixels.
        image: The ``(1, C, H, W)`` samples that the lossy encoder gets.
        effort: How much time the encoder may take.
        is_alpha_exact: Whether alpha is lossless, and does not follow the step scale.
    """

    title: ClassVar[str]
    largest_side: ClassVar[int]
    guess: ClassVar[Guess]

    def __init__(self, original: Original, effort: str = "medium") -> None:
        if (side := max(original.image.shape[2:])) > self.largest_side:
            raise ValueError(
                f"{self.title} holds at most {self.largest_side} pixels a side, and the image has "
                f"{side}. Scale it down, or use JPEG XL."
            )
        self.original, self.alpha = original, original.coded.alpha
        self.image = with_hidden_pixels_filled(original.image, self.alpha)
        self.effort, self.is_alpha_exact = effort, False
        self._floors: dict[int, float] = {}
        self.is_deep = any(
            x is not None and x.is_floating_point() for x in (self.image, self.alpha)
        )

    @abstractmethod
    def lossy(self, step_scale: float) -> bytes:
        """The file at this setting."""

    @abstractmethod
    def exact(self) -> bytes:
        """The lossless file, at the format's greatest depth if the samples are deep."""

    def exact_thoroughly(self) -> bytes | None:
        """The same at the encoder's slowest setting, if that is worth having."""
        return None

    def candidate(self, data: bytes) -> Candidate:
        """Decode a file."""
        return Candidate(data, interpret(decode_file(data, math.inf)))

    def attempt(self, step_scale: float) -> Candidate:
        return self.candidate(self.lossy(step_scale))

    def probe(self) -> float:
        """The peak after a uniform quantizer of the DCT, which tells how well the image masks."""
        colours, size = (
            ycbcr_colours(self.image.shape[1]),
            (self.image.shape[2], self.image.shape[3]),
        )
        planes = to_planes(self.image, colours)
        for plane in planes.split(1, 1):
            exact = dct(as_rows(plane)) / _PROBE_STEP
            levels = (exact.abs() + _PROBE_ROUNDING).floor_().copysign_(exact)
            plane.copy_(as_plane(inverse_dct(levels * _PROBE_STEP), size))
        return float(self.original.measure(to_pixels(planes, colours)).grid.max())

    def floor(self, factor: int) -> float:
        """The peak of 8-bit YCbCr alone, with so many pixels per chroma sample along each axis."""
        if factor not in self._floors:
            self._floors[factor] = self._measure_floor(factor)
        return self._floors[factor]

    def _measure_floor(self, factor: int) -> float:
        colours = ycbcr_colours(self.image.shape[1])
        planes = to_planes(self.image, colours).round_()
        if factor == 2 and planes.shape[1] == 3:
            chroma = crop_to(expand(halved(planes[:, 1:]).round_()), *planes.shape[2:])
            leaks = leaks_of(self.original.evaluator, colours, self.image)
            luma = planes[:, :1] + (leaks * (planes[:, 1:] - chroma)).sum(1, True)
            planes = torch.cat([luma.round_(), chroma], 1)
        return float(self.original.measure(to_pixels(planes, colours)).grid.max())

    def plan(self, target: float) -> float:
        factor, of_target, of_probe = self.guess
        return factor * target**of_target * max(self.probe(), 0.1) ** of_probe

    def alternatives(self, target: float, step_scale: float, size: int) -> Iterator[float]:
        if self.alpha is None:
            return
        alpha = as_float(self.alpha, torch.float32)
        if ((alpha > 0) & (alpha < 1)).float().mean() < _HARD_EDGES:
            self.is_alpha_exact = True
            yield step_scale

    def is_erratic(self, size: float) -> bool:
        return 8 * size < _SMOOTH_RATE * self.image[0, 0].numel()

    def may_be_lossless(self, size: float) -> bool:
        """Whether a lossless file has a chance against a lossy one of this size."""
        samples = interleaved(self.image, self.alpha, 8)
        return size == math.inf or len(zlib.compress(samples.data, 1)) < _DEFLATE_RATIO * size

    def lossless(self, target: float, size: float) -> Iterator[Iterable[Candidate]]:
        if self.may_be_lossless(size):
            yield [usual := self.candidate(self.exact())]
            is_close = len(usual.data) < _THOROUGH_GAIN * size
            if (
                is_close
                and self.image[0, 0].numel() <= _SMALL
                and (data := self.exact_thoroughly())
            ):
                yield [self.candidate(data)]


def mark_box(mark: bytes) -> bytes:
    """A note of how we made a file, in a box that every reader skips."""
    return boxed(b"free", MARK + mark)


def mark_in_boxes(data: bytes) -> bytes:
    """That note, which is empty in someone else's file."""
    notes = (each for name, each in boxes(data) if name == b"free" and each.startswith(MARK))
    return next(notes, b"").removeprefix(MARK)
