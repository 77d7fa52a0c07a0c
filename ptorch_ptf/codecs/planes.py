"""Conversion between images and the colour planes that codecs transform."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ptorch_ptf.color import RGB_TO_YCBCR, mix_channels
from ptorch_ptf.transforms import Transform

MID_GREY = 128


def ycbcr_colours(channels: int) -> Tensor:
    """Each column is what a unit of Y, Cb or Cr adds to R, G and B; for grey, just 1."""
    if channels == 1:
        return torch.ones(1, 1, dtype=torch.float32)
    return torch.tensor(RGB_TO_YCBCR, dtype=torch.float64).inverse().float()


def to_planes(image: Tensor, colours: Tensor) -> Tensor:
    """Express a ``(1, C, H, W)`` image in the basis ``colours``, in code values about mid-grey."""
    codes = image.float() if image.dtype == torch.uint8 else image.float() * 255
    return mix_channels(codes.sub_(MID_GREY), colours.inverse())


def to_pixels(planes: Tensor, colours: Tensor) -> Tensor:
    """The inverse of :func:`to_planes`, as uint8."""
    return mix_channels(planes, colours).add_(MID_GREY).round_().clamp_(0, 255).byte()


def split_each(transform: Transform, planes: Tensor) -> list[Tensor]:
    """``transform.split`` one plane at a time, which takes a third of the working memory."""
    each = [transform.split(plane) for plane in planes.split(1, 1)]
    return [torch.cat(groups, 1) for groups in zip(*each, strict=True)]


def merge_each(transform: Transform, groups: Sequence[Tensor], size: tuple[int, int]) -> Tensor:
    """The inverse of :func:`split_each`."""
    each = zip(*(group.split(1, 1) for group in groups), strict=True)
    return torch.cat([transform.merge(parts, size) for parts in each], 1)
