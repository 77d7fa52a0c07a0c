"""How well a calibration holds on what it has not seen. Every score here is the whole model's."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import get_args

import numpy as np
from scipy.stats import spearmanr

from metrics.calibration.config import Config
from metrics.calibration.evidence import name_for
from metrics.calibration.fit import Fitter, Measured
from metrics.output import console, show_table
from metrics.people import encoders
from metrics.people.agreement import show_kinds
from metrics.people.rated import RatedSet, Rating
from metrics.people.statistics import Values, agreement
from ptorch_ptf import Viewing, compare, read_image
from ptorch_ptf.fitting.samples import ScoreName
from ptorch_ptf.models import Model


def _scores(
    ratings: Sequence[Rating],
    viewing: Viewing,
    models: Sequence[Model],
    score: ScoreName = "distortion",
) -> Values:
    """``(models, ratings)`` scores."""
    read = lru_cache(maxsize=32)(read_image)
    pairs = ((read_image(rating.test), read(rating.reference)) for rating in ratings)
    rows = ([compare(*pair, model=model, viewing=viewing) for model in models] for pair in pairs)
    return np.array([[getattr(result, score).item() for result in row] for row in rows]).T


def by_set(
    config: Config,
    measured: Sequence[Measured],
    fitted: Model,
    sets: Sequence[RatedSet],
    data: Path,
) -> None:
    """Fit again without each of some whole sets, and score that set with both fits."""
    rows = []
    by_name = {name_for(s.name, score): (s, score) for s in sets for score in get_args(ScoreName)}
    for name in config.left_out:
        if name != "encoders" and name not in by_name:
            raise ValueError(f"{name} holds no ratings by people. Take it out of left_out.")
        names = (name, "encoders_peak") if name == "encoders" else (name,)
        others = [each for each in measured if each.evidence.name not in names]
        if name in by_name:  # Evidence that bears only on the other score would waste time.
            others = [each for each in others if by_name[name][1] in each.samples]
        models = [fitted, config.model_with(Fitter(config, others).fitted())]
        if name == "encoders":
            errors = encoders.errors(data, models)
            rows.append(["Elo, RMS of both scores", *(f"{d:.0f} and {p:.0f}" for d, p in errors)])
        else:
            rated, score = by_name[name]
            people = [rating.score for rating in rated.ratings]
            found = _scores(rated.ratings, rated.viewing, models, score)
            rows.append([f"{name}, SROCC", *(f"{spearmanr(x, people)[0]:.3f}" for x in found)])
        console.print(", ".join(rows[-1]))
    show_table("Whole sets left out", ["", "fitted", "with that set left out"], rows)


def by_scene(config: Config, fitter: Fitter, sets: Sequence[RatedSet]) -> None:
    """Score each scene by a fit that saw none of its ratings, and pool the scores as they are."""
    scenes, folds = [np.array([r.scene for r in rated.ratings]) for rated in sets], config.folds
    # Scenes are dealt to the folds by the sets that hold them, so that each set is split evenly.
    names = sorted(set(np.concatenate(scenes)), key=lambda n: ([n in each for each in scenes], n))
    scores = [np.empty(len(each)) for each in scenes]
    for fold in range(folds):
        model = config.model_with(fitter.fitted(names[fold::folds]))
        for rated, of_set, found in zip(sets, scenes, scores, strict=True):
            unseen = np.flatnonzero(np.isin(of_set, names[fold::folds]))
            found[unseen] = _scores([rated.ratings[i] for i in unseen], rated.viewing, [model]).flat
        console.print(f"Fold {fold + 1} of {folds} is done.")
    rows = []
    for rated, of_set, found in zip(sets, scenes, scores, strict=True):
        people = np.array([rating.score for rating in rated.ratings])
        rows.append([rated.name, *agreement(found, people, of_set.tolist()).cells()])
        show_kinds(rated, {"cross-validated": found})
    show_table("Cross-validated by scene", ["set", "SROCC", "KROCC", "PLCC"], rows)
