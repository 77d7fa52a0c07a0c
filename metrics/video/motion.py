"""The video model against people's ratings of coarse shading on moving textures.

The clips are look-alikes of those that people saw: the texture's scale is a guess.
"""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from scipy.stats import spearmanr
from torch import Tensor

import ptorch_ptf as ptf
from metrics.data import require
from metrics.output import show_table
from ptorch_ptf._core.grids import block_means, resample
from ptorch_ptf.models.module import AnyModel

_FRAMES, _HEIGHT, _WIDTH = 16, 256, 384


class Rated(NamedTuple):
    """A ``(T, 1, H, W)`` clip in linear light, its reference, and people's JND between them."""

    test: Tensor
    reference: Tensor
    frame_rate: float
    viewing: ptf.Viewing
    jnd: float


def _panned(texture: Tensor, speed: float) -> Tensor:
    """The texture, mirrored and tiled, as it moves sideways by about so many pixels a frame."""
    for axis in (0, 1):
        texture = torch.cat([texture, texture.flip(axis)], axis)
    rows = texture[torch.arange(_HEIGHT) % texture.shape[0]]
    columns = (torch.arange(_WIDTH) + round(speed * frame) for frame in range(_FRAMES))
    return torch.stack([rows[:, each % texture.shape[1]] for each in columns])[:, None]


def rated_clips(data: Path) -> Iterator[Rated]:
    """Each condition of the study."""
    with np.load(require(data, "motion/textures.npz")) as archive:
        textures = {name: torch.from_numpy(archive[name]) for name in archive}
    with require(data, "motion/scores.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        ppd, rate, block = float(row["ppd"]), float(row["frame_rate"]), int(row["block"])
        reference = _panned(textures[row["texture"]], float(row["degrees_a_second"]) * ppd / rate)
        test = resample(block_means(reference, block), block, 1, reference.shape)
        peak = float(row["peak_luminance"])
        viewing = ptf.Viewing(ppd=ppd, peak_luminance=peak, color_space="linear")
        yield Rated(test, reference, rate, viewing, float(row["jnd"]))


def rank_correlation(data: Path, model: AnyModel | None) -> float:
    """That of a video model's distortion with the ratings. None scores the frames as stills."""

    def distortion(clip: Rated) -> Tensor:
        if model is None:
            return ptf.distortion(*clip[:2], viewing=clip.viewing).mean()
        return ptf.VideoLoss(frame_rate=clip.frame_rate, viewing=clip.viewing, model=model)(
            *clip[:2]
        )

    pairs = [(float(distortion(clip)), clip.jnd) for clip in rated_clips(data)]
    return float(spearmanr(pairs).statistic)


def report(data: Path) -> None:
    """Print the rank correlations, also for other values of the parameter that was chosen here."""
    models: list[AnyModel | None] = [None, "ptf-3-video", "ptf-4-video"]
    models += [ptf.models.PTF4Video(pursuit_frequency=each) for each in (35.0, 200.0)]
    rows = ([str(m or "ptf-4 on each frame"), f"{rank_correlation(data, m):.3f}"] for m in models)
    show_table("Coarse shading on moving textures, as people rated it", ["", "SROCC"], rows)
