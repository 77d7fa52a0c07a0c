"""The whole calibration: fit, write the parameter file, and cross-validate by scene."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np

from metrics.calibration.config import Config, parameter_file
from metrics.calibration.fit import Fitter
from metrics.calibration.measured import Candidate
from metrics.calibration.objective import Objective
from metrics.output import console, show_table
from metrics.statistics import agreement
from ptorch_ptf import models
from ptorch_ptf.io.atomic import check_writable, write_atomically
from ptorch_ptf.models import PTF1

_CACHE = Path(".cache/calibration")


def _resumable(
    config: Config, data: Path, fitter: Fitter
) -> Callable[[list[str]], dict[str, float]]:
    """Keep each finished fit for as long as the settings and the source stay the same."""
    folders = (Path(models.__file__).parents[1], Path(__file__).parents[1])
    source = b"".join(p.read_bytes() for folder in folders for p in sorted(folder.rglob("*.py")))

    def fit(scenes: list[str]) -> dict[str, float]:
        key = hashlib.sha256(source + repr((config, data.resolve(), scenes)).encode())
        path = _CACHE / f"{key.hexdigest()[:32]}.json"
        if not path.exists():
            _CACHE.mkdir(parents=True, exist_ok=True)
            write_atomically(path, json.dumps(fitter.fit(scenes)).encode())
        return dict(json.loads(path.read_text()))

    return fit


def calibrate(config: Config, data: Path) -> None:
    """Write ``config.output``, and print the agreement on scenes held out of the fit."""
    check_writable(config.output)
    objective = Objective(config, data)
    fit = _resumable(config, data, Fitter(config, objective))
    # Scenes that several sets share come first, so that the folds split each set evenly.
    shared = {rating.scene for rating in objective.sets[-1].ratings}
    scenes = sorted({rating.scene for rated in objective.sets for rating in rated.ratings})
    scenes.sort(key=lambda scene: scene not in shared)
    write_atomically(config.output, parameter_file(config, fit(scenes)).encode())
    console.print(f"Wrote {config.output}.")
    if config.folds < 2:
        return

    held_out: dict[Path, float] = {}
    for fold in range(config.folds):
        kept_aside = scenes[fold :: config.folds]
        model = PTF1(**fit([scene for scene in scenes if scene not in kept_aside]))
        scores, ratings, _ = objective.rated(Candidate(model), kept_aside)
        held_out.update(zip((rating.test for rating in ratings), scores.tolist(), strict=True))
        console.print(f"Fold {fold + 1} of {config.folds} is done.")
    rows, sroccs = [], []
    for rated in objective.sets:
        result = agreement(
            np.array([held_out[rating.test] for rating in rated.ratings]),
            np.array([rating.score for rating in rated.ratings]),
            [rating.scene for rating in rated.ratings],
        )
        sroccs.append(result.srocc)
        rows.append([rated.name, *result.cells()])
    rows.append(["mean", f"{np.mean(sroccs):.4f}", "", ""])
    show_table("Cross-validated by scene", ["set", "SROCC", "KROCC", "PLCC"], rows)
