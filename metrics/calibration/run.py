"""The whole calibration: measure, fit, validate, and write the values."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import torch

from metrics import people
from metrics.calibration import evidence, noticing, validation
from metrics.calibration.config import Config
from metrics.calibration.evidence import Evidence
from metrics.calibration.fit import Fitter, Measured
from metrics.calibration.writing import new_model_file, write_model
from metrics.data import source_digest
from metrics.output import console, show_table
from metrics.people import stimuli
from metrics.people.rated import RatedSet, public_sets
from ptorch_ptf import vision
from ptorch_ptf._core.atomic import atomic_file
from ptorch_ptf._core.options import check_choice
from ptorch_ptf.fitting import samples

CACHE = Path(".cache/calibration")


def all_evidence(config: Config, data: Path, sets: Sequence[RatedSet]) -> list[Evidence]:
    """Each body of evidence that the config gives a weight."""

    def masked(name: str) -> Evidence:
        shown = (stimuli.masked(data, name, ppd=ppd, seed=ppd) for ppd in (36, 44, 60))
        return evidence.thresholds(name, [stimulus for each in shown for stimulus in each])

    known: dict[str, Callable[[], Evidence]] = {
        **{rated.name: partial(evidence.ratings, rated, config.kind_weights) for rated in sets},
        "modelfest": lambda: evidence.thresholds("modelfest", stimuli.modelfest(data)),
        "castlecsf": lambda: evidence.thresholds(
            "castlecsf", stimuli.castle_csf(data), free_gains=True
        ),
        **{name: partial(masked, name) for name in ("grating", "noise")},
        "encoders": partial(evidence.encoder_study, data),
        "scale": partial(evidence.released_scale, data, config.anchor),
        "extremes": partial(evidence.released_extremes, data, config.anchor),
        "targets": partial(evidence.released_targets, data, config.anchor),
        "peers": partial(evidence.peers_order, data, config.teachers),
        "modern_codecs": partial(evidence.codecs_order, data, config.codec_teachers),
        "common_sense": partial(evidence.expectations, data),
        "sampling": evidence.any_sampling,
        "text": evidence.changed_text,
    }
    for name in config.weights:
        check_choice("weight", name, [*known, "prior"])
    return [make() for name, make in known.items() if name in config.weights]


def _measured(each: Evidence, config: Config, data: Path) -> Measured:
    """Sample the cases, or load the samples of an earlier run with the same start and code."""
    start = config.kind(**config.start)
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


def calibrate(config: Config, data: Path, *, name: str | None) -> None:
    """Print the fitted values and their validation. With a ``name``, write a new model."""
    path, sets = name and new_model_file(name), public_sets(data)
    measured = [_measured(each, config, data) for each in all_evidence(config, data, sets)]
    fitter = Fitter(config, measured)
    values = fitter.fitted()
    values["noticed_peak"] = noticing.noticed_peak(config.kind(**values), data)
    rows = ([key, f"{x:.4g}", f"{getattr(config.kind, key):g}"] for key, x in values.items())
    show_table("Parameters", ["", "fitted", "in the model"], rows)
    if name and path:
        write_model(path, name, config.kind, values)
        console.print(f"Wrote {path}. Import its class in models/__init__.py.")
    if config.left_out:
        validation.by_set(config, measured, config.kind(**values), sets, data)
    if config.folds > 1:
        validation.by_scene(config, fitter, [s for s in sets if s.name in config.weights])
