"""The contrast at which a model's peak reaches 1, against people's thresholds."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure

import ptorch_ptf as ptf
from metrics.output import save_figure, show_table
from metrics.people import stimuli
from metrics.people.statistics import Values
from metrics.people.stimuli import Stimulus
from ptorch_ptf.color import RGB_TO_XYZ
from ptorch_ptf.models.registry import resolve

_HEADER = ["", "thresholds", "RMS error, dB", "mean error, dB"]


def threshold_error(stimulus: Stimulus, model: str) -> float:
    """The model's threshold over people's, in dB. The peak is nearly proportional to contrast."""
    reference = ptf.Reference(stimulus.image(0), model=model, viewing=stimulus.viewing)
    strength = 1.0
    for _ in range(8):
        image = stimulus.image(strength)
        if stimulus.viewing.color_space != "linear":
            image = image.clamp(-3, 3)  # The probe is extrapolated, within the metric's limits.
        peak = float(reference.compare(image).peak)
        strength /= max(peak, 1e-3)
        if abs(peak - 1) < 0.01:
            break
    return 20 * math.log10(strength)


def _row(name: str, errors: Values) -> list[str]:
    return [name, str(len(errors)), f"{np.sqrt(np.mean(errors**2)):.2f}", f"{errors.mean():+.2f}"]


def _split(
    shown: Sequence[Stimulus], errors: Values, label: Callable[[Stimulus], str]
) -> dict[str, Values]:
    labels = np.array([label(stimulus) for stimulus in shown])
    return {name: errors[labels == name] for name in sorted(set(labels), key=lambda n: (len(n), n))}


def _plot(sets: dict[str, list[Stimulus]], errors: dict[str, Values], path: Path) -> None:
    figure = Figure(figsize=(16, 4.2), layout="constrained")
    for index, (name, shown) in enumerate(sets.items(), 1):
        axes = figure.add_subplot(1, len(sets), index, title=name, yscale="log")
        people = np.array([stimulus.contrast for stimulus in shown])
        ours = people * 10 ** (errors[name] / 20)
        if name == "castleCSF":
            axes.scatter(people, ours, s=5)
            axes.plot(*[[people.min(), people.max()]] * 2, "k")
            axes.set(xscale="log", xlabel="people's threshold", ylabel="the model's threshold")
            continue
        x = [stimulus.x for stimulus in shown]
        axes.plot(x, people, "ko", label="people")
        axes.plot(x, ours, "C1.-", label="model")
        axes.set(ylabel="threshold contrast", xlabel="pattern")
        if shown[0].masker is not None:
            axes.set(xscale="log", xlabel="masker's contrast")
        axes.legend()
    save_figure(figure, path)


def report(data: Path, model: str, folder: Path) -> None:
    """Print the errors with no free gain, and plot the thresholds.

    Resolutions, displays and the noise sample differ from calibration's wherever there is a choice.
    """
    sets = {
        "ModelFest": stimuli.modelfest(data),
        "masking by a grating": stimuli.masked(data, "grating", ppd=45),
        "masking by noise": stimuli.masked(data, "noise", ppd=45, seed=1),
    }
    if resolve(model).any_color_space:  # Its luminances and colours go far beyond sRGB's.
        sets["castleCSF"] = stimuli.castle_csf(data, turn=3)
    errors = {
        name: np.array([threshold_error(s, model) for s in shown]) for name, shown in sets.items()
    }
    show_table(
        f"{model}: above zero it is less sensitive than people",
        _HEADER,
        map(_row, errors, errors.values()),
    )
    if "castleCSF" in sets:
        _show_castle(sets["castleCSF"], errors["castleCSF"])
    _plot(sets, errors, folder / f"psychophysics-{model}.png")


def _show_castle(shown: Sequence[Stimulus], errors: Values) -> None:
    studies = _split(shown, errors, lambda s: s.study)
    show_table("castleCSF by study", _HEADER, map(_row, studies, studies.values()))
    errors = errors - np.array([studies[stimulus.study].mean() for stimulus in shown])
    parts = {
        "all": errors,
        **_split(shown, errors, lambda s: "achromatic" if s.is_achromatic else "chromatic"),
        **_split(shown, errors, lambda s: f"{s.viewing.ppd:g} ppd"),
        **_split(shown, errors, lambda s: f"about {_decade(s):g} cd/m2"),
    }
    show_table("castleCSF with one gain per study", _HEADER, map(_row, parts, parts.values()))


def _decade(stimulus: Stimulus) -> float:
    luminance = float(torch.tensor(RGB_TO_XYZ[1]) @ stimulus.background)
    return 10.0 ** round(math.log10(luminance * stimulus.viewing.peak_luminance))
