"""Our models' values beside those that their papers print."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

import ptorch_ptf as ptf
from metrics import printed
from metrics.output import console, show_table
from metrics.stimuli import masking_curve
from ptorch_ptf.models import HahnMathews, Solomon
from ptorch_ptf.models.tran import overlap_areas
from ptorch_ptf.transforms import BlockDCT, Cortex
from ptorch_ptf.vision import YOZThresholds
from ptorch_ptf.vision.edges import over_under_edges, variance_ratio_edges

# Solomon's tests and masks, and the contrasts of the masks in dB.
_PAIRS = [((0, t), (0, m)) for t in (0, 1, 3, 7) for m in (1, 3, 7)]
_PAIRS += [((0, 1), (1, 1)), ((0, 1), (1, 0)), ((0, 3), (2, 2))]
_CONTRASTS = (-36, -30, -24, -18, -12, -6)

MINIMA = {
    "eqs. 4.1-4.17 alone": YOZThresholds(),
    "minimum over distances": YOZThresholds(farthest=8),
    "and over a white point at 3/4 of the light": YOZThresholds(
        farthest=8, white_points=((41.19, 29.65), (30.89, 22.24))
    ),
}


class Beside(NamedTuple):
    """Our values and the paper's, in the same shape."""

    ours: Tensor
    theirs: Tensor

    @property
    def largest_difference(self) -> float:
        """In the values' own units."""
        return float((self.ours - self.theirs).abs().max())

    @property
    def decibels(self) -> Tensor:
        """Ours over theirs."""
        return 20 * (self.ours / self.theirs).log10()


def _block(text: str) -> Tensor:
    return torch.tensor([float(word) for word in text.split()], dtype=torch.float64).view(-1, 8)


def _flat(level: float, side: int) -> Tensor:
    return torch.full((1, 1, side, side), level / 255, dtype=torch.float64)


def table_1() -> Beside:
    """Hahn and Mathews' 16 base thresholds."""
    viewing = ptf.Viewing.from_image_heights(6, height=512)
    limits = ptf.thresholds(_flat(127, 64), model="hahn-mathews", viewing=viewing)
    ours = torch.stack([band.mean() for band in limits.values()])
    return Beside(ours, ours.new_tensor(printed.HAHN_MATHEWS))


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


def solomon_curve(number: int, test: tuple[int, int], mask: tuple[int, int]) -> Beside:
    """Masked thresholds in dB at each contrast: from images, and from eqs. 2-4."""
    model = Solomon() if number else Solomon.model_0()
    bases, exponent, sigma = printed.SOLOMON[number]
    waves = [torch.cos(math.pi * k * (torch.arange(8.0).double() + 0.5) / 8) for k in mask]
    contrasts = 10 ** (torch.tensor(_CONTRASTS, dtype=torch.float64) / 20)
    images = _flat(128, 8) + 0.5 * contrasts.view(-1, 1, 1, 1) * torch.outer(*waves)
    limits = ptf.thresholds(images, model=model, viewing=ptf.Viewing(ppd=32))
    amplitude = math.prod(math.sqrt((2 if k else 1) / 8) for k in test)
    ours = limits[f"{test[0]},{test[1]}"].flatten() * amplitude / 127.5

    felt = float(test == mask)
    if sigma is not None:
        felt = math.exp(
            -math.pi * (math.dist(test, mask) / (sigma * max(1, math.hypot(*test)))) ** 2
        )
    base = 10 ** (bases[test[1]] / 20)
    theirs = base * (felt * contrasts / base).clamp_min(1) ** exponent
    return Beside(20 * ours.log10(), 20 * theirs.log10())


def solomon_difference(number: int) -> float:
    """The largest difference in dB over all of the paper's pairs of test and mask."""
    return max(solomon_curve(number, *pair).largest_difference for pair in _PAIRS)


def at_threshold() -> ptf.Comparison:
    """Höntsch and Karam's readings when one coefficient is off by exactly its threshold."""
    reference = _flat(127, 128)
    limits = ptf.thresholds(reference, model="hontsch-karam")
    error = limits.with_groups([torch.zeros_like(group) for group in limits.groups])
    error["1,2"][..., 8, 8] = limits["1,2"][..., 8, 8] / 255
    test = reference + limits.transform.synthesis(error)
    return ptf.compare(test, reference, model="hontsch-karam")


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


def _numbers(values: Tensor) -> str:
    return " ".join(f"{value:.1f}" for value in values)


def report(data: Path) -> None:
    """Print every comparison. Only the fit of eq. 9 needs the data."""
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
        rows.append([name, _numbers(both.ours[0, 0]), _numbers(residuals)])
    rows.append(["paper", _numbers(both.theirs[0, 0]), ""])
    show_table(
        "\nTran 1994, Table 4.2", ["", "first row of Y", "RMS residual of Y, Cb, Cr in dB"], rows
    )

    rows = [
        [
            f"Model {n}",
            *map(_numbers, solomon_curve(n, (0, 3), (0, 3 if n == 0 else 1))),
            f"{solomon_difference(n):.1e}",
        ]
        for n in printed.SOLOMON
    ]
    title = "Solomon et al. 1994: dB of test (0,3) under mask (0,3) in Model 0 and (0,1) in Model 1"
    show_table(title, ["", "ours", "closed form", "largest difference of all 15 curves"], rows)

    result = at_threshold()
    console.print(
        f"Höntsch and Karam: one coefficient at its threshold gives D = {float(result.peak):.3f} "
        f"and a probability of {float(result.probability):.3f}; the paper has 1 and 0.63."
    )
