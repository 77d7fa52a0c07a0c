"""Frames as a video decoder gives them: a plane of luma and two of chroma, at 8 or 16 bits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

_ALIGNMENT = 128  # A frame's bytes are padded by at least this, so a vector may be read anywhere.


def chroma_factors(size: Sequence[int], chroma_size: Sequence[int]) -> tuple[int, ...]:
    """The luma samples for each chroma sample, along each axis of planes of these sizes."""
    sides = zip(size, chroma_size, strict=True)
    return tuple(1 if own == luma else 2 if own == -(-luma // 2) else 4 for luma, own in sides)


class PlanarFormat(NamedTuple):
    """How a frame's samples lie, and what they mean. Each pair is down and then across.

    Attributes:
        size: The samples of the luma plane.
        chroma_size: Those of each chroma plane.
        sample_bytes: 1 or 2.
        siting: How far a chroma sample lies from the first to the last of its luma samples.
        matrix: Three rows of four, from three samples and a 1 to red, green and blue in [0, 1].
    """

    size: tuple[int, ...]
    chroma_size: tuple[int, ...]
    sample_bytes: int
    siting: tuple[float, float]
    matrix: tuple[float, ...]

    @property
    def factors(self) -> tuple[int, ...]:
        """The luma samples for each chroma sample."""
        return chroma_factors(self.size, self.chroma_size)

    @property
    def counts(self) -> list[int]:
        """The samples in each plane."""
        return [rows * columns for rows, columns in (self.size, *[self.chroma_size] * 2)]


class PlanarFrame(NamedTuple):
    """One frame, as three arrays."""

    planes: Sequence[Any]
    format: PlanarFormat


@dataclass(frozen=True)
class Planar:
    """Frames in one tensor of bytes. They stand in for a tensor of their RGB code values.

    Attributes:
        samples: ``(..., bytes)``, with each frame's three planes end to end.
        format: What holds for all of them.
    """

    samples: Tensor
    format: PlanarFormat

    @classmethod
    def packed(cls, frames: Sequence[PlanarFrame], *, pinned: bool = False) -> Self:
        """Frames of one format, on the host."""
        form = frames[0].format
        length = (sum(form.counts) * form.sample_bytes // _ALIGNMENT + 2) * _ALIGNMENT
        samples = torch.empty(
            len(frames), length, dtype=torch.uint8, device="cpu", pin_memory=pinned
        )
        for row, frame in zip(samples.numpy().view(f"u{form.sample_bytes}"), frames, strict=True):
            np.concatenate([plane.ravel() for plane in frame.planes], out=row[: sum(form.counts)])
            row[sum(form.counts) :] = 0
        return cls(samples, form)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the code values."""
        return *self.samples.shape[:-1], 3, *self.format.size

    def __getitem__(self, index: Any) -> Self:
        return replace(self, samples=self.samples[index])

    def flatten(self, first: int, last: int) -> Self:
        """Join some of the leading axes."""
        return replace(self, samples=self.samples.flatten(first, last))

    def _enlarged(self, chroma: Tensor, axis: int) -> Tensor:
        """Chroma interpolated linearly at the luma samples, down for axis -2 and across for -1."""
        factor, last = self.format.factors[axis], chroma.shape[axis] - 1
        if factor == 1:
            return chroma
        places = torch.arange(self.format.size[axis], device=chroma.device, dtype=torch.float32)
        places = ((places - self.format.siting[axis] * (factor - 1)) / factor).clamp(0, last)
        first, second = (
            chroma.index_select(axis, (places.long() + step).clamp_max(last)) for step in (0, 1)
        )
        return first.lerp_(second, places.frac() if axis == -1 else places.frac()[:, None])

    def code_values(self) -> Tensor:
        """``(..., 3, H, W)`` RGB in float32. Values beyond black and white are clipped."""
        form, samples = self.format, self.samples
        if form.sample_bytes == 2:  # Few operators take uint16.
            samples = samples.view(torch.int16).int() & 0xFFFF
        luma = samples[..., : form.counts[0]].float().unflatten(-1, form.size)
        chroma = samples[..., form.counts[0] : sum(form.counts)].float()
        chroma = self._enlarged(chroma.unflatten(-1, (2, *form.chroma_size)), -1)
        blue, red = self._enlarged(chroma, -2).unbind(-3)
        result = luma.new_empty(self.shape)
        for index, channel in enumerate(result.unbind(-3)):
            of_luma, of_blue, of_red, offset = form.matrix[4 * index : 4 * index + 4]
            channel.fill_(offset).add_(luma, alpha=of_luma)
            channel.add_(blue, alpha=of_blue).add_(red, alpha=of_red)
        return result.clamp_(0, 1)


Images = Tensor | Planar
"""Code values, or the planes that they come from."""


def code_values(images: Images) -> Tensor:
    """Either kind as a tensor."""
    return images.code_values() if isinstance(images, Planar) else images
