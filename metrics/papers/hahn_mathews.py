"""Hahn and Mathews' thresholds and coders, beside the values that their papers print."""

import math
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

import ptorch_ptf as ptf
from metrics.data import photographs
from metrics.output import console, show_table
from metrics.papers import printed
from metrics.papers.common import SIX_HEIGHTS, Beside, classic_images, flat
from metrics.peers import peer_score
from metrics.people.stimuli import masking_curve
from ptorch_ptf.codecs.embedded.coder import EmbeddedCoder
from ptorch_ptf.codecs.settings import Settings
from ptorch_ptf.color import RGB_TO_YCBCR
from ptorch_ptf.models import HahnMathews, HahnMathewsEmpirical, Model

_NOISE = 4 / 255
_UNMASKED: dict[str, Model] = {
    "ezw": HahnMathewsEmpirical(coupling=0),
    "spiht": HahnMathews(masking_gain=0),
}
_JUDGES = ("ptf-1, peak", "Butteraugli, 3-norm")
_COLUMNS = ("bpp before 8-bit pixels", "file, bpp", *_JUDGES, "no masking: bpp", *_JUDGES)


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


def masked_share(model: Model | str, texture: Tensor) -> float:
    """The peak of white noise on a grey texture, over its peak on the texture's mean."""
    noise = _NOISE * torch.randn(texture.shape, generator=torch.Generator().manual_seed(0))
    on_texture, on_flat = (
        float(ptf.compare(ground + noise, ground, model=model, viewing=SIX_HEIGHTS).peak)
        for ground in (texture, torch.full_like(texture, float(texture.mean())))
    )
    return on_texture / on_flat


def _rate(data: bytes, image: Tensor) -> float:
    return 8 * len(data) / image[0].numel()


def file_rate(image: Tensor, codec: str, model: Model | None = None) -> float:
    """Bits per pixel of the real file at six image heights."""
    return _rate(ptf.encode(image, codec=codec, model=model, viewing=SIX_HEIGHTS), image)


def _judged(image: Tensor, codec: str, model: Model | None) -> list[float]:
    """A file's rate, ptf-1's peak, and Butteraugli's 3-norm if it is installed."""
    data = ptf.encode(image, codec=codec, model=model, viewing=SIX_HEIGHTS)
    decoded = ptf.decode(data)
    peak = float(ptf.compare(decoded, image, model="ptf-1", viewing=SIX_HEIGHTS).peak)
    installed = shutil.which("butteraugli_main")
    norm = peer_score("Butteraugli", decoded, image, SIX_HEIGHTS) if installed else math.nan
    return [_rate(data, image), peak, norm]


def masking_choices(data: Path) -> Iterator[list[str]]:
    """What our choices of masking do to four CID22 images, made grey, on average."""
    luma = torch.tensor(RGB_TO_YCBCR[0])[:, None, None]
    images = [
        (255 * luma * image).sum(0, True).round() / 255
        for image in photographs(data, "cid22", slice(None, None, 30))
    ]
    for codec, kind in (("ezw", HahnMathewsEmpirical), ("spiht", HahnMathews)):
        for stride in (1, 4, 8, 16, 64):
            figures = [_judged(image, codec, kind(masked_stride=stride)) for image in images]
            yield [codec, str(stride), *(f"{mean:.2f}" for mean in np.mean(figures, 0))]


def coder_figures(image: Tensor, codec: str) -> list[float]:
    """One image's rates, and what other metrics say of it, in the order of ``_COLUMNS``."""
    coder = EmbeddedCoder(
        image[None], Settings(codec=codec, viewing=SIX_HEIGHTS).evaluator(), codec
    )
    literal = _rate(coder.file(coder.coefficients(), coder.thresholds.float()), image)
    return [literal, *_judged(image, codec, None), *_judged(image, codec, _UNMASKED[codec])]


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
    if (data / "cid22").is_dir():
        header = ["", "masked_stride", "bpp", *_JUDGES]
        show_table("Hahn and Mathews on grey CID22", header, masking_choices(data))
    if (data / "classic_grey").is_dir():
        images = classic_images(data)
        for codec, rates in (("ezw", "0.4 to 1.2"), ("spiht", "0.4 to 1.1")):
            rows = [[n, *(f"{r:.2f}" for r in coder_figures(x, codec))] for n, x in images.items()]
            title = f"Hahn and Mathews, {codec} at six image heights; the paper has {rates} bpp"
            show_table(title, ["", *_COLUMNS], rows)
