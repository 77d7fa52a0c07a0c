"""Kinds of damage that the rated sets lack, each at three rising strengths."""

import io
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from PIL import Image
from scipy import fft, ndimage
from torch import Tensor

from ptorch_ptf.color import RGB_TO_YCBCR

Pixels = np.ndarray[Any, Any]


def _pixels(image: Tensor) -> Pixels:
    return image.permute(1, 2, 0).double().numpy() * 255


def _image(pixels: Pixels) -> Tensor:
    return torch.from_numpy(pixels.round().clip(0, 255)).permute(2, 0, 1).float() / 255


def _coded(pixels: Pixels, **options: Any) -> Pixels:
    file = io.BytesIO()
    Image.fromarray(pixels.round().astype(np.uint8)).save(file, **options)
    return np.asarray(Image.open(file), dtype=float)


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


_KINDS: dict[str, tuple[Callable[[Pixels, Any], Pixels], tuple[float, ...]]] = {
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
    "jpeg": (lambda x, q: _coded(x, format="JPEG", quality=q), (85, 45, 15)),
    "webp": (lambda x, q: _coded(x, format="WEBP", quality=q), (85, 45, 8)),
    "avif": (lambda x, q: _coded(x, format="AVIF", quality=q, speed=8), (70, 45, 22)),
}


def jpeg(image: Tensor, quality: int) -> Tensor:
    """An RGB ``(3, H, W)`` image after libjpeg, without chroma subsampling."""
    return _image(_coded(_pixels(image), format="JPEG", quality=quality, subsampling=0))


def damaged(image: Tensor) -> Iterator[tuple[str, Tensor]]:
    """Each kind's name with a damaged 8-bit copy of an RGB image, weakest first."""
    for kind, (damage, strengths) in _KINDS.items():
        for strength in strengths:
            yield kind, _image(damage(_pixels(image), strength))
