"""The same light should read the same, however finely it is sampled."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from skimage import data as samples
from torch import Tensor

from metrics.round_trip import image_of, libjpeg
from ptorch_ptf import Viewing

REPEATS = (1, 2, 3)
_SIDE, _AMPLITUDE = 128, 2 / 255


class Shown(NamedTuple):
    """A ``(3, H, W)`` pair at one sampling."""

    kind: str
    test: Tensor
    reference: Tensor
    viewing: Viewing


def _pairs(seed: int) -> Iterator[tuple[str, Tensor, Tensor]]:
    random = np.random.default_rng(seed)
    x, grey = torch.arange(_SIDE), torch.full((3, _SIDE, _SIDE), 0.5)
    noise = torch.from_numpy(random.standard_normal((3, _SIDE, _SIDE), np.float32))
    checkerboard = (-1.0) ** (x[:, None] + x)
    patterns = {
        "checkerboard": checkerboard,
        "red-green checkerboard": checkerboard * torch.tensor([3, -1, 0]).view(3, 1, 1),
        "stripes of one pixel": (-1.0) ** x,
        "stripes of two pixels": (-1.0) ** (x // 2),
        "stripes of four pixels": (-1.0) ** (x // 4),
        "white noise": noise[0],
        "colour noise": noise,
        "dither": (noise[0] - (noise[0].roll(1, 0) + noise[0].roll(1, 1)) / 2).sign(),
    }
    for kind, pattern in patterns.items():
        yield kind, grey + _AMPLITUDE * pattern, grey
    top, left = random.integers(0, 160, 2)
    photo = image_of(samples.chelsea()[top:, left:][:_SIDE, :_SIDE].copy())
    yield "JPEG", libjpeg(photo, 70, "4:2:0"), photo
    yield "checkerboard on a photograph", photo + _AMPLITUDE * checkerboard, photo


def _repeated(image: Tensor, times: int) -> Tensor:
    return image.repeat_interleave(times, 1).repeat_interleave(times, 2)


def resampled(ppd: float, seed: int) -> list[Shown]:
    """Each pair at this resolution, and then with its pixels repeated as in ``REPEATS``."""
    return [
        Shown(kind, _repeated(test, n), _repeated(reference, n), Viewing(ppd=n * ppd))
        for kind, test, reference in _pairs(seed)
        for n in REPEATS
    ]
