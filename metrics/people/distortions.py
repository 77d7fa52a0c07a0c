"""Many kinds of damage, most of which the rated sets lack, each at three rising strengths."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from PIL import Image
from scipy import fft, ndimage
from torch import Tensor

from metrics.round_trip import decoded, encoded
from ptorch_ptf._core.grids import block_means, resample
from ptorch_ptf.color import RGB_TO_YCBCR

Pixels = np.ndarray[Any, Any]


def as_pixels(image: Tensor) -> Pixels:
    """``(H, W, 3)`` code values from 0 to 255."""
    return image.permute(1, 2, 0).double().numpy() * 255


def as_image(pixels: Pixels) -> Tensor:
    """The inverse, rounded to 8 bits."""
    return torch.from_numpy(pixels.round().clip(0, 255)).permute(2, 0, 1).float() / 255


def _coded(pixels: Pixels, kind: str, **options: Any) -> Pixels:
    return decoded(encoded(pixels.round().astype(np.uint8), kind, **options)).astype(float)


def _in_chroma(pixels: Pixels, change: Callable[[Pixels], Pixels]) -> Pixels:
    matrix = np.array(RGB_TO_YCBCR)
    planes = pixels @ matrix.T
    planes[..., 1:] = change(planes[..., 1:])
    return planes @ np.linalg.inv(matrix).T


def _blur(pixels: Pixels, sigma: float) -> Pixels:
    return ndimage.gaussian_filter(pixels, (sigma, sigma, 0))


def _noise(pixels: Pixels, sigma: float) -> Pixels:
    return pixels + np.random.default_rng(0).normal(0, sigma, pixels.shape)


def _blotches(pixels: Pixels, sigma: float, channels: int) -> Pixels:
    field = _blur(np.random.default_rng(0).normal(size=(*pixels.shape[:2], channels)), 6)
    return pixels + sigma * field / field.std()


def _ringing(pixels: Pixels, cutoff: float) -> Pixels:
    rows, columns = (np.arange(n) / n for n in pixels.shape[:2])
    kept = np.hypot(rows[:, None], columns) <= cutoff
    return fft.idctn(fft.dctn(pixels, axes=(0, 1)) * kept[..., None], axes=(0, 1))


def _impulses(pixels: Pixels, share: float) -> Pixels:
    hit, white = np.random.default_rng(0).random((2, *pixels.shape))
    return np.where(hit < share, 255 * (white < 0.5), pixels)


def _patches(pixels: Pixels, share: float, *, side: int, erased: bool) -> Pixels:
    """Squares that cover a share of the image become one colour, or a copy from nearby."""
    random, damaged, reach = np.random.default_rng(0), pixels.copy(), side // 2
    for _ in range(math.ceil(share * pixels[..., 0].size / side**2)):
        top, left = (random.integers(reach, size - side - reach) for size in pixels.shape[:2])
        down, across = random.integers(-reach, reach, 2)
        source = pixels[top + down :, left + across :][:side, :side]
        flat = 0.7 * source.mean((0, 1)) + 0.3 * random.integers(60, 200, 3)
        damaged[top : top + side, left : left + side] = flat if erased else source
    return damaged


def _fringes(pixels: Pixels, shift: int) -> Pixels:
    """Red and blue move apart, as under chromatic aberration."""
    planes = (
        ndimage.shift(pixels[..., c], (0, shift * (c - 1)), None, 1, "nearest") for c in range(3)
    )
    return np.stack(list(planes), -1)


def _dithered(pixels: Pixels, colours: int) -> Pixels:
    picture = Image.fromarray(pixels.round().astype(np.uint8))
    return np.asarray(picture.quantize(palette=picture.quantize(colours)).convert("RGB"), float)


def _pixelated(pixels: Pixels, side: int) -> Pixels:
    means = block_means(torch.from_numpy(pixels).permute(2, 0, 1), side)
    return resample(means, side, 1, pixels.shape[:2]).permute(1, 2, 0).numpy()


def _jpeg_2000(pixels: Pixels, ratio: float) -> Pixels:
    return _coded(pixels, "JPEG2000", irreversible=True, mct=1, quality_layers=[ratio])


KINDS: dict[str, tuple[Callable[[Pixels, Any], Pixels], tuple[float, ...]]] = {
    "blur": (_blur, (0.6, 1.1, 2.2)),
    "noise": (_noise, (3, 7, 16)),
    "ringing": (_ringing, (0.6, 0.35, 0.2)),
    "banding": (lambda x, step: (x / step).round() * step, (6, 14, 30)),
    "chroma blur": (lambda x, s: _in_chroma(x, lambda c: _blur(c, s)), (1.5, 4, 10)),
    "chroma noise": (lambda x, s: _in_chroma(x, lambda c: _noise(c, s)), (3, 7, 16)),
    "desaturation": (lambda x, k: _in_chroma(x, lambda c: c * k), (0.9, 0.7, 0.4)),
    "blotches": (lambda x, s: _blotches(x, s, 1), (2, 5, 12)),
    "chroma blotches": (lambda x, s: _in_chroma(x, lambda c: _blotches(c, s, 2)), (1, 3, 8)),
    "brightness": (lambda x, step: x + step, (3, 8, 20)),
    "contrast": (lambda x, k: x.mean() + (x - x.mean()) * k, (0.94, 0.84, 0.65)),
    "jpeg": (lambda x, q: _coded(x, "JPEG", quality=q), (85, 45, 15)),
    "webp": (lambda x, q: _coded(x, "WEBP", quality=q), (85, 45, 8)),
    "avif": (lambda x, q: _coded(x, "AVIF", quality=q, speed=8), (70, 45, 22)),
    "jpeg 2000": (_jpeg_2000, (15, 45, 150)),
    "impulses": (_impulses, (0.003, 0.012, 0.05)),
    "erased blocks": (partial(_patches, side=32, erased=True), (0.006, 0.07, 0.2)),
    "moved blocks": (partial(_patches, side=15, erased=False), (0.01, 0.04, 0.11)),
    "colour fringes": (_fringes, (1, 2, 5)),
    "dither": (_dithered, (128, 32, 8)),
    "sharpening": (lambda x, k: x + k * (x - _blur(x, 1.5)), (0.5, 1.5, 4)),
    "denoising": (lambda x, s: ndimage.median_filter(_noise(x, s), (3, 3, 1)), (2, 10, 25)),
    "pixelation": (_pixelated, (2, 3, 6)),
}


def damaged(image: Tensor) -> Iterator[tuple[str, Tensor]]:
    """Each kind's name with a damaged 8-bit copy of an RGB image, weakest first."""
    for kind, (damage, strengths) in KINDS.items():
        for strength in strengths:
            yield kind, as_image(damage(as_pixels(image), strength))
