"""``python -m metrics.fit_figure``: the run of ``ptf fit`` that docs/composing.md shows."""

import csv
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np

import ptorch_ptf as ptf
from metrics.__main__ import data_option, out_option
from metrics.people.look_alikes import look_alike_manifest
from ptorch_ptf.fitting.ranks import srocc
from ptorch_ptf.fitting.ratings import read_ratings


@click.command()
@data_option
@out_option
def main(data: Path, out: Path) -> None:
    """Fit the default model to every other scene of the TID-like set, and test it on the rest."""
    ratings = read_ratings(look_alike_manifest(data, "tid_like"))
    chosen = sorted(set(ratings.scenes))[::2]
    rows = [
        (entry.reference.resolve(), entry.test.resolve(), value)
        for entry, value, scene in zip(ratings.entries, ratings.values, ratings.scenes, strict=True)
        if scene in chosen
    ]
    out.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as folder:
        with Path(folder, "ratings.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([("reference", "test", "score"), *rows])
        command = [sys.executable, "-m", "ptorch_ptf", "fit", "ratings.csv", "-o", "mine.toml"]
        subprocess.run(command, cwd=folder, check=True)
        shutil.copyfile(Path(folder, "mine-fit.png"), out / "fit.png")
        fitted = ptf.load_model(Path(folder, "mine.toml"))
    others = [index for index, scene in enumerate(ratings.scenes) if scene not in chosen]
    entries = (ratings.entries[index] for index in others)
    pairs = ((ptf.read_image(entry.test), ptf.read_image(entry.reference)) for entry in entries)
    scores = [
        [ptf.distortion(*pair, model=m).item() for m in ("default", fitted)] for pair in pairs
    ]
    before, after = (srocc(-each, np.take(ratings.values, others)) for each in np.transpose(scores))
    click.echo(
        f"On the {len(others)} pairs of the other scenes: {before:.3f} before, {after:.3f} after."
    )


if __name__ == "__main__":
    main()
