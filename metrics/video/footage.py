"""Clips to measure on, and the peers' scores for them."""

from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import torch
from torch import Tensor

from metrics.data import require
from metrics.peers import color_video_vdp
from ptorch_ptf.io.video.clip import Clip
from ptorch_ptf.viewing import DESKTOP

_FILES = ("park_joy.y4m", "seeking_480.mp4", "flicker_ref.mp4")
_MEGAPIXELS = 40


def read_clip(path: Path, length: int | None = None) -> tuple[Tensor, float]:
    """A file's first frames as ``(T, 3, H, W)`` in [0, 1], and its frame rate."""
    with ExitStack() as closer:
        clip = Clip(str(path), _MEGAPIXELS, closer)
        usual = clip.interpretations(clip, clip.size)[0]
        frames = [usual.picture_of(frame).colour for frame in islice(clip.frames(), length)]
    assert clip.frame_rate is not None
    return torch.stack(frames), clip.frame_rate


def footage(data: Path, length: int, height: int, width: int) -> dict[str, tuple[Tensor, float]]:
    """The middle of each of the data's three scenes, at most so large, with its frame rate."""
    clips = {}
    for name in _FILES:
        frames, rate = read_clip(require(data, f"video/{name}"), length)
        top, left = (max(0, (frames.shape[i] - n) // 2) for i, n in ((2, height), (3, width)))
        clips[Path(name).stem] = frames[..., top : top + height, left : left + width], rate
    return clips


@torch.no_grad()
def jod(test: Tensor, reference: Tensor, rate: float) -> float:
    """ColorVideoVDP's score for two ``(T, 3, H, W)`` clips. Equal clips get 10."""
    metric = color_video_vdp(DESKTOP)
    return float(metric.predict(test, reference, dim_order="FCHW", frames_per_second=rate)[0])
