"""Höntsch and Karam's coder and its rivals, beside the values that their paper prints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

import ptorch_ptf as ptf
from metrics.data import photographs
from metrics.output import console, show_table
from metrics.papers.common import SIX_HEIGHTS, classic_images, entropy, flat
from ptorch_ptf.codecs.adaptive.hontsch_karam import (
    PREDICTOR_SHARES,
    HontschKaramCoder,
    largest_weight,
)
from ptorch_ptf.codecs.planes import MID_GREY
from ptorch_ptf.codecs.settings import Settings
from ptorch_ptf.color import RGB_TO_YCBCR
from ptorch_ptf.models import HontschKaram, Model, SafranekJohnston, Watson
from ptorch_ptf.models.hontsch_karam import HontschKaramQMF
from ptorch_ptf.vision import foveal_minkowski, minkowski
from ptorch_ptf.vision.pooling import FOVEA

ON_DCT, ON_QMF = HontschKaram(), HontschKaramQMF()
STEP_MULTIPLIER = 2.5  # Of Safranek and Johnston's coder, in the paper's Table 2.
TUNING_IMAGES = slice(0, None, 24)  # Of CID22.


@dataclass(frozen=True, kw_only=True, repr=False)
class WatsonOnTheSameBase(Watson):
    """DCTune's model on the base thresholds of the coder that it is compared with."""

    def base_thresholds(self, viewing: ptf.Viewing) -> Tensor:
        return ON_DCT.base_thresholds(viewing)


class Coded(NamedTuple):
    """A grey image's ``(bands, h, w)`` quantizer levels, and the paper's ``D`` of their errors."""

    levels: Tensor
    distortion: float

    @property
    def entropy(self) -> float:
        """First-order, in bits per pixel."""
        return entropy(self.levels)


def at_threshold() -> ptf.Comparison:
    """Höntsch and Karam's scores when one coefficient is off by exactly its threshold."""
    reference = flat(127, 128)
    limits = ptf.thresholds(reference, model="hontsch-karam")
    error = limits.with_groups([torch.zeros_like(group) for group in limits.groups])
    error["1,2"][..., 8, 8] = limits["1,2"][..., 8, 8] / 255
    test = reference + limits.transform.synthesis(error)
    return ptf.compare(test, reference, model="hontsch-karam")


def _grey_bands(image: Tensor, model: Model) -> tuple[Tensor, Tensor]:
    """A grey image's ``(bands, h, w)`` coefficients about mid-grey, and their thresholds."""
    limits = ptf.thresholds(image, model=model, viewing=SIX_HEIGHTS)
    (values,) = limits.transform.split(image[None] * 255 - MID_GREY)
    return values[0, 0], limits.groups[0][0, 0]


def _errors(values: Tensor, steps: Tensor | int) -> Tensor:
    return (values / steps).round() * steps - values


def _d(ratios: Tensor, model: HontschKaram) -> float:
    return float(foveal_minkowski(ratios, SIX_HEIGHTS.ppd / model.transform.bands[0].stride).max())


def _quantized(image: Tensor, steps: Tensor, model: HontschKaram) -> Coded:
    values, thresholds = _grey_bands(image, model)
    return Coded((values / steps).round(), _d(_errors(values, steps) / thresholds, model))


def _matrix(image: Tensor, model: Model, pooled: Callable[[Tensor], float]) -> Tensor:
    """``(bands, 1, 1)`` the largest whole steps whose pooled error over threshold is within 1."""

    def step(band: Tensor, limits: Tensor) -> int:
        return largest_weight(lambda q: pooled(_errors(band, q) / limits) <= 1)

    return torch.tensor(list(map(step, *_grey_bands(image, model)))).view(-1, 1, 1)


def adaptive(
    image: Tensor,
    model: HontschKaram,
    distortion_bound: float,
    predictor_shares: Sequence[float] = PREDICTOR_SHARES,
) -> Coded:
    """Höntsch and Karam's coder at a bound on ``D``, measured on the coefficients it decodes."""
    evaluator = Settings(codec="adaptive", model=model, viewing=SIX_HEIGHTS).evaluator()
    transform = "dct" if model.transform is ON_DCT.transform else "qmf"
    coder = HontschKaramCoder(image[None], evaluator, transform, predictor_shares)
    bitstream = coder.start()
    levels = [torch.from_numpy(band) for band in coder.coded_levels(bitstream, distortion_bound)]
    values, thresholds = _grey_bands(image, model)
    return Coded(torch.stack(levels), _d((bitstream.groups[0][0, 0] - values) / thresholds, model))


def dctune(image: Tensor, model: Watson | None = None, error: float = 1.0) -> Coded:
    """DCTune at a value of its own error, which it pools over the whole image."""
    model = model or WatsonOnTheSameBase()
    steps = _matrix(image, model, lambda ratios: float(minkowski(ratios, (0, 1))) / error)
    return _quantized(image, steps, ON_DCT)


def dctune_at_equal_d(image: Tensor) -> Coded:
    """DCTune with its own error raised, in 64ths, as far as ``D`` stays within 1."""
    error = largest_weight(lambda q: dctune(image, error=q / 64).distortion <= 1) / 64
    return dctune(image, error=error)


def fixed_matrix(image: Tensor, model: HontschKaram = ON_DCT) -> Coded:
    """One step a band, bisected to Höntsch and Karam's ``D`` of 1."""
    return _quantized(image, _matrix(image, model, lambda ratios: _d(ratios, model)), model)


def safranek_johnston(image: Tensor, model: HontschKaram = ON_QMF) -> Coded:
    """Safranek and Johnston's coder, on the model's base thresholds.

    Each band has one step: twice its lowest threshold anywhere, times the multiplier.
    """
    thresholds = _grey_bands(image, SafranekJohnston(scale=model.scale))[1]
    return _quantized(image, 2 * STEP_MULTIPLIER * thresholds.amin((1, 2), keepdim=True), model)


def _against(ours: float, theirs: float) -> str:
    return f"{theirs:.3f} ({ours / theirs - 1:+.0%})"


def _dct_table(images: dict[str, Tensor]) -> None:
    rows = []
    for name, image in images.items():
        ours = adaptive(image, ON_DCT, 1).entropy
        tuned, single = dctune(image), dctune(image, Watson())
        rivals = (
            tuned,
            dctune_at_equal_d(image),
            fixed_matrix(image),
            adaptive(image, ON_DCT, 1, [0]),
        )
        cells = [_against(ours, rival.entropy) for rival in rivals]
        watson = f"{single.entropy:.3f} at D = {single.distortion:.1f}"
        rows.append([name, f"{ours:.3f}", f"{tuned.distortion:.2f}", *cells, watson])
    paper = ["paper", "0.757 to 1.364", "", "0.956 to 1.966 (-17% to -35%)", "", "", "", ""]
    header = ["", "adaptive at D = 1", "DCTune's D", "DCTune", "DCTune at D = 1"]
    header += ["one step a band", "no predictor", "DCTune, watson's base"]
    title = "Höntsch and Karam, DCT: first-order entropy (adaptive against it)"
    show_table(title, header, [*rows, paper])


def _qmf_table(images: dict[str, Tensor]) -> None:
    rows = []
    for name, image in images.items():
        theirs = safranek_johnston(image)
        ours = adaptive(image, ON_QMF, theirs.distortion)
        unmasked = adaptive(image, ON_QMF, theirs.distortion, [0])
        cells = [_against(ours.entropy, rival.entropy) for rival in (theirs, unmasked)]
        upper = entropy(ours.levels[1:]) / entropy(theirs.levels[1:]) - 1
        rows.append(
            [name, f"{theirs.distortion:.2f}", f"{ours.entropy:.3f}", *cells, f"{upper:+.0%}"]
        )
    paper = ["paper", "3.24 to 3.76", "0.341 to 0.485", "0.488 to 0.902 (-30% to -46%)", "", ""]
    header = ["", "D", "adaptive", "Safranek-Johnston", "no predictor", "without the lowest band"]
    show_table("The same on the QMF bank", header, [*rows, paper])


def _constants_table(images: Sequence[Tensor]) -> None:
    """How the two constants that the paper does not print move its Table 2."""
    rows = []
    for scale in (SafranekJohnston().scale, ON_QMF.scale):
        for width in (FOVEA, FOVEA / 2, FOVEA / 4):
            model = replace(ON_QMF, scale=scale, masker_width=width)
            theirs = [safranek_johnston(image, model) for image in images]
            ours = sum(
                adaptive(image, model, rival.distortion).entropy
                for image, rival in zip(images, theirs, strict=True)
            )
            cell = _against(ours / len(images), sum(r.entropy for r in theirs) / len(images))
            rows.append([f"{scale:g}", f"{width:g}", cell])
    rows.append(["paper", "", "0.655 (-39%)"])
    header = ["scale", "masker_width", "Safranek-Johnston"]
    show_table("The unprinted constants, on grey CID22: mean entropy", header, rows)


def _grey(image: Tensor) -> Tensor:
    luma = torch.tensordot(image.new_tensor(RGB_TO_YCBCR[:1]), image.expand(3, -1, -1), 1)
    return (luma * 255).round() / 255


def report(data: Path) -> None:
    """Print our values beside the paper's. Those that need the data are left out without it."""
    result = at_threshold()
    console.print(
        f"Höntsch and Karam: one coefficient at its threshold gives D = {float(result.peak):.3f} "
        f"and a probability of {float(result.probability):.3f}; the paper has 1 and 0.63."
    )
    if (data / "classic_grey").is_dir():
        images = classic_images(data)
        _dct_table(images)
        _qmf_table(images)
    if (data / "cid22").is_dir():
        _constants_table([_grey(image) for image in photographs(data, "cid22", TUNING_IMAGES)])
