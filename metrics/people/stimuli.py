"""The patterns of the threshold experiments, as images."""

import csv
import json
import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from metrics.data import require
from ptorch_ptf import Viewing
from ptorch_ptf.color import RGB_TO_XYZ, linear_to_srgb, rgb_to_lms

_PPDS = (15, 30, 60, 120)
_USUAL_SIDE, _LARGEST_SIDE = 256, 512
DARKEST, BRIGHTEST = 0.1, 10000


class Stimulus(NamedTuple):
    """A probe at the contrast at which people just saw it. Light is linear RGB, 1 at white.

    Attributes:
        study: Who measured it.
        x: What the study varied: the frequency, the masker's contrast, or the pattern's number.
        contrast: The threshold, in the study's own measure.
        viewing: How it is shown.
        background: ``(3,)`` light.
        change: ``(3,)`` light added where the pattern is 1.
        pattern: ``(H, W)``.
        masker: ``(H, W)`` contrast on the background, if there is one.
    """

    study: str
    x: float
    contrast: float
    viewing: Viewing
    background: Tensor
    change: Tensor
    pattern: Tensor
    masker: Tensor | None = None

    @property
    def is_achromatic(self) -> bool:
        """Whether the probe changes red, green and blue alike, to a factor of four."""
        contrasts = self.change / self.background
        is_alike = contrasts.abs().min() > contrasts.abs().max() / 4
        return bool(is_alike and (contrasts * contrasts[0] > 0).all())

    def image(self, strength: float) -> Tensor:
        """The ``(1, 3, H, W)`` image with the probe at this multiple of the threshold."""
        contrast = 0 if self.masker is None else self.masker.clamp_min(-1)
        field = self.background[:, None, None] * (1 + contrast)
        light = field + strength * self.change[:, None, None] * self.pattern
        return (light if self.viewing.color_space == "linear" else linear_to_srgb(light))[None]


def _on_grey(
    study: str,
    x: float,
    contrast: float,
    *,
    luminance: float,
    ppd: float,
    pattern: Tensor,
    masker: Tensor | None = None,
) -> Stimulus:
    viewing = Viewing(ppd=ppd)
    grey = torch.full((3,), luminance / viewing.peak_luminance)
    return Stimulus(study, x, contrast, viewing, grey, grey * contrast, pattern, masker)


@cache
def _pattern(kind: str, frequency: float, sigma: float, ppd: int, side: int) -> Tensor:
    """A Gabor, a square grating of area ``pi * sigma**2``, or a disc of radius ``sigma``."""
    x = (torch.arange(side) - side // 2) / ppd
    carrier, squared = torch.cos(2 * math.pi * frequency * x), x[:, None] ** 2 + x**2
    if kind == "gabor":
        return carrier * torch.exp(-squared / (2 * sigma**2))
    if kind == "grating":
        inside = x.abs() <= sigma * math.sqrt(math.pi) / 2
        return carrier * (inside[:, None] & inside)
    return (squared <= sigma**2).float()


def modelfest(data: Path) -> list[Stimulus]:
    """The 43 patterns, on 30 cd/m² at 120 ppd."""
    with np.load(require(data, "modelfest/stimuli.npz")) as archive:
        patterns = torch.from_numpy(archive["contrast"])
    with require(data, "modelfest/thresholds.csv").open() as file:
        return [
            _on_grey(
                "ModelFest",
                float(row["id"]),
                float(row["threshold_contrast"]),
                luminance=30,
                ppd=120,
                pattern=pattern,
            )
            for row, pattern in zip(csv.DictReader(file), patterns, strict=True)
        ]


def castle_rows(data: Path) -> list[dict[str, str]]:
    """All the rows of castleCSF."""
    with require(data, "castlecsf/data_aggregated_merged.csv").open() as file:
        return list(csv.DictReader(file))


def shown_in_light(row: dict[str, str], turn: int) -> Stimulus:
    """One of those rows in linear light. ``turn`` picks among the resolutions that suit it."""
    to_rgb, to_luminance = rgb_to_lms().inverse().float(), torch.tensor(RGB_TO_XYZ[1])
    frequency, sigma = float(row["s_frequency"]), float(row["ge_sigma"])
    # The whole pattern, or at least eight degrees and two cycles of it.
    degrees = max(3, min(5 * sigma, max(8, 2 / max(frequency, 0.01))))
    sharp = [ppd for ppd in _PPDS if ppd >= 3 * frequency and ppd * sigma >= 2] or [_PPDS[-1]]
    fitting = [ppd for ppd in sharp if ppd * degrees <= _USUAL_SIDE] or sharp[:1]
    ppd = fitting[turn % len(fitting)]
    side = min(_LARGEST_SIDE, 64 * math.ceil(ppd * degrees / 64))
    viewing = Viewing(ppd=ppd, color_space="linear")
    background, change = (
        to_rgb @ torch.tensor([float(row[cone + suffix]) for cone in "LMS"])
        for suffix in ("", "_delta")
    )
    gain = float(row["luminance"]) / viewing.peak_luminance / (to_luminance @ background)
    pattern = _pattern(row["stimulus"], frequency, sigma, ppd, side)
    threshold = 10 ** float(row["log_cone_contrast"])
    light = gain * background, gain * change
    return Stimulus(row["dataset"], frequency, threshold, viewing, *light, pattern)


def castle_csf(data: Path, *, turn: int = 0) -> list[Stimulus]:
    """Every static foveal row from 0.1 to 10,000 cd/m².

    Rows take turns at the resolutions that suit them, and ``turn`` shifts the choice.
    """
    rows = (
        row
        for row in castle_rows(data)
        if not (float(row["t_frequency"]) or float(row["eccentricity"]))
        if DARKEST <= float(row["luminance"]) <= BRIGHTEST
    )
    return [shown_in_light(row, index) for index, row in enumerate(rows, turn)]


def masking_curve(data: Path, name: str) -> list[tuple[float, float]]:
    """Masker contrasts with the probe's thresholds, for ``"grating"`` or ``"noise"``."""
    stem = {
        "grating": "foley_contrast_masking_data_gabor",
        "noise": "contrast_masking_data_gabor_on_noise",
    }[name]
    table = json.loads(require(data, f"masking/{stem}.json").read_text())
    return list(zip(table["mask_contrast_list"], table["test_contrast_list"], strict=True))


def masked(data: Path, name: str, *, ppd: int = 60, seed: int = 0) -> list[Stimulus]:
    """A Gabor on a grating or on noise, without the dipper: thresholds below the curve's first."""
    side = 64 * round(ppd / 15)
    if name == "grating":
        luminance, pattern = 32, _pattern("gabor", 2, 0.5, ppd, side)
        masker = _pattern("grating", 2, 100, ppd, side)
    else:
        luminance, pattern = 37, _pattern("gabor", 1.2, 0.8, ppd, side)
        frequency = torch.fft.fftfreq(side, 1 / ppd)
        white = torch.randn(side, side, generator=torch.Generator().manual_seed(seed))
        passed = torch.hypot(frequency[:, None], frequency) <= 12
        masker = torch.fft.ifft2(torch.fft.fft2(white) * passed).real
        masker = (masker - masker.mean()) / masker.std()
    curve = masking_curve(data, name)
    return [
        _on_grey(name, x, y, luminance=luminance, ppd=ppd, pattern=pattern, masker=x * masker)
        for x, y in curve
        if y >= curve[0][1]
    ]
