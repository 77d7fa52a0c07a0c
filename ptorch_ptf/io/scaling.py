"""Scaling a picture. It shrinks as light mixes, so that fine bright detail keeps its brightness."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.inputs import as_float
from ptorch_ptf.display import from_light, to_light
from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.io.picture import Picture

_ROWS = 256  # So many become light at once, to save memory.
_CLEAR = 1e-4  # Below this alpha a colour is not worth recovering.


def fitted(size: tuple[int, int], box: tuple[int, int]) -> tuple[int, int]:
    """The largest size of the same shape within a box, but no larger than it was."""
    scale = min(1, box[0] / size[0], box[1] / size[1])
    return max(1, round(size[0] * scale)), max(1, round(size[1] * scale))


def _resized(planes: Tensor, height: int, width: int) -> Tensor:
    return F.interpolate(planes, (height, width), mode="bicubic", antialias=True)


def _like(values: Tensor, original: Tensor) -> Tensor:
    return values.mul(255).round().byte() if original.dtype == torch.uint8 else values


def scaled_down(picture: Picture, box: tuple[int, int]) -> Picture:
    """The picture within a width and a height, at its own depth. One that fits is kept."""
    channels, *old = picture.colour.shape
    width, height = fitted((old[1], old[0]), box)
    if [height, width] == old:
        return picture
    viewing, parts, least = Display().viewing(picture.space), [], 0.0
    for top in range(0, old[0], _ROWS):
        light = to_light(
            as_float(picture.colour[None, :, top : top + _ROWS], torch.float32), viewing
        )
        least = min(least, float(light.min()))
        if picture.alpha is not None:  # The colour of a transparent pixel must not bleed.
            cover = as_float(picture.alpha[None, :, top : top + _ROWS], torch.float32)
            light = torch.cat([light * cover, cover], 1)
        parts.append(_resized(light, light.shape[2], width))
    light, cover = _resized(torch.cat(parts, 2), height, width).tensor_split([channels], 1)
    alpha = None
    if picture.alpha is not None:
        light, alpha = light / cover.clamp_min(_CLEAR), _like(cover[0].clamp(0, 1), picture.alpha)
    light = light.clamp_min(least)  # The filter overshoots beside edges.
    if not picture.is_hdr:
        brightest = float(as_float(picture.colour.max(), torch.float32))
        light = light.clamp_max(max(brightest, 1) * viewing.peak_luminance)
    colour = _like(from_light(light, viewing)[0], picture.colour)
    notes = picture.notes
    if picture.profiled is not None and len(picture.profiled.samples) == 4:
        notes += ("Its CMYK was converted to RGB, and its profile was dropped.",)
    return replace(picture, colour=colour, alpha=alpha, untagged=None, profiled=None, notes=notes)


def enlarged(picture: Picture, size: tuple[int, ...]) -> Picture:
    """The picture at a greater height and width, from its code values, as a player enlarges it."""

    def resized(planes: Tensor) -> Tensor:
        return _resized(as_float(planes, torch.float32)[None], size[0], size[1])[0]

    colour = resized(picture.colour)
    colour = colour if picture.space == "linear" else colour.clamp_(0, 1)
    alpha = None if picture.alpha is None else resized(picture.alpha).clamp_(0, 1)
    untagged = None if picture.untagged is None else resized(picture.untagged).clamp_(0, 1)
    return replace(picture, colour=colour, alpha=alpha, untagged=untagged, profiled=None)
