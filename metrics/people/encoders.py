"""A study in which people ranked 25 settings of two JPEG encoders on one Elo scale."""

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
from ptorch_ptf.models import Model

SCENES = "cid22_rated/ref"  # The study used 49 scenes, of which this folder has 25.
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


def errors(data: Path, models: Sequence[str | Model], every: int = 1) -> list[list[float]]:
    """Each model's RMS in Elo about a parabola in the mean log of the distortion and the peak."""
    rated, images = settings(data), photographs(data, SCENES, slice(None, None, every))
    logs = []
    for image in track(images, "Scoring", console=console, transient=True):
        tests = [each.coded(image) for each in rated]
        references = (ptf.Reference(image, model=model) for model in models)
        results = ([reference.compare(test) for test in tests] for reference in references)
        logs.append([[(r.distortion.item(), r.peak.item()) for r in row] for row in results])
    return [
        [off_parabola(scores, rated).square().mean().sqrt().item() for scores in both.T]
        for both in torch.tensor(logs).log().mean(0)
    ]


def report(data: Path, models: Sequence[str], every: int) -> None:
    """Print those errors."""
    found = zip(models, errors(data, models, every), strict=True)
    rows = [[model, *(f"{error:.0f}" for error in both)] for model, both in found]
    show_table("RMS in Elo", ["", "distortion", "peak"], rows)
