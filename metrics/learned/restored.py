"""Restoration networks that differ in their loss alone, judged by the peers' metrics."""

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from rich.progress import track
from torch import Tensor

import ptorch_ptf as ptf
from metrics.curves import PEER_METRICS
from metrics.learned.crops import draw_crops
from metrics.learned.runs import finished_runs, trained_network
from metrics.output import console, show_table
from metrics.peers import HELD_OUT, peer_score
from ptorch_ptf.scoring.pairing import from_manifest
from training.config import Run
from training.data import read_rgb
from training.evaluation import restored, results_manifest

_DIGITS = dict(zip((*PEER_METRICS, "PSNR"), (1, 3, 3, 2), strict=True))
_HELD_OUT_DIGITS = dict(zip(HELD_OUT, (3, 3, 3, 1), strict=True))


def _row(run: Run, judges: dict[str, int]) -> list[str]:
    scores = []
    for pair in track(
        from_manifest(results_manifest(run)), run.name, console=console, transient=True
    ):
        test, reference = ptf.read_image(pair.test), read_rgb(Path(pair.reference)) / 255
        drift = 255 * (test - reference).mean((1, 2)).abs().max().item()
        scores.append([*(peer_score(n, test, reference, ptf.Viewing()) for n in judges), drift])
    means = zip(map(fmean, zip(*scores, strict=True)), (*judges.values(), 2), strict=True)
    return [run.architecture, run.loss, *(f"{mean:.{digits}f}" for mean, digits in means)]


def _draw(runs: Sequence[Run], path: Path) -> None:
    networks = {run.loss: trained_network(run) for run in runs}

    def versions(image: Tensor) -> dict[str, Tensor]:
        even = image[None, :, : image.shape[1] // 2 * 2, : image.shape[2] // 2 * 2]
        given = networks[runs[0].loss].damaged(even)[1][0]
        return {"input": given, **{loss: restored(each, image) for loss, each in networks.items()}}

    draw_crops(versions, path)


def report(config: Path, out: Path, *, held_out: bool) -> None:
    """Print each run's mean scores, and draw each task's crops."""
    runs = finished_runs(config, codecs=False)
    judges = _DIGITS | (_HELD_OUT_DIGITS if held_out else {})
    header = ["", "trained with", *judges, "shift of the mean colour, in code values"]
    show_table("Means over the test images", header, [_row(run, judges) for run in runs])
    for task in dict.fromkeys(run.architecture for run in runs):
        _draw([run for run in runs if run.architecture == task], out / f"{task}-crops.webp")
