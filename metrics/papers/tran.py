"""Tran's model and coder, beside the values that the thesis prints."""

import io
import math
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

import ptorch_ptf as ptf
from metrics.data import photographs
from metrics.output import console, show_table
from metrics.papers import printed
from metrics.papers.common import Beside, in_a_row
from metrics.peers import PEERS
from ptorch_ptf.codecs.jpeg.blocks import ZIGZAG
from ptorch_ptf.codecs.jpeg.coder import pixels
from ptorch_ptf.codecs.jpeg.frame import dense
from ptorch_ptf.codecs.jpeg.published import Prequantized
from ptorch_ptf.codecs.jpeg.writer import progressive
from ptorch_ptf.codecs.planes import to_planes, ycbcr_colours
from ptorch_ptf.models import Model, SafranekJohnston, Tran
from ptorch_ptf.models.published import DCT
from ptorch_ptf.models.tran_weights import base_weights
from ptorch_ptf.transforms import BlockDCT, Cortex
from ptorch_ptf.vision import YOZThresholds
from ptorch_ptf.vision.edges import over_under_edges, variance_ratio_edges
from ptorch_ptf.vision.overlap import overlap_areas

THESIS = ptf.Viewing.from_image_heights(3, height=240)

_SAME_BASE = "Safranek-Johnston over Table 4.2"
_ONE_RAMP = Tran(energy_low=2.0, energy_high=24.0, maximum=4.0)
STAGES = {
    "base thresholds alone": Tran(maximum=1.0),
    "one ramp for all bands, edge test as printed": replace(_ONE_RAMP, edge_parts=1),
    "one ramp for all bands, four clean parts": _ONE_RAMP,
    "a ramp for each band, edge test as printed": Tran(edge_parts=1),
    "a ramp for each band, four clean parts (tran)": Tran(),
    "a ramp for each band, no edge test": Tran(edges="none"),
}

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


def table_7_6() -> Beside:
    """That block's levels from our coder with Table 4.2 and no elevation."""
    block = _block(printed.EDGE_BLOCK).byte()[None, None]
    coder = Prequantized(block, THESIS, Tran(maximum=1.0), base=base_weights())
    quantized = coder.quantize(1)
    levels = torch.from_numpy(dense(quantized.blocks)[0, np.argsort(ZIGZAG)]).double().view(8, 8)
    levels[0, 0] += 8 * 128 / int(quantized.steps[0, 0])  # The thesis does not subtract mid-grey.
    return Beside(levels, _block(printed.EDGE_BLOCK_LEVELS))


def edge_verdicts() -> dict[str, bool]:
    """Whether each classifier calls that block an edge."""
    block = _block(printed.EDGE_BLOCK)[None]
    return {
        "variance ratio": bool(variance_ratio_edges(block, clean_parts=Tran().edge_parts)),
        "over-under": bool(over_under_edges(block)),
    }


def table_4_2(detection: YOZThresholds) -> Beside:
    """The thesis's ``(3, 8, 8)`` base weights, with pixel sizes from its eqs. 4.3-4.5."""
    rows, columns = (n / (2 * math.degrees(math.atan(n / 240 / 6))) for n in (240, 360))
    # Eq. 4.2 pairs the first index, which the table runs down its rows, with the horizontal size.
    luma, chroma = detection.dct(columns, rows), detection.dct(columns / 2, rows / 2)
    ours = torch.cat([luma[:1], chroma[1:]]).view(3, 8, 8)
    return Beside(ours, base_weights().view(3, 8, 8))


def as_in_the_thesis(image: Tensor) -> Tensor:
    """The middle of a photograph, lying on its long side, as ``(1, C, 240, 360)`` uint8."""
    wide = image if image.shape[1] <= image.shape[2] else image.mT
    rows = min(wide.shape[1], wide.shape[2] * 2 // 3)
    middle = wide.narrow(1, (wide.shape[1] - rows) // 2, rows)
    small = F.interpolate(middle[None], (240, 360), mode="bicubic", antialias=True)
    return (255 * small.clamp(0, 1)).round().byte()


def quality_75() -> Tensor:
    """``(3, 64)`` libjpeg's tables at its default quality."""
    file = io.BytesIO()
    Image.new("RGB", (1, 1)).save(file, format="JPEG", quality=75)
    with Image.open(file) as image:
        luma, chroma = image.quantization.values()  # type: ignore[attr-defined]
    return torch.tensor([luma, chroma, chroma], dtype=torch.float32)


def coded(
    image: Tensor, model: Model, *, base: Tensor | None = None, steps: Tensor | None = None
) -> bytes:
    """A 4:2:0 file after the model's zeroing. Table 4.2 gives the base and steps by default."""
    base = base_weights() if base is None else base
    steps = 2 * base_weights() if steps is None else steps
    coder = Prequantized(image, THESIS, model, base=base, steps=steps, factor=2)
    return progressive(coder.quantize(1))


def plain(image: Tensor, steps: Tensor | None = None) -> bytes:
    """The same with no zeroing."""
    coder = Prequantized(image, THESIS, base=base_weights(), steps=steps, factor=2)
    return progressive(coder.quantize(1, zeroing=False))


def plain_within(image: Tensor, size: int) -> bytes:
    """The plain file with the least common factor on its steps that has at most ``size`` bytes."""
    coder = Prequantized(image, THESIS, base=base_weights(), factor=2)
    fine, coarse = 1.0, 3.0
    for _ in range(8):
        middle = (fine + coarse) / 2
        fits = len(progressive(coder.quantize(middle, zeroing=False))) <= size
        fine, coarse = (fine, middle) if fits else (middle, coarse)
    return progressive(coder.quantize(coarse, zeroing=False))


class Saving(NamedTuple):
    """The share of bytes saved, over the images."""

    mean: float
    least: float
    most: float

    def __str__(self) -> str:
        return f"{self.mean:.1%} ({self.least:.0%} to {self.most:.0%})"


def saving(files: Sequence[bytes], baselines: Sequence[bytes]) -> Saving:
    """How much smaller each file is than its baseline."""
    shares = [1 - len(ours) / len(theirs) for ours, theirs in zip(files, baselines, strict=True)]
    return Saving(fmean(shares), min(shares), max(shares))


def edge_share(planes: Tensor, clean_parts: int) -> float:
    """The share of blocks that the variance-ratio method calls edges."""
    return float(variance_ratio_edges(planes, clean_parts=clean_parts).float().mean())


def _edge_test(images: Sequence[Tensor]) -> None:
    noise = torch.randn(1, 1024, 1024, generator=torch.Generator().manual_seed(0))
    planes = {f"even noise of deviation {sigma}": (sigma * noise).round() for sigma in (2, 4, 8)}
    planes["Kodak's luma"] = torch.cat([to_planes(x, ycbcr_colours(3))[:, 0] for x in images])
    counts = (1, 2, 3, 4)
    rows = [[name, *(f"{edge_share(x, n):.1%}" for n in counts)] for name, x in planes.items()]
    show_table("Tran 1994: edge blocks", ["clean parts required", *map(str, counts)], rows)


def _stages(images: Sequence[Tensor]) -> None:
    tables = (2 * base_weights(), quality_75())
    baselines = [[plain(x, steps) for x in images] for steps in tables]
    rows = [["the thesis", "17.9%", ""]]
    for name, model in STAGES.items():
        files = ([coded(x, model, steps=steps) for x in images] for steps in tables)
        rows.append([name, *(str(saving(*pair)) for pair in zip(files, baselines, strict=True))])
    header = ["", "steps of twice Table 4.2", "steps of quality 75"]
    show_table("Tran 1994: bytes saved by zeroing on Kodak, mean (range)", header, rows)


def _safranek_johnston(images: Sequence[Tensor]) -> dict[str, list[bytes]]:
    """The files after that model's zeroing, over either set of base thresholds."""
    model = SafranekJohnston(transform=DCT)
    luma, chroma = (model.tables(ptf.Viewing(ppd=THESIS.ppd / n))["base"] for n in (1, 2))
    projected = torch.cat([luma[:1], chroma[1:]]).flatten(1)
    return {
        _SAME_BASE: [coded(x, model) for x in images],
        "Safranek-Johnston over its own base": [coded(x, model, base=projected) for x in images],
    }


def _butteraugli(pairs: Sequence[tuple[Tensor, Tensor]]) -> str:
    if shutil.which("butteraugli_main") is None:
        return "not installed"
    return f"{fmean(PEERS['Butteraugli'].function(*pair, THESIS) for pair in pairs):.2f}"


def _rivals(images: Sequence[Tensor]) -> None:
    ours = [coded(x, Tran()) for x in images]
    coders = {
        "tran": ours,
        "plain": [plain(x) for x in images],
        "plain, with coarser steps for tran's size": [
            plain_within(x, len(file)) for x, file in zip(images, ours, strict=True)
        ],
        **_safranek_johnston(images),
    }
    rows = []
    for name, files in coders.items():
        pairs = [(pixels(file) / 255, x / 255) for file, x in zip(files, images, strict=True)]
        rate = fmean(8 * len(file) / (240 * 360) for file in files)
        seen = fmean(float(ptf.distortion(*pair, model="ptf-1", viewing=THESIS)) for pair in pairs)
        saved = f"{saving(ours, files).mean:.1%}"
        rows.append([name, f"{rate:.2f}", saved, f"{seen:.2f}", _butteraugli(pairs)])
    header = ["", "bpp", "tran saves", "ptf-1", "Butteraugli"]
    show_table("Tran 1994: size and visibility on Kodak", header, rows)


def _by_set(data: Path) -> None:
    sets = {"Kodak": photographs(data, "kodak")}
    if (data / "cid22").is_dir():
        sets["CID22, the tuning images"] = photographs(data, "cid22", slice(0, None, 6))
    rows = []
    for name, photos in sets.items():
        images = [as_in_the_thesis(x) for x in photos]
        ours = [coded(x, Tran()) for x in images]
        rivals = ([plain(x) for x in images], _safranek_johnston(images)[_SAME_BASE])
        rows.append([name, *(f"{saving(ours, files).mean:.1%}" for files in rivals)])
    header = ["", "over plain JPEG", f"over {_SAME_BASE}"]
    show_table("Tran 1994: the saving by set of images", header, rows)


def report(data: Path) -> None:
    """Print our values beside the paper's. Those that need the data are left out without it."""
    exact = {f"Appendix A, band {band}": overlap(band) for band in printed.OVERLAPS}
    exact["Table 7.2"] = table_7_2()
    exact["Table 7.6"] = table_7_6()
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
        images = [as_in_the_thesis(image) for image in photographs(data, "kodak")]
        _edge_test(images)
        _stages(images)
        _rivals(images)
        _by_set(data)
