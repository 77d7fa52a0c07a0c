"""Tran's model and coder, beside the values that the thesis prints."""

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

import torch
from torch import Tensor
from torch.nn import functional as F

import ptorch_ptf as ptf
from metrics.data import photographs
from metrics.output import console, show_table
from metrics.papers import printed
from metrics.papers.common import Beside, in_a_row
from ptorch_ptf.codecs.jpeg.library import packed, write
from ptorch_ptf.codecs.jpeg.published import Prequantized
from ptorch_ptf.models import SafranekJohnston
from ptorch_ptf.models.published import DCT
from ptorch_ptf.models.tran import overlap_areas
from ptorch_ptf.transforms import BlockDCT, Cortex
from ptorch_ptf.vision import YOZThresholds
from ptorch_ptf.vision.edges import over_under_edges, variance_ratio_edges

THESIS = ptf.Viewing.from_image_heights(3, height=240)


MINIMA = {
    "eqs. 4.1-4.17 alone": YOZThresholds(),
    "minimum over distances": YOZThresholds(farthest=8),
    "and over a white point at 3/4 of the light": YOZThresholds(
        farthest=8, white_points=((41.19, 29.65), (30.89, 22.24))
    ),
}


def _block(text: str) -> Tensor:
    return torch.tensor([float(word) for word in text.split()], dtype=torch.float64).view(-1, 8)


def overlap(band: str) -> Beside:
    """One of the thesis's overlap matrices."""
    index = [each.name for each in Cortex().bands].index(band)
    theirs = _block(printed.OVERLAPS[band])
    return Beside(overlap_areas()[index, : len(theirs)], theirs)


def table_7_2() -> Beside:
    """The rounded DCT of the thesis's edge block."""
    coefficients = BlockDCT()(_block(printed.EDGE_BLOCK)[None, None]).groups[0]
    return Beside(coefficients.view(8, 8).round(), _block(printed.EDGE_BLOCK_DCT))


def edge_verdicts() -> dict[str, bool]:
    """Whether each classifier calls that block an edge."""
    block = _block(printed.EDGE_BLOCK)[None]
    return {
        "variance ratio": bool(variance_ratio_edges(block)),
        "over-under": bool(over_under_edges(block)),
    }


def table_4_2(detection: YOZThresholds) -> Beside:
    """The thesis's ``(3, 8, 8)`` base weights, with pixel sizes from its eqs. 4.3-4.5."""
    rows, columns = (n / (2 * math.degrees(math.atan(n / 240 / 6))) for n in (240, 360))
    # Eq. 4.2 pairs the first index, which the table runs down its rows, with the horizontal size.
    luma, chroma = detection.dct(columns, rows), detection.dct(columns / 2, rows / 2)
    ours = torch.cat([luma[:1], chroma[1:]]).view(3, 8, 8)
    return Beside(ours, torch.stack([_block(text) for text in printed.BASE_WEIGHTS.values()]))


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


def report(data: Path) -> None:
    """Print our values beside the paper's. Those that need the data are left out without it."""
    exact = {f"Appendix A, band {band}": overlap(band) for band in printed.OVERLAPS}
    exact["Table 7.2"] = table_7_2()
    rows = [
        [name, *(f"{side.sum():.6g}" for side in both), f"{both.largest_difference:.1e}"]
        for name, both in exact.items()
    ]
    show_table("Tran 1994", ["matrix", "our sum", "paper's sum", "largest difference"], rows)
    for method, is_edge in edge_verdicts().items():
        console.print(f"Table 7.1 by the {method} method: {'an' if is_edge else 'no'} edge block.")

    rows = []
    for name, detection in MINIMA.items():
        both = table_4_2(detection)
        residuals = both.decibels.square().mean((1, 2)).sqrt()
        rows.append([name, in_a_row(both.ours[0, 0]), in_a_row(residuals)])
    rows.append(["paper", in_a_row(both.theirs[0, 0]), ""])
    show_table(
        "\nTran 1994, Table 4.2", ["", "first row of Y", "RMS residual of Y, Cb, Cr in dB"], rows
    )
    if (data / "kodak").is_dir():
        _tran(photographs(data, "kodak"))
