"""Clips to measure on, and the peers' scores for them."""

import sys
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import torch
from torch import Tensor

from metrics.data import require
from metrics.peers import color_video_vdp
from ptorch_ptf.io.video.clip import Clip
from ptorch_ptf.io.video.selection import Selection
from ptorch_ptf.io.video.tags import rival_tags
from ptorch_ptf.viewing import DESKTOP

_FILES = ("park_joy.y4m", "seeking_480.mp4", "flicker_ref.mp4")
SOURCES = ("blackswan", "bmx-trees", "bunny", "camel", "dance-twirl", "kite-surf")
_MEGAPIXELS = 40


def read_clip(path: Path, length: int | None = None) -> tuple[Tensor, float]:
    """A file's first frames as ``(T, 3, H, W)`` in [0, 1], and its frame rate."""
    with ExitStack() as closer:
        clip = Clip(str(path), _MEGAPIXELS, closer)
        ((tags, _),) = rival_tags(clip.stated, clip.stated, clip.size)
        usual, frames = (
            clip.interpretation(tags, tags, tags),
            islice(clip.frames(Selection()), length),
        )
        return torch.stack([usual.picture_of(each).colour for each in frames]), clip.frame_rate


def _middle(path: Path, length: int | None, height: int, width: int) -> tuple[Tensor, float]:
    frames, rate = read_clip(path, length)
    top, left = (max(0, (frames.shape[i] - n) // 2) for i, n in ((2, height), (3, width)))
    return frames[..., top : top + height, left : left + width], rate


def footage(data: Path, length: int, height: int, width: int) -> dict[str, tuple[Tensor, float]]:
    """The middle of each of the data's three scenes, at most so large, with its frame rate."""
    paths = (require(data, f"video/{name}") for name in _FILES)
    return {path.stem: _middle(path, length, height, width) for path in paths}


def sources(
    data: Path,
    names: Iterable[str] = SOURCES,
    length: int | None = None,
    height: int = sys.maxsize,
    width: int = sys.maxsize,
) -> dict[str, tuple[Tensor, float]]:
    """The same for the lossless clips with real motion."""
    paths = (require(data, f"sources/{name}.mkv") for name in names)
    return {path.stem: _middle(path, length, height, width) for path in paths}


@torch.no_grad()
def jod(test: Tensor, reference: Tensor, rate: float) -> float:
    """ColorVideoVDP's score for two ``(T, 3, H, W)`` clips. Equal clips get 10."""
    metric = color_video_vdp(DESKTOP)
    return float(metric.predict(test, reference, dim_order="FCHW", frames_per_second=rate)[0])
