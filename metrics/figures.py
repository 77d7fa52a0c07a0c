"""The pictures of the README, of docs/how-the-model-sees.md and of docs/composing.md."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from PIL import Image
from skimage import data as samples
from torch import Tensor
from torch.nn import functional as F

import ptorch_ptf as ptf
from metrics.output import save_figure
from metrics.round_trip import libjpeg
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.models import PTF4
from ptorch_ptf.transforms.pyramid import band_frequencies

_MODEL, _VIEWING = PTF4(), ptf.Viewing()
_NOISE = 0.02  # The deviation of every kind of damage that is compared, which is 34 dB of PSNR.
_BAND = "LH2"  # The wavelet band that is followed through the composed stages.


def _picture() -> Tensor:
    return torch.from_numpy(samples.astronaut()[:384, 64:448]).permute(2, 0, 1) / 255


def _noise(image: Tensor) -> Tensor:
    """White noise of brightness."""
    return _NOISE * torch.randn(image.shape[1:], generator=torch.Generator().manual_seed(0))


def _row(panels: Mapping[str, Image.Image | Tensor], bar: str = "", **style: Any) -> Figure:
    """Pictures side by side. A tensor is a plane, drawn in this style with an optional scale."""
    figure = Figure(figsize=(3.3 * len(panels) + bool(bar), 3.9), layout="constrained")
    row = figure.subplots(1, len(panels))
    for axes, (title, panel) in zip(row, panels.items(), strict=True):
        drawn = axes.imshow(np.asarray(panel), **(style if isinstance(panel, Tensor) else {}))
        axes.set(title=title, xticks=[], yticks=[])
    if bar:
        figure.colorbar(drawn, ax=row, label=bar, shrink=0.8, format="%g").minorticks_off()
    return figure


def _damage(image: Tensor) -> Figure:
    damaged = libjpeg(image, 15, "4:2:0")
    panels: dict[str, Image.Image | Tensor] = {
        "original": to_pillow(image),
        "JPEG of quality 15": to_pillow(damaged),
        "where the damage shows": ptf.difference_map(damaged, image)[0, 0],
    }
    return _row(panels, "JND", cmap="magma", vmin=1)


def _responses(image: Tensor) -> Tensor:
    return _MODEL.response(image[None], get_evaluator(_MODEL, _VIEWING).context(image))


def _channels(image: Tensor) -> Figure:
    planes = dict(zip(_MODEL.channels, _responses(image)[0], strict=True))
    return _row({"the picture": to_pillow(image), **planes}, cmap="gray")


def _band_titles() -> dict[str, str]:
    """By name, for the four finest bands."""
    frequencies = _VIEWING.ppd * band_frequencies(_MODEL.decomposition(_VIEWING).levels)
    finest = enumerate(frequencies.flatten()[:4].tolist(), 1)
    return {str(level): f"{frequency:.2g} cycles per degree" for level, frequency in finest}


def _bands(image: Tensor) -> Figure:
    bands = _MODEL.decomposition(_VIEWING)(_responses(image))
    planes = {title: bands[name][0, 0] for name, title in _band_titles().items()}
    return _row(planes, cmap="gray", vmin=-2, vmax=2)


def _sensitivity(_: Tensor) -> Figure:
    near = ptf.Viewing(ppd=100)
    frequencies = near.ppd * band_frequencies(_MODEL.decomposition(near).levels).flatten()
    tables = {name: _MODEL.tables(near)[name][:-1, :, 0, 0] for name in ("csf", "transition")}
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    for index, axes in enumerate(figure.subplots(1, 3, sharey=True)):
        for luminance in (100, 10, 1):
            weber = (luminance / (luminance + tables["transition"])).sqrt()
            axes.loglog(
                frequencies, (tables["csf"] * weber)[:, index], ".-", label=f"{luminance} cd/m²"
            )
        axes.set(title=_MODEL.channels[index], xlabel="cycles per degree", ylim=(1, 2000))
        axes.grid(alpha=0.3)
    figure.axes[0].set(ylabel="one over the threshold contrast")
    figure.axes[0].legend()
    return figure


def _thresholds(image: Tensor) -> Figure:
    limits = ptf.thresholds(image, model=_MODEL)
    planes = {title: limits[name][0, 0] for name, title in _band_titles().items()}
    return _row(planes, "threshold, in code values", norm=LogNorm(0.2, 50))


def _visibility(image: Tensor) -> Figure:
    noisy = (image + _noise(image)).clamp(0, 1)
    panels: dict[str, Image.Image | Tensor] = {
        "the same noise everywhere": to_pillow(noisy),
        "difference_map": ptf.difference_map(noisy, image)[0, 0],
        "visibility_map": ptf.visibility_map(noisy, image)[0, 0],
    }
    return _row(
        panels,
        "JND",
        cmap="magma",
        vmin=0,
        vmax=ptf.compare(noisy, image).peak.item(),
    )


def _scores(image: Tensor) -> Figure:
    blurred = F.avg_pool2d(image, 5, 1, 2, count_include_pad=False)
    blot = torch.zeros_like(image)
    blot[:, 60:76, 270:286] = -1
    errors = {
        "more contrast": image - image.mean(),
        "noise": _noise(image).expand_as(image),
        "blur": blurred - image,
        "one blot": blot,
    }
    panels = {}
    for name, error in errors.items():
        damaged = (image + error * _NOISE / error.square().mean().sqrt()).clamp(0, 1)
        result = ptf.compare(damaged, image)
        scores = f"distortion {result.distortion.item():.1f}, peak {result.peak.item():.1f}"
        panels[f"{name}\n{scores}"] = to_pillow(damaged)
    return _row(panels)


def _composed(stages: int = 2) -> ptf.nn.ThresholdModel:
    """The model of docs/composing.md, with the first so many of its masking stages."""
    masking = [ptf.nn.BrightnessMasking(), ptf.nn.ContrastMasking(masker="neighbourhood")]
    return ptf.nn.ThresholdModel(ptf.transforms.Wavelet97(levels=4), masking=masking[:stages])


def _stages(image: Tensor) -> Figure:
    titles = "ContrastSensitivity", "then BrightnessMasking", "then ContrastMasking"
    planes = {
        title: ptf.thresholds(image, model=_composed(count))[_BAND][0, 0]
        for count, title in enumerate(titles)
    }
    most = max(plane.max().item() for plane in planes.values())
    panels: dict[str, Image.Image | Tensor] = {"the picture": to_pillow(image), **planes}
    return _row(panels, f"threshold in {_BAND}, in code values", vmin=0, vmax=most)


def _pooling(image: Tensor) -> Figure:
    model, damaged = _composed(), libjpeg(image, 15, "4:2:0")
    limits, coded = (ptf.thresholds(each, model=model) for each in (image, damaged))
    errors = coded.coefficients[_BAND] - limits.coefficients[_BAND]
    pooled = ptf.visibility_map(damaged, image, model=model)[0, 0]
    panels: dict[str, Image.Image | Tensor] = {
        "JPEG of quality 15": to_pillow(damaged),
        f"error over threshold in {_BAND}": (errors / limits[_BAND])[0, 0].abs(),
        "MinkowskiPooling of all bands": pooled,
    }
    return _row(panels, "JND", cmap="magma", vmin=0, vmax=pooled.max().item())


def draw(out: Path) -> None:
    """Write every figure into a folder."""
    default = _damage, _channels, _bands, _sensitivity, _thresholds, _visibility, _scores
    for make in (*default, _stages, _pooling):
        save_figure(make(_picture()), out / f"{make.__name__.lstrip('_')}.webp")
