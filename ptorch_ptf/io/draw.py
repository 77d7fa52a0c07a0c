"""Pictures for people: images, and heat maps with their scale."""

import io
import math

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

# Dark to light, so that the scale survives grey print and colour blindness.
_RAMP = ((10, 10, 50), (40, 60, 160), (135, 50, 165), (230, 70, 70), (255, 175, 40), (255,) * 3)
_JND_TICKS = (1.0, 2.0, 4.0, 8.0)
# Damage takes the part of the ramp that no grey resembles, over a scene of these code values.
_COLOURFUL, _SCENE_RANGE = (0.2, 0.85), (70, 200)
_NARROWEST = 420


def to_pillow(image: Tensor) -> Image.Image:
    """A ``(C, H, W)`` image, rounded to 8 bits."""
    if image.dtype != torch.uint8:
        image = (image.detach() * 255).round_().clamp_(0, 255).to(torch.uint8)
    return Image.fromarray(image.permute(1, 2, 0).squeeze(2).numpy(force=True))


def png_bytes(picture: Image.Image) -> bytes:
    """The picture as a PNG file."""
    file = io.BytesIO()
    picture.save(file, format="PNG", compress_level=3)
    return file.getvalue()


def _coloured(positions: Tensor) -> Image.Image:
    """``(H, W)`` positions from 0 to 1 along the ramp."""
    stops = np.linspace(0, 1, len(_RAMP))
    channels = [np.interp(np.linspace(0, 1, 256), stops, c) for c in zip(*_RAMP, strict=True)]
    picture = to_pillow(positions[None])
    picture.putpalette(np.stack(channels, 1).round().astype(np.uint8).tobytes())
    return picture.convert("RGB")


def _positions(values: Tensor, ticks: tuple[float, ...]) -> Tensor:
    """Values on a logarithmic scale that is 0 at the first tick and 1 at the last."""
    return (values.detach() / ticks[0]).log_().div_(math.log(ticks[-1] / ticks[0])).clamp_(0, 1)


def _with_scale(
    picture: Image.Image, bar: Image.Image, ticks: tuple[float, ...], unit: str, caption: str
) -> Image.Image:
    """The picture above a bar of its colours, with ticks and a caption."""
    width = max(picture.width, _NARROWEST)
    line = max(12, width // 56)
    canvas = Image.new("RGB", (width, picture.height + 5 * line), "white")
    canvas.paste(picture, ((width - picture.width) // 2, 0))
    left, length, top = 2 * line, width - 6 * line, picture.height + line // 2
    canvas.paste(bar.resize((length, line)), (left, top))
    draw, font = ImageDraw.Draw(canvas), ImageFont.load_default(line)
    for tick, position in zip(ticks, _positions(torch.tensor(ticks), ticks).tolist(), strict=True):
        x = left + (length - 1) * position
        draw.line((x, top, x, top + 1.25 * line), "black")
        draw.text((x, top + 1.3 * line), f"{tick:.3g}", "black", font, anchor="ma")
    draw.text((left + length + line // 2, top), unit, "black", font)
    draw.text((left, top + 2.9 * line), caption, "black", font)
    return canvas


def heat_map(
    values: Tensor, scene: Tensor, *, caption: str, unit: str, ticks: tuple[float, ...]
) -> Image.Image:
    """Colour ``(H, W)`` values over a faint copy of the ``(C, H, W)`` scene, with a scale below.

    The scale is logarithmic between the first and the last tick.
    """
    grey = to_pillow(scene).convert("L").convert("RGB")
    picture = Image.blend(_coloured(_positions(values, ticks)), grey, 0.25)
    bar = _coloured(torch.linspace(0, 1, 256)[None])
    bar = Image.blend(bar, Image.new("RGB", bar.size, "grey"), 0.25)
    return _with_scale(picture, bar, ticks, unit, caption)


def damage_map(
    difference: Tensor, scene: Tensor, *, worst: tuple[int, int], side: float, caption: str
) -> Image.Image:
    """Colour what is above 1 JND in an ``(H, W)`` map, over a grey copy of the scene.

    A square of ``side`` pixels is drawn around ``worst``, which is a row and a column.
    """
    (first, last), (black, white) = _COLOURFUL, _SCENE_RANGE
    grey = to_pillow(scene).convert("L").point(lambda value: black + value * (white - black) / 255)
    colours = _coloured(_positions(difference, _JND_TICKS).mul_(last - first).add_(first))
    # The colour fades in from the threshold to the worst damage, which therefore stands out.
    opaque_from = min(max(float(difference.max()), 1.1), _JND_TICKS[-1] / 2)
    opacity = to_pillow(_positions(difference, (1.0, opaque_from))[None])
    picture = Image.composite(colours, grey.convert("RGB"), opacity)

    draw, stroke = ImageDraw.Draw(picture), max(1, max(picture.size) // 600)
    (row, column), reach = worst, side / 2
    for margin, colour in ((stroke, "white"), (2 * stroke, "black")):
        corners = [x + sign * (reach + margin) for sign in (-1, 1) for x in (column, row)]
        draw.rectangle(corners, outline=colour, width=stroke)
    bar = _coloured(torch.linspace(first, last, 256)[None])
    return _with_scale(picture, bar, _JND_TICKS, "JND", caption)
