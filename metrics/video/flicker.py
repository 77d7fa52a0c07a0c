"""The video model against people's thresholds for flicker, and the fit of its seven parameters.

A clip for each row and each set of values would take days. At threshold the model is nearly linear,
so the fit uses each filter's gain at the row's frequency, with the still model's peak and the
transient bands' energies, which are measured once. The report checks that on real clips.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import least_squares

import ptorch_ptf as ptf
from metrics.output import console, show_table
from metrics.people.statistics import Values
from metrics.video.stimuli import Flicker, flickers
from ptorch_ptf._core.grids import block_means
from ptorch_ptf.engine.video_stream import get_video_evaluator
from ptorch_ptf.models import PTF3Video
from ptorch_ptf.models.pyramid import colour_tables

FITTED = (
    *("fast_time", "sustained_time", "bright_time", "dim_time"),
    *("transient_transition", "transient_sensitivity", "transient_base_gain"),
)
_FREE_GAIN = 0.7  # The share of a study's mean error that the fit forgives.
_SMALL = 0.005  # The still model is linear at this contrast.
_PLACES = 32  # So many foveal regions of each pattern are kept.


class Rows(NamedTuple):
    """What the fit needs of each row.

    Attributes:
        studies: Who measured it.
        frequency: In Hz.
        still: The still model's squared peak, at people's threshold.
        luminance: The background's, in cd/m².
        change: The luminance that the pattern adds at people's threshold.
        energies: ``(rows, places, 2)`` Minkowski terms of a unit pattern, above and in the base.
    """

    studies: Any
    frequency: Values
    still: Values
    luminance: Values
    change: Values
    energies: Values


def _energies(flicker: Flicker, model: PTF3Video) -> Values:
    evaluator = get_video_evaluator(model, flicker.stimulus.viewing, 30)
    channel = evaluator.channels[1]
    pattern = block_means(flicker.stimulus.pattern[None, None], evaluator.strides[1])
    context = channel.context(pattern)
    cells = model.measure(pattern + 1, model.analyse(torch.ones_like(pattern), context), context)
    terms = [each.retinal.square() for each in cells]
    above, base = [*terms[:-1], 0 * terms[-1]], [*(0 * term for term in terms[:-1]), terms[-1]]
    maps = [channel.visibility(each, pattern.shape).grid.flatten() ** 4 for each in (above, base)]
    best = [(maps[0] + share * maps[1]).argmax() for share in np.geomspace(1e-3, 10, _PLACES)]
    return torch.stack(maps, 1)[torch.stack(best)].numpy()


def measure(shown: Sequence[Flicker]) -> Rows:
    """Measure each row once."""
    model, rows, energies = PTF3Video(), [], {}
    for flicker in shown:
        stimulus, share = flicker.stimulus, min(1, _SMALL / flicker.stimulus.contrast)
        peak = ptf.compare(
            stimulus.image(share), stimulus.image(0), model=model, viewing=stimulus.viewing
        ).peak
        weights = colour_tables(stimulus.viewing)["colour"][0].float() / 255
        lights = (stimulus.viewing.peak_luminance * float(weights @ x) for x in stimulus[4:6])
        if id(stimulus.pattern) not in energies:
            energies[id(stimulus.pattern)] = _energies(flicker, model)
        still = (float(peak) / share) ** 2
        rows.append(
            (stimulus.study, flicker.frequency, still, *lights, energies[id(stimulus.pattern)])
        )
    return Rows(*map(np.array, zip(*rows, strict=True)))


def predicted_errors(model: PTF3Video, rows: Rows) -> Values:
    """The model's thresholds over people's, in dB."""
    luminance = rows.luminance + model.dark_light
    share = luminance / (luminance + model.transient_transition)
    pattern = np.sqrt((rows.energies @ [1, model.transient_base_gain**4]).max(1))
    transient = pattern * share * (model.transient_sensitivity * rows.change / luminance) ** 2
    parts = zip(
        model.filters(),
        (rows.still, share**2 * transient, (1 - share) ** 2 * transient),
        strict=True,
    )
    squares = np.array([each.response(rows.frequency) ** 2 * square for each, square in parts])
    # A sine's square is a mean, and a ripple at twice its frequency that the summation smooths.
    ripple = abs(squares.sum(0) / (1 + 4j * np.pi * rows.frequency * model.summation_time))
    return -10 * np.log10((abs(squares).sum(0) + ripple) / 2)


def with_gains(errors: Values, studies: Any) -> Values:
    """The errors less the mean of their study's."""
    _, numbers = np.unique(studies, return_inverse=True)
    return errors - (np.bincount(numbers, errors) / np.bincount(numbers))[numbers]


def fit(rows: Rows) -> PTF3Video:
    """The values that fit these rows best, from those of the released model."""

    def model_of(logs: Values) -> PTF3Video:
        return replace(PTF3Video(), **dict(zip(FITTED, np.exp(logs).tolist(), strict=True)))

    def residuals(logs: Values) -> Values:
        errors = predicted_errors(model_of(logs), rows)
        return (1 - _FREE_GAIN) * errors + _FREE_GAIN * with_gains(errors, rows.studies)

    start = np.log([getattr(PTF3Video(), name) for name in FITTED])
    return model_of(least_squares(residuals, start, bounds=(start - 2, start + 2)).x)


def clip_error(flicker: Flicker) -> float:
    """The same error for the released model, from its peak on a clip at people's threshold."""
    test, reference, rate = flicker.clips()
    result = ptf.compare_video(test, reference, frame_rate=rate, viewing=flicker.stimulus.viewing)
    return -20 * float(result.peak.log10())


def _rms(errors: Values) -> str:
    return f"{np.sqrt(np.mean(errors**2)):.2f}"


def report(data: Path, every: int) -> None:
    """Print the errors, those with each study left out of the fit, and those of real clips."""
    rows = measure(shown := flickers(data))
    errors, unseen = predicted_errors(PTF3Video(), rows), np.zeros(len(shown))
    for study in np.unique(rows.studies):
        is_own = rows.studies == study
        unseen[is_own] = predicted_errors(fit(Rows(*(x[~is_own] for x in rows))), rows)[is_own]
    fitted, left_out = (with_gains(each, rows.studies) for each in (errors, unseen))
    parts = {study: rows.studies == study for study in np.unique(rows.studies)}
    table = (
        [name, str(own.sum()), _rms(fitted[own]), _rms(left_out[own]), f"{errors[own].mean():+.1f}"]
        for name, own in (parts | {"all": rows.frequency > 0}).items()
    )
    header = ["", "thresholds", "RMS error, dB", "with the study left out", "its gain"]
    show_table("Flicker, with one gain for each study. No rated video is in it", header, table)
    best = fit(rows)
    console.print(f"With no gains the RMS error is {_rms(errors)} dB. The fit gives:")
    console.print(", ".join(f"{name} = {getattr(best, name):.4g}" for name in FITTED))
    real = np.array([clip_error(flicker) for flicker in shown[::every]])
    console.print(
        f"On {len(real)} real clips the error is {_rms(with_gains(real, rows.studies[::every]))} "
        f"dB with the gains, and off the linear form's by {_rms(real - errors[::every])} dB."
    )
