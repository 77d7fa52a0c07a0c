"""Our models and the peers against people's ratings."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import spearmanr

import ptorch_ptf as ptf
from metrics.output import console, save_figure, show_table
from metrics.peers import PEERS, badness, peer_score
from metrics.people.rated import RatedSet
from metrics.people.statistics import Values, agreement, logistic_fit
from ptorch_ptf._core.options import check_choice


def scores(rated: RatedSet, names: Sequence[str]) -> dict[str, Values]:
    """Each named model's or peer's scores, signed so that higher is worse."""
    read = lru_cache(maxsize=32)(ptf.read_image)
    found: dict[str, list[float]] = {name: [] for name in names}
    for rating in rated.ratings:
        reference, test = read(rating.reference), ptf.read_image(rating.test)
        if test.shape[1:] != reference.shape[1:]:
            raise ValueError(f"{rating.test} and {rating.reference} differ in size. Crop one.")
        test, reference = (
            x.expand(max(len(test), len(reference)), -1, -1) for x in (test, reference)
        )
        for name in names:
            if name in PEERS:
                value = badness(name, peer_score(name, test, reference, rated.viewing))
            else:
                value = float(ptf.distortion(test, reference, model=name, viewing=rated.viewing))
            found[name].append(value)
    return {name: np.array(values) for name, values in found.items()}


def _scatter(rated: RatedSet, people: Values, predicted: dict[str, Values], folder: Path) -> None:
    columns = min(5, len(predicted))
    rows = -(-len(predicted) // columns)
    figure = Figure(figsize=(3.2 * columns, 3 * rows), layout="constrained")
    for index, (name, values) in enumerate(predicted.items(), 1):
        axes = figure.add_subplot(rows, columns, index)
        order = values.argsort()
        axes.scatter(values, people, s=8)
        axes.plot(values[order], logistic_fit(values, people)[order], "C1")
        axes.set_xlabel(f"{name}, higher is worse")
    figure.supylabel(f"{rated.name}: rating, higher is worse")
    save_figure(figure, folder / f"agreement-{rated.name.lower().replace(' ', '-')}.png")


def show_kinds(rated: RatedSet, predicted: dict[str, Values]) -> None:
    """Print the SROCC within each kind of damage, beside PSNR's."""
    kinds = np.array([rating.kind for rating in rated.ratings])
    people = np.array([rating.score for rating in rated.ratings])
    if "PSNR" not in predicted:
        predicted = predicted | scores(rated, ["PSNR"])
    rows = [
        [
            kind,
            *(
                f"{spearmanr(x[kinds == kind], people[kinds == kind])[0]:.3f}"
                for x in predicted.values()
            ),
        ]
        for kind in np.unique(kinds)
    ]
    show_table(f"{rated.name}: SROCC by kind of damage", ["", *predicted], rows)


def report(sets: Sequence[RatedSet], names: Sequence[str], folder: Path) -> None:
    """Print each set's correlations and their means, and write scatter plots."""
    for name in names:
        check_choice("metric", name, [*ptf.list_models(), *PEERS])
    sroccs: dict[str, list[float]] = {name: [] for name in names}
    for rated in sets:
        predicted = scores(rated, list(sroccs))
        people = np.array([rating.score for rating in rated.ratings])
        # A user's scale may run either way. The metrics vote on which, all together.
        if sum(np.cov(x.argsort().argsort(), people)[0, 1] for x in predicted.values()) < 0:
            console.print(f"{rated.name}: a higher score is taken to mean a better image.")
            people = -people
        scenes = [rating.scene for rating in rated.ratings]
        results = {name: agreement(values, people, scenes) for name, values in predicted.items()}
        show_table(
            f"{rated.name}: {len(people)} images at {rated.viewing}, with 95% intervals",
            ["metric", "SROCC", "KROCC", "PLCC"],
            ([name, *result.cells()] for name, result in results.items()),
        )
        if len({rating.kind for rating in rated.ratings}) > 1:
            show_kinds(rated, predicted)
        _scatter(rated, people, predicted, folder)
        for name, result in results.items():
            sroccs[name].append(result.srocc)
    if len(sets) > 1:
        ranked = sorted(sroccs.items(), key=lambda item: -sum(item[1]))
        show_table(
            "SROCC. ptf-4 was fitted to the data folder's sets, which `calibrate` also leaves out.",
            ["metric", *(rated.name for rated in sets), "mean"],
            ([name, *(f"{v:.3f}" for v in (*row, np.mean(row)))] for name, row in ranked),
        )
