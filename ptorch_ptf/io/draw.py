"""Pictures for people: images, and heat maps with their scale."""

import io
import math

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

# Dark to light, so that the scale survives grey print and colour blindness.
_RAMP = ((10, 10, 50), (40, 60, 160), (135, 50, 165), (230, 70, 70), (255, 175, 40), (255,) * 3)
_JND_TICKS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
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


def heat_map(
    values: Tensor,
    scene: Tensor,
    *,
    caption: str,
    unit: str = "JND",
    ticks: tuple[float, ...] = _JND_TICKS,
) -> Image.Image:
    """Colour ``(H, W)`` values over a faint copy of the ``(C, H, W)`` scene, with a scale below.

    The scale is logarithmic between the first and the last tick.
    """
    span = math.log(ticks[-1] / ticks[0])
    positions = (values.detach() / ticks[0]).log_().div_(span)
    grey = to_pillow(scene)
    picture = Image.blend(_coloured(positions), grey.convert("L").convert("RGB"), 0.25)

    width = max(picture.width, _NARROWEST)
    line = max(12, width // 56)
    canvas = Image.new("RGB", (width, picture.height + 5 * line), "white")
    canvas.paste(picture, ((width - picture.width) // 2, 0))
    left, length, top = 2 * line, width - 6 * line, picture.height + line // 2
    bar = _coloured(torch.linspace(0, 1, length).expand(line, -1))
    canvas.paste(Image.blend(bar, Image.new("RGB", bar.size, "grey"), 0.25), (left, top))
    draw, font = ImageDraw.Draw(canvas), ImageFont.load_default(line)
    for tick in ticks:
        x = left + (length - 1) * math.log(tick / ticks[0]) / span
        draw.line((x, top, x, top + 1.25 * line), "black")
        draw.text((x, top + 1.3 * line), f"{tick:.3g}", "black", font, anchor="ma")
    draw.text((left + length + line // 2, top), unit, "black", font)
    draw.text((left, top + 2.9 * line), caption, "black", font)
    return canvas
