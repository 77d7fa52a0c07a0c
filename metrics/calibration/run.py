"""The whole calibration: fit, write the parameter file, and cross-validate by scene."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.stats import gmean, spearmanr

import metrics
import ptorch_ptf
from metrics.calibration.config import Config, parameter_file
from metrics.calibration.fit import Fitter, anchors
from metrics.calibration.measured import Candidate
from metrics.calibration.objective import Objective
from metrics.data import source_digest
from metrics.output import console, show_table
from metrics.statistics import agreement
from ptorch_ptf.io.atomic import check_writable, write_atomically
from ptorch_ptf.models import PTF1

Fit = Callable[[list[str]], dict[str, float]]

_CACHE = Path(".cache/calibration")


def _resumable(config: Config, data: Path, fitter: Fitter) -> Fit:
    """Keep each finished fit for as long as the settings and the source stay the same."""
    source = "".join(source_digest(package, (".py",)) for package in (ptorch_ptf, metrics))

    def fit(scenes: list[str]) -> dict[str, float]:
        key = hashlib.sha256(repr((source, config, data.resolve(), scenes)).encode())
        path = _CACHE / f"{key.hexdigest()[:32]}.json"
        if not path.exists():
            _CACHE.mkdir(parents=True, exist_ok=True)
            write_atomically(path, json.dumps(fitter.fit(scenes)).encode())
        return dict(json.loads(path.read_text()))

    return fit


def calibrate(config: Config, data: Path) -> None:
    """Write both parameter files, and print the agreement on scenes held out of the fit."""
    check_writable(config.output)
    objective = Objective(config, data)
    fit = _resumable(config, data, Fitter(config, objective))
    # Scenes that several sets share come first, so that the folds split each set evenly.
    shared = {rating.scene for rating in objective.sets[-1].ratings}
    scenes = sorted({rating.scene for rated in objective.sets for rating in rated.ratings})
    scenes.sort(key=lambda scene: scene not in shared)
    values, output = fit(scenes), Path(config.output)
    changes = config.codec | anchors(objective, values | config.codec)
    for path, written in ((output, values), (output.with_stem(f"{output.stem}-codec"), changes)):
        write_atomically(path, parameter_file(config, written).encode())
        console.print(f"Wrote {path}.")
    if config.folds > 1:
        _cross_validate(objective, fit, scenes, config.folds)


def _cross_validate(objective: Objective, fit: Fit, scenes: list[str], folds: int) -> None:
    """Score each scene by a fit that did not see it, and correlate over whole sets.

    A fit's overall gain has no effect on its own ranking, but differs between fits by several per
    cent, which would shuffle the pooled scores. So each is first divided by its geometric mean
    over all images. No rating enters that.
    """
    runs = []
    for fold in range(folds):
        model = PTF1(**fit([scene for scene in scenes if scene not in scenes[fold::folds]]))
        scores, ratings, sets = objective.rated(Candidate(model), scenes)
        runs.append(scores.numpy())
        console.print(f"Fold {fold + 1} of {folds} is done.")
    names = np.array([rating.scene for rating in ratings])
    people = np.array([rating.score for rating in ratings])
    fold_of = np.array([scenes.index(name) % folds for name in names])
    raw = np.choose(fold_of, runs)
    levelled = raw / gmean(runs, axis=1)[fold_of]
    rows, sroccs = [], []
    for index, rated in enumerate(objective.sets):
        chosen = sets.numpy() == index
        result = agreement(levelled[chosen], people[chosen], names[chosen].tolist())
        parts = [chosen & (fold_of == fold) for fold in np.unique(fold_of[chosen])]
        within = np.mean([spearmanr(raw[part], people[part])[0] for part in parts])
        sroccs.append([result.srocc, within, spearmanr(raw[chosen], people[chosen])[0]])
        rows.append([rated.name, *result.cells(), *(f"{value:.3f}" for value in sroccs[-1][1:])])
    pooled, *others = (f"{value:.3f}" for value in np.mean(sroccs, 0))
    header = ["set", "SROCC", "KROCC", "PLCC", "SROCC within folds", "SROCC, gains not levelled"]
    show_table("Cross-validated by scene", header, [*rows, ["mean", pooled, "", "", *others]])
