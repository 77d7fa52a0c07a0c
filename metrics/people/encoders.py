"""A study in which people ranked 18 settings of two JPEG encoders on one Elo scale."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import torch
from rich.progress import track
from torch import Tensor

import ptorch_ptf as ptf
from metrics.codecs.peer_codecs import jpegli, libjpeg_turbo
from metrics.data import photographs, require
from metrics.output import console, show_table
from metrics.round_trip import decoded, image_of, pixels_of

FOR_FITTING = slice(None, None, 2)
_ENCODERS = {"jpegli": jpegli, "libjpeg-turbo": libjpeg_turbo}


class Setting(NamedTuple):
    """One encoder at one quality and chroma subsampling, with its rating."""

    encoder: str
    quality: int
    sampling: str
    elo: float = 0.0

    def coded(self, image: Tensor) -> Tensor:
        """A ``(C, H, W)`` image after this setting, in as many channels."""
        data = _ENCODERS[self.encoder](self.sampling, pixels_of(image), self.quality)
        return image_of(decoded(data), len(image))


def settings(data: Path) -> list[Setting]:
    """The study's settings."""
    with require(data, "codec_elo/elo.csv").open() as file:
        return [
            Setting(r["encoder"], int(r["quality"]), ":".join(r["subsampling"]), float(r["elo"]))
            for r in csv.DictReader(file)
        ]


def off_parabola(scores: Tensor, rated: Sequence[Setting]) -> Tensor:
    """How far each setting's Elo lies from the least-squares parabola in its score."""
    x, elo = (scores - scores.mean()) / scores.std(), torch.tensor([each.elo for each in rated])
    design = torch.stack([torch.ones_like(x), x, x**2], 1)
    return design @ torch.linalg.solve(design.T @ design, design.T @ elo) - elo


def report(data: Path, models: Sequence[str], every: int) -> None:
    """Print each model's RMS about a parabola in the mean log of each reading."""
    rated, images = settings(data), photographs(data, "cid22", slice(None, None, every))
    logs = []
    for image in track(images, "Scoring", console=console, transient=True):
        tests = [each.coded(image) for each in rated]
        references = (ptf.Reference(image, model=model) for model in models)
        results = ([reference.compare(test) for test in tests] for reference in references)
        logs.append([[(r.distortion.item(), r.peak.item()) for r in row] for row in results])
    rows = [
        [model, *(f"{off_parabola(scores, rated).square().mean().sqrt():.0f}" for scores in both.T)]
        for model, both in zip(models, torch.tensor(logs).log().mean(0), strict=True)
    ]
    title = f"RMS in Elo, over {len(logs)} CID22 images"
    show_table(title, ["", "distortion", "peak"], rows)
