"""The papers' coders beside the rates that their papers print."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import torch
from torch import Tensor
from torch.nn import functional as F

import ptorch_ptf as ptf
from metrics.data import photographs, require
from metrics.output import show_table
from ptorch_ptf.codecs.adaptive.hontsch_karam import HontschKaramCoder, largest_weight
from ptorch_ptf.codecs.api import Settings
from ptorch_ptf.codecs.embedded.coder import EmbeddedCoder
from ptorch_ptf.codecs.embedded.trees import grouped
from ptorch_ptf.codecs.jpeg.library import packed, write
from ptorch_ptf.codecs.jpeg.published import DCTune, Prequantized
from ptorch_ptf.codecs.planes import MID_GREY
from ptorch_ptf.models import HontschKaram, SafranekJohnston
from ptorch_ptf.models.published import DCT, QMF_BANK
from ptorch_ptf.vision import foveal_minkowski

SIX_HEIGHTS = ptf.Viewing.from_image_heights(6, height=512)
THESIS = ptf.Viewing.from_image_heights(3, height=240)


def entropy(bands: Iterable[Tensor]) -> float:
    """The first-order entropy of each band's levels, as a mean over all coefficients."""
    counts = [band.unique(return_counts=True)[1].double() for band in bands]
    bits = sum(float(-(each * (each / each.sum()).log2()).sum()) for each in counts)
    return bits / sum(float(each.sum()) for each in counts)


def zeroing_savings(image: Tensor, viewing: ptf.Viewing) -> tuple[float, float]:
    """What Tran's zeroing saves over plain JPEG, and over Safranek and Johnston's zeroing."""
    tran = Prequantized(image[None], viewing)
    blockwise = Prequantized(image[None], viewing, SafranekJohnston(transform=DCT))
    each = (tran.quantize(1), tran.quantize(1, zeroing=False), blockwise.quantize(1))
    ours, plain, theirs = (len(packed(write(quantized, tran.size))) for quantized in each)
    return 1 - ours / plain, 1 - ours / theirs


def _tran(kodak: Sequence[Tensor]) -> None:
    wide = (image if image.shape[1] < image.shape[2] else image.mT for image in kodak)
    small = [F.interpolate(x[None], (240, 360), mode="bicubic", antialias=True)[0] for x in wide]
    rows = [["the thesis", "17.9% (10% to 30%)", "5.8%"]]
    for name, images, viewing in (
        ("Kodak at 360x240, as the thesis views its images", small, THESIS),
        ("Kodak at full size and 40 ppd", kodak, ptf.Viewing()),
    ):
        savings = zip(*(zeroing_savings(x.clamp(0, 1), viewing) for x in images), strict=True)
        rows.append([name, *(f"{fmean(s):.1%} ({min(s):.0%} to {max(s):.0%})" for s in savings)])
    header = ["", "over JPEG at quality 75", "over Safranek-Johnston"]
    show_table("Tran 1994: bytes saved by zeroing, mean (range)", header, rows)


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
    """Print every comparison."""
    _tran(photographs(data, "kodak"))
    names = sorted(path.stem for path in require(data, "classic_grey").glob("*.png"))
    images = dict(zip(names, photographs(data, "classic_grey"), strict=True))
    header = ["", "file", "before 8-bit pixels", "entropy at steps of two thresholds", "target 3"]
    for codec, printed in (("ezw", "0.4 to 1.2"), ("spiht", "0.4 to 1.1")):
        rows = [[n, *(f"{r:.2f}" for r in embedded_rates(x, codec))] for n, x in images.items()]
        title = f"Hahn and Mathews, {codec} at six image heights: bits per pixel"
        show_table(title, header, [*rows, ["paper", "", printed, "", ""]])
    _hontsch_karam(images)
