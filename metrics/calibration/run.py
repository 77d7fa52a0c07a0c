"""The whole calibration: measure, fit, cross-validate by scene, and write the values."""

import hashlib
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

import metrics
from metrics.calibration import evidence, noticing
from metrics.calibration.config import Config
from metrics.calibration.evidence import Evidence
from metrics.calibration.fit import Fitter, Measured
from metrics.calibration.samples import Sample, measure
from metrics.calibration.writing import new_model_file, write_model
from metrics.data import source_digest
from metrics.output import console, show_table
from metrics.people import stimuli
from metrics.people.agreement import show_kinds
from metrics.people.rated import RatedSet, public_sets
from metrics.people.statistics import agreement
from ptorch_ptf import distortion, read_image, vision
from ptorch_ptf._core.atomic import atomic_file
from ptorch_ptf.models import PTF2

CACHE = Path(".cache/calibration")


def all_evidence(config: Config, data: Path, sets: Sequence[RatedSet]) -> list[Evidence]:
    """Everything that the model is fitted to."""
    masked = {
        name: [s for ppd in (36, 44, 60) for s in stimuli.masked(data, name, ppd=ppd, seed=ppd)]
        for name in ("grating", "noise")
    }
    return [
        *(evidence.ratings(rated, config.kind_weights) for rated in sets),
        evidence.thresholds("modelfest", stimuli.modelfest(data)),
        evidence.thresholds("castlecsf", stimuli.castle_csf(data), free_gains=True),
        *(evidence.thresholds(name, shown) for name, shown in masked.items()),
        evidence.encoder_study(data),
        evidence.released_scale(data),
        evidence.released_targets(data),
        evidence.peers_order(data, config.teachers),
        evidence.expectations(data),
    ]


def _measured(each: Evidence, start: PTF2, data: Path) -> Measured:
    """Sample the cases, or load the samples of an earlier run with the same start and code."""
    code = source_digest(vision) + source_digest(metrics)
    key = hashlib.sha256(f"{code} {vars(start)} {data}".encode())
    path = CACHE / f"{each.name}-{key.hexdigest()[:16]}.pt"
    if not path.exists():
        console.print(f"Measuring {each.name}.")
        CACHE.mkdir(parents=True, exist_ok=True)
        with atomic_file(path) as file:
            torch.save(measure(each.cases(), each.readings, start), file)
    with torch.serialization.safe_globals([Sample]):
        return Measured(each, torch.load(path))


def _values(fitter: Fitter, held_out: Collection[str] = ()) -> dict[str, Any]:
    return {name: float(value) for name, value in fitter.values(fitter.fit(held_out)).items()}


def cross_validate(fitter: Fitter, sets: Sequence[RatedSet], folds: int) -> None:
    """Score each scene by a fit that saw none of its ratings, and pool the scores as they are."""
    scenes = [np.array([rating.scene for rating in rated.ratings]) for rated in sets]
    # Scenes are dealt to the folds by the sets that hold them, so that each set is split evenly.
    names = sorted(set(np.concatenate(scenes)), key=lambda n: ([n in each for each in scenes], n))
    scores = [np.empty(len(each)) for each in scenes]
    for fold in range(folds):
        model = PTF2(**_values(fitter, names[fold::folds]))
        for rated, of_set, found in zip(sets, scenes, scores, strict=True):
            for index in np.flatnonzero(np.isin(of_set, names[fold::folds])):
                rating = rated.ratings[index]
                pair = read_image(rating.test), read_image(rating.reference)
                found[index] = distortion(*pair, model=model, viewing=rated.viewing).item()
        console.print(f"Fold {fold + 1} of {folds} is done.")
    rows = []
    for rated, of_set, found in zip(sets, scenes, scores, strict=True):
        people = np.array([rating.score for rating in rated.ratings])
        rows.append([rated.name, *agreement(found, people, of_set.tolist()).cells()])
        show_kinds(rated, {"cross-validated": found})
    show_table("Cross-validated by scene", ["set", "SROCC", "KROCC", "PLCC"], rows)


def calibrate(config: Config, data: Path, *, name: str | None) -> None:
    """Print the fitted values and the cross-validation. With a ``name``, write a new model."""
    path = name and new_model_file(name)
    sets, start = public_sets(data), PTF2(**config.start)
    bodies = all_evidence(config, data, sets)
    if missing := {"prior", *(each.name for each in bodies)} - config.weights.keys():
        raise ValueError(f"The config's weights lack {', '.join(sorted(missing))}. Add them.")
    fitter = Fitter(config, [_measured(each, start, data) for each in bodies])
    values = _values(fitter)
    values["noticed_peak"] = noticing.noticed_peak(PTF2(**values), data)
    rows = ([key, f"{value:.4g}", f"{getattr(PTF2, key):g}"] for key, value in values.items())
    show_table("Parameters", ["", "fitted", "in the model"], rows)
    if name and path:
        write_model(path, name, PTF2, values)
        console.print(f"Wrote {path}. Add its class to models/registry.py.")
    if config.folds > 1:
        cross_validate(fitter, sets, config.folds)
