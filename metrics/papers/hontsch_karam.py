"""Höntsch and Karam's coder and its rivals, beside the values that their paper prints."""

from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

import ptorch_ptf as ptf
from metrics.output import console, show_table
from metrics.papers.common import SIX_HEIGHTS, classic_images, entropy, flat
from ptorch_ptf.codecs.adaptive.hontsch_karam import HontschKaramCoder, largest_weight
from ptorch_ptf.codecs.api import Settings
from ptorch_ptf.codecs.jpeg.published import DCTune
from ptorch_ptf.codecs.planes import MID_GREY
from ptorch_ptf.models import HontschKaram
from ptorch_ptf.models.published import QMF_BANK
from ptorch_ptf.vision import foveal_minkowski


def at_threshold() -> ptf.Comparison:
    """Höntsch and Karam's readings when one coefficient is off by exactly its threshold."""
    reference = flat(127, 128)
    limits = ptf.thresholds(reference, model="hontsch-karam")
    error = limits.with_groups([torch.zeros_like(group) for group in limits.groups])
    error["1,2"][..., 8, 8] = limits["1,2"][..., 8, 8] / 255
    test = reference + limits.transform.synthesis(error)
    return ptf.compare(test, reference, model="hontsch-karam")


def adaptive_entropy(image: Tensor, transform: str, distortion_bound: float) -> float:
    """Return the entropy of Höntsch and Karam's coder at a bound on their distortion ``D``."""
    settings = Settings(
        codec="adaptive", model="hontsch-karam", transform=transform, viewing=SIX_HEIGHTS
    )
    coder = HontschKaramCoder(image[None], settings.observer(), transform)
    return entropy(map(torch.from_numpy, coder.coded_levels(coder.start(), distortion_bound)))


def _rounded(values: Tensor, steps: Tensor | int) -> Tensor:
    return (values / steps).round() * steps


def _d(errors: Tensor, thresholds: Tensor, stride: int) -> float:
    return float(foveal_minkowski(errors / thresholds, SIX_HEIGHTS.ppd / stride).max())


def _grey_bands(image: Tensor, model: str) -> tuple[Tensor, Tensor]:
    """A grey image's ``(bands, h, w)`` coefficients about mid-grey, and their thresholds."""
    limits = ptf.thresholds(image, model=model, viewing=SIX_HEIGHTS)
    (values,) = limits.transform.split(image[None] * 255 - MID_GREY)
    return values[0, 0], limits.groups[0][0, 0]


def dctune(image: Tensor) -> tuple[float, float]:
    """DCTune's entropy at its own error of 1, and the ``D`` that gives."""
    coder = DCTune(image[None], SIX_HEIGHTS)
    steps = torch.from_numpy(coder.quantize(1 / coder.pooling).steps.astype("f4")).view(-1, 1, 1)
    values, thresholds = _grey_bands(image, "hontsch-karam")
    return entropy((values / steps).round()), _d(_rounded(values, steps) - values, thresholds, 8)


def fixed_matrix(image: Tensor) -> float:
    """The entropy of DCTune's one step a band, bisected to Höntsch and Karam's ``D`` of 1."""

    def levels(band: Tensor, limits: Tensor) -> Tensor:
        return (
            band / largest_weight(lambda q: _d(_rounded(band, q) - band, limits, 8) <= 1)
        ).round()

    return entropy(map(levels, *_grey_bands(image, "hontsch-karam")))


def subband_coder(image: Tensor, multiplier: float = 2.5) -> tuple[float, float]:
    """The entropy and ``D`` of Safranek and Johnston's coder.

    Each band has one step: twice its lowest threshold anywhere, times the multiplier.
    """
    values, theirs = _grey_bands(image, "safranek-johnston")
    steps = 2 * multiplier * theirs.amin((1, 2), keepdim=True)
    errors, thresholds = (
        _rounded(values, steps) - values,
        _grey_bands(image, "hontsch-karam-qmf")[1],
    )
    return entropy((values / steps).round()), _d(errors, thresholds, QMF_BANK.bands[0].stride)


def masked_share(image: Tensor, model: HontschKaram) -> str:
    """Of the coefficients: those whose threshold contrast masking raises by a tenth or more."""
    masked, plain = (
        ptf.thresholds(image, model=each, viewing=SIX_HEIGHTS).groups[0]
        for each in (model, replace(model, masking_exponent=0))
    )
    return f"{(masked > 1.1 * plain).float().mean():.0%}"


def _hontsch_karam(images: dict[str, Tensor]) -> None:
    rows = []
    for name, image in images.items():
        ours, fixed, (tuned, d) = (
            adaptive_entropy(image, "dct", 1),
            fixed_matrix(image),
            dctune(image),
        )
        cells = [f"{fixed:.3f} ({ours / fixed - 1:+.0%})", f"{tuned:.3f} ({ours / tuned - 1:+.0%})"]
        rows.append([name, f"{ours:.3f}", *cells, f"{d:.2f}", masked_share(image, HontschKaram())])
    rows.append(["paper", "0.757 to 1.364", "", "0.956 to 1.966 (-17% to -35%)", "", ""])
    header = [
        "",
        "adaptive at D = 1",
        "one step a band at D = 1",
        "DCTune at its own 1",
        "its D",
        "masked",
    ]
    show_table("Höntsch and Karam, DCT: first-order entropy (adaptive against it)", header, rows)
    rows = []
    for name, image in images.items():
        theirs, d = subband_coder(image)
        ours = adaptive_entropy(image, "qmf", d)
        rows.append(
            [
                name,
                f"{d:.2f}",
                f"{ours:.3f}",
                f"{theirs:.3f} ({ours / theirs - 1:+.0%})",
                masked_share(image, HontschKaram(transform=QMF_BANK)),
            ]
        )
    rows.append(["paper", "3.24 to 3.76", "0.341 to 0.485", "0.488 to 0.902 (-30% to -46%)", ""])
    show_table(
        "The same on the QMF bank", ["", "D", "adaptive", "Safranek-Johnston", "masked"], rows
    )


def report(data: Path) -> None:
    """Print our values beside the paper's. Those that need the data are left out without it."""
    result = at_threshold()
    console.print(
        f"Höntsch and Karam: one coefficient at its threshold gives D = {float(result.peak):.3f} "
        f"and a probability of {float(result.probability):.3f}; the paper has 1 and 0.63."
    )
    if (data / "classic_grey").is_dir():
        _hontsch_karam(classic_images(data))
