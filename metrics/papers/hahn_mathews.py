"""Hahn and Mathews' thresholds and coders, beside the values that their papers print."""

import math
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

import ptorch_ptf as ptf
from metrics.output import console, show_table
from metrics.papers import printed
from metrics.papers.common import SIX_HEIGHTS, Beside, classic_images, entropy, flat
from metrics.stimuli import masking_curve
from ptorch_ptf.codecs.api import Settings
from ptorch_ptf.codecs.embedded.coder import EmbeddedCoder
from ptorch_ptf.codecs.embedded.trees import grouped
from ptorch_ptf.models import HahnMathews


def table_1() -> Beside:
    """Hahn and Mathews' 16 base thresholds, in grey levels: a level-l coefficient over 2^l."""
    limits = ptf.thresholds(flat(127, 64), model="hahn-mathews", viewing=SIX_HEIGHTS)
    ours = torch.stack([limits[band.name].mean() / band.stride for band in limits.transform.bands])
    return Beside(ours, ours.new_tensor(printed.HAHN_MATHEWS))


def fitted_masking(data: Path) -> tuple[float, float]:
    """``K`` and ``d`` of Hahn and Mathews' eq. 9, by least squares in log-log axes.

    Both curves share the slope, from where they have risen by a quarter. ``K`` is the grating's,
    for which the equation's two weights are 1.
    """
    design, elevations = [], []
    for name in ("grating", "noise"):
        curve = masking_curve(data, name)
        for contrast, threshold in curve:
            if threshold > 1.25 * curve[0][1]:
                design.append([math.log(contrast), name == "grating", name == "noise"])
                elevations.append(math.log(threshold / curve[0][1]))
    exponent, gain, _ = np.linalg.lstsq(np.array(design), np.array(elevations), rcond=None)[0]
    return math.exp(gain), float(exponent)


def embedded_rates(image: Tensor, codec: str) -> list[float]:
    """Bits per pixel: as shipped, as in the paper, of an ideal quantizer, and at target 3."""
    settings = Settings(codec=codec, viewing=SIX_HEIGHTS)
    coder = EmbeddedCoder(image[None], settings.observer(), codec)
    literal, coarse = (coder.file(coder.exact, n * coder.thresholds) for n in (1, 3))
    levels = grouped((coder.exact / (2 * coder.thresholds)).round(), coder.bands)
    ideal = entropy(band for group in levels for band in group.flatten(0, 2))
    shipped, paper, tripled = (
        8 * len(data) / image[0].numel()
        for data in (settings.compress(image).data, literal, coarse)
    )
    return [shipped, paper, ideal, tripled]


def report(data: Path) -> None:
    """Print our values beside the paper's. Those that need the data are left out without it."""
    names = [band.name for band in HahnMathews().transform.bands]
    rows = [
        [n, f"{a:.2f}", f"{b:.1f}", f"{a / b - 1:+.0%}"]
        for n, a, b in zip(names, *table_1(), strict=True)
    ]
    title = f"Hahn and Mathews 1998, Table 1, with a scale of {HahnMathews.scale}"
    show_table(title, ["band", "ours", "paper", "difference"], rows)
    if (data / "masking").is_dir():
        gain, exponent = fitted_masking(data)
        shipped = f"{HahnMathews.masking_gain}, {HahnMathews.masking_exponent}"
        console.print(
            f"Eq. 9 fitted: K = {gain:.1f}, d = {exponent:.2f}; the model has {shipped}.\n"
        )
    if (data / "classic_grey").is_dir():
        images = classic_images(data)
        header = [
            "",
            "file",
            "before 8-bit pixels",
            "entropy at steps of two thresholds",
            "target 3",
        ]
        for codec, rates in (("ezw", "0.4 to 1.2"), ("spiht", "0.4 to 1.1")):
            rows = [[n, *(f"{r:.2f}" for r in embedded_rates(x, codec))] for n, x in images.items()]
            title = f"Hahn and Mathews, {codec} at six image heights: bits per pixel"
            show_table(title, header, [*rows, ["paper", "", rates, "", ""]])
