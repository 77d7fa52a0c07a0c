"""The video model against people's thresholds for flicker, and the fit of its four parameters.

A clip for each row and each set of values would take days. At threshold the model is nearly linear,
so the fit uses each filter's gain at the row's frequency, with the maps of the row's pattern, which
are measured once. The report checks that on real clips.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import least_squares

import ptorch_ptf as ptf
from metrics.output import console, show_table
from metrics.people.statistics import Values
from metrics.video.stimuli import Flicker, flickers
from ptorch_ptf._core.grids import grid_shape
from ptorch_ptf.engine.decomposed import decomposed
from ptorch_ptf.engine.operator import scores
from ptorch_ptf.engine.ptf4_video_stream import Maps, ptf4_setup
from ptorch_ptf.models.ptf4_video import CONTINUOUS, PTF4Video

FITTED = ("flicker_time", "flicker_time_slope", "flicker_sensitivity", "flicker_base_gain")
_FREE_GAIN = 0.7  # The share of a study's mean error that the fit forgives.
_SMALL = 0.005  # The model is linear at this contrast.
_QUICK = 2e9
_PHASES = 24  # So many moments of half a cycle are looked at.


class Rows(NamedTuple):
    """What the fit needs of each row.

    Attributes:
        studies: Who measured it.
        frequency: In Hz.
        luminance: The background's, in cd/m².
        powers: ``(rows, places, 3)`` fourth powers of the pattern's maps at people's threshold:
            as a still picture, as flicker above the base, and as flicker in the base.
    """

    studies: Any
    frequency: Values
    luminance: Values
    powers: Values


def _measured(flicker: Flicker) -> tuple[float, Values]:
    """A row's luminance, and its powers at the places where the peak may lie."""
    stimulus, share = flicker.stimulus, min(1, _SMALL / flicker.stimulus.contrast)
    setup, test = ptf4_setup(PTF4Video(), stimulus.viewing, 30), stimulus.image(share)
    pair = decomposed(setup.still, test, stimulus.image(0), level=setup.level, with_terms=True)
    levels = setup.still.levels
    still = pair.weigh(torch.ones(1, 2 * levels + 4, *grid_shape(test.shape, 2**levels))).terms
    changed = pair.reference + pair.error[:, :1]
    terms = [*still, *scores(setup.flicker, changed, pair.reference, with_terms=True).terms]
    maps = []
    for first, last in pairwise((0, len(still), len(terms) - 1, len(terms))):
        own = [term * (first <= band < last) for band, term in enumerate(terms)]
        maps.append(Maps(setup, own, test.shape[2:]).visibility().grid.flatten().double())
    powers, shares = (torch.stack(maps, 1) / share) ** 4, np.geomspace(1e-3, 1e3, 5)
    best = (powers @ torch.tensor(list(product(shares, [1], shares))).T).argmax(0)
    return float(pair.reference.square().mean()), powers[best].numpy()


def measure(shown: Sequence[Flicker]) -> Rows:
    """Measure each row once."""
    rows = ((each.stimulus.study, each.frequency, *_measured(each)) for each in shown)
    return Rows(*map(np.array, zip(*rows, strict=True)))


def predicted_errors(model: PTF4Video, rows: Rows) -> Values:
    """The model's thresholds over people's, in dB."""
    ages = np.arange(model.window_frames(CONTINUOUS))[:, None] / CONTINUOUS
    delays, fusion = np.exp(-2j * np.pi * ages * rows.frequency), model.fusion_weights(CONTINUOUS)
    wave = np.exp(1j * np.pi * np.arange(_PHASES) / _PHASES)[:, None]
    wave = wave * abs(fusion @ delays[: len(fusion)])
    weights = model.flicker_weights(torch.from_numpy(rows.luminance), CONTINUOUS).numpy()
    error, mean, flicker = (
        (wave * gain).real ** 2 for gain in (1, delays.mean(0), (weights * delays).sum(0))
    )
    still = (2 * mean).clip(error / model.most_attenuation**2, error)
    released = PTF4Video()
    above = flicker * (model.flicker_sensitivity / released.flicker_sensitivity) ** 2
    base = above * (model.flicker_base_gain / released.flicker_base_gain) ** 2
    powers = np.einsum("kmr,rpk->rmp", np.square([still, above, base]), rows.powers)
    return -5 * np.log10(powers.max((1, 2)))


def with_gains(errors: Values, studies: Any) -> Values:
    """The errors less the mean of their study's."""
    _, numbers = np.unique(studies, return_inverse=True)
    return errors - (np.bincount(numbers, errors) / np.bincount(numbers))[numbers]


def fit(rows: Rows) -> PTF4Video:
    """The values that fit these rows best, from those of the released model."""

    def model_of(logs: Values) -> PTF4Video:
        return replace(PTF4Video(), **dict(zip(FITTED, np.exp(logs).tolist(), strict=True)))

    def residuals(logs: Values) -> Values:
        errors = predicted_errors(model_of(logs), rows)
        return (1 - _FREE_GAIN) * errors + _FREE_GAIN * with_gains(errors, rows.studies)

    start = np.log([getattr(PTF4Video(), name) for name in FITTED])
    return model_of(least_squares(residuals, start, bounds=(start - 2, start + 2)).x)


def clip_error(flicker: Flicker) -> float:
    """The same error for the released model, from its peak on a clip at people's threshold."""
    test, reference, rate = flicker.clips()
    result = ptf.compare_video(test, reference, frame_rate=rate, viewing=flicker.stimulus.viewing)
    return -20 * float(result.peak.log10())


def quick_rows(shown: Sequence[Flicker]) -> list[int]:
    """The rows whose clips take seconds. The work grows as the square of the frame rate."""
    costs = (each.stimulus.pattern.numel() * each.frame_rate**2 for each in shown)
    return [index for index, cost in enumerate(costs) if cost < _QUICK]


def _rms(errors: Values) -> str:
    return f"{np.sqrt(np.mean(errors**2)):.2f}"


def report(data: Path, every: int) -> None:
    """Print the errors, those with each study left out of the fit, and those of real clips."""
    rows = measure(shown := flickers(data))
    errors, unseen = predicted_errors(PTF4Video(), rows), np.zeros(len(shown))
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
    show_table("Flicker, with one gain for each study", header, table)
    best = fit(rows)
    console.print(f"With no gains the RMS error is {_rms(errors)} dB. The fit gives:")
    console.print(", ".join(f"{name} = {getattr(best, name):.4g}" for name in FITTED))
    chosen = quick_rows(shown)[::every]
    real = np.array([clip_error(shown[index]) for index in chosen])
    console.print(
        f"On {len(real)} real clips, the model is off its linear form by "
        f"{_rms(real - errors[chosen])} dB."
    )
