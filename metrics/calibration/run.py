"""The whole calibration: measure, fit, validate, and write the values."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import get_args

import torch

from metrics import people
from metrics.calibration import codec_gains, evidence, noticing, validation
from metrics.calibration.config import Config
from metrics.calibration.evidence import Evidence
from metrics.calibration.fit import Fitter, Measured
from metrics.calibration.writing import Values, differences, new_model_file, shown, write_model
from metrics.data import photographs, source_digest
from metrics.holes import search
from metrics.output import console, show_table
from metrics.people import stimuli
from metrics.people.rated import RatedSet, public_sets
from ptorch_ptf import vision
from ptorch_ptf._core.atomic import atomic_file
from ptorch_ptf._core.options import check_choice
from ptorch_ptf.fitting import samples
from ptorch_ptf.models import PTF3, Model
from ptorch_ptf.models.registry import resolve

CACHE = Path(".cache/calibration")


def all_evidence(config: Config, data: Path, sets: Sequence[RatedSet]) -> list[Evidence]:
    """Each body of evidence that the config gives a weight."""

    def masked(name: str) -> Evidence:
        curves = (stimuli.masked(data, name, ppd=ppd, seed=ppd) for ppd in (36, 44, 60))
        return evidence.thresholds(name, [stimulus for each in curves for stimulus in each])

    modern_codecs = partial(evidence.codecs_order, data, config.codec_teachers)
    known: dict[str, Callable[[], Evidence]] = {
        **{
            evidence.name_for(rated.name, score): partial(
                evidence.ratings, rated, config.kind_weights, score
            )
            for rated in sets
            for score in get_args(samples.ScoreName)
        },
        "modelfest": lambda: evidence.thresholds("modelfest", stimuli.modelfest(data)),
        "castlecsf": lambda: evidence.thresholds(
            "castlecsf", stimuli.castle_csf(data), free_gains=True, most_gain=config.most_gain
        ),
        **{name: partial(masked, name) for name in ("grating", "noise")},
        "encoders": partial(evidence.encoder_study, data, "encoders", ("distortion", "peak")),
        "encoders_peak": partial(evidence.encoder_study, data, "encoders_peak", ("peak",)),
        "scale": partial(evidence.released_scale, data, config.anchor),
        "extremes": partial(evidence.released_extremes, data, config.anchor),
        "targets": partial(evidence.released_targets, data, config.anchor),
        "peers": partial(evidence.peers_order, data, config.teachers),
        "modern_codecs": partial(modern_codecs, "distortion"),
        "modern_codecs_peak": partial(modern_codecs, "peak"),
        "common_sense": partial(evidence.expectations, data),
        "casts": partial(evidence.colour_casts, data),
        "sampling": evidence.any_sampling,
        "text": evidence.changed_text,
    }
    for name in config.weights:
        check_choice("weight", name, [*known, "holes", "prior"])
    return [make() for name, make in known.items() if name in config.weights]


def _measured(each: Evidence, config: Config, data: Path) -> Measured:
    """Sample the cases, or load the samples of an earlier run with the same start and code."""
    start = config.model_with(config.start)
    code = [*map(source_digest, (vision, people)), *map(inspect.getsource, (evidence, samples))]
    values = {name: value for name, value in vars(start).items() if name != "noticed_peak"}
    key = hashlib.sha256(f"{code} {values} {data}".encode())
    path = CACHE / f"{each.name}-{key.hexdigest()[:16]}.pt"
    if not path.exists():
        console.print(f"Measuring {each.name}.")
        CACHE.mkdir(parents=True, exist_ok=True)
        with atomic_file(path) as file:
            torch.save(samples.measure(each.cases(), each.scores, start), file)
    with torch.serialization.safe_globals([samples.Sample]):
        return Measured(each, torch.load(path))


def _holes(config: Config, images: Sequence[torch.Tensor], against: Model, seed: int) -> Measured:
    """Search new random scenes for the pairs that a model orders against both judges."""
    copies = list(search.copies(images, config.scenes_a_search, seed=seed, against=against))
    order = search.agreed_order(copies)
    share = order.inverted(search.distortions(copies, against)).float().mean()
    console.print(f"Search {seed + 1}: {share:.1%} of {len(order.worse)} pairs are inverted.")
    found = evidence.holes(copies, order)
    start = config.model_with(config.start)
    return Measured(found, samples.measure(found.cases(), found.scores, start))


def _fitted(config: Config, data: Path, measured: list[Measured]) -> dict[str, float]:
    """Fit the model. Before each fit, a search against the last one adds to ``measured``."""
    if not config.searches:
        return Fitter(config, measured).fitted()
    images, latest = photographs(data, "cid22"), resolve(config.anchor)
    for seed in range(config.searches):
        measured.append(_holes(config, images, latest, seed))
        values = Fitter(config, measured).fitted()
        latest = config.model_with(values)
    return values


def _all_values(config: Config, data: Path, fitted: dict[str, float]) -> Values:
    """The fixed and the fitted values, and those that follow from them."""
    model, anchor = config.model_with(fitted), resolve(config.anchor)
    values = {**config.fixed, **fitted, "noticed_peak": noticing.noticed_peak(model, data)}
    if isinstance(model, PTF3) and isinstance(anchor, PTF3):
        values |= codec_gains.matched(model, anchor, photographs(data, "cid22", slice(0, None, 4)))
    return values


def calibrate(config: Config, data: Path, *, name: str | None, check: bool = False) -> None:
    """Print the values and their validation. With a ``name``, write them as a new model.

    With ``check``, values that differ from the released model's are an error, and nothing is
    validated.
    """
    path, sets = name and new_model_file(name), public_sets(data)
    measured = [_measured(each, config, data) for each in all_evidence(config, data, sets)]
    fitted = _fitted(config, data, measured)
    values, released = _all_values(config, data, fitted), resolve(config.model)
    rows = ([key, shown(x), shown(getattr(released, key))] for key, x in values.items())
    show_table("Parameters", ["", "fitted", f"in {released}"], rows)
    if name and path:
        write_model(path, name, config.kind, values)
        console.print(f"Wrote {path}. Import its class in models/__init__.py.")
    if check:
        if names := differences(values, released):
            raise ValueError(
                f"The calibration does not give {released}'s {', '.join(names)}. Check that the "
                "config, the data and the other metrics' versions are those of docs/data.md."
            )
        console.print(f"The calibration gives every value of {released}.")
        return
    if config.left_out:
        validation.by_set(config, measured, config.model_with(fitted), sets, data)
    if config.folds > 1:
        rated = [each for each in sets if each.name in config.weights]
        validation.by_scene(config, Fitter(config, measured), rated)
