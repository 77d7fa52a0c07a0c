"""Learned codecs that differ in their loss alone, judged by the peers' metrics."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean

import torch
from matplotlib.figure import Figure
from rich.progress import track
from torch import Tensor

import ptorch_ptf as ptf
from metrics import curves
from metrics.curves import PEER_METRICS, Modes, scored_point
from metrics.learned.crops import draw_crops
from metrics.learned.runs import finished_runs, trained_network
from metrics.output import console, save_figure, show_table
from metrics.peers import HELD_OUT
from metrics.speed.steps import interleaved
from ptorch_ptf._core.distributed import World
from ptorch_ptf.scoring.pairing import from_manifest
from training import bitstream, checkpoint, data
from training.config import Run, read_runs
from training.evaluation import results_manifest
from training.loop import Trainer

_METRICS = (*PEER_METRICS, "MS-SSIM", "PSNR")
_ANCHORS = ("mse", "ms-ssim", "ptf-3")
Losses = dict[str, list[Run]]


def _by_loss(runs: Sequence[Run]) -> Losses:
    losses = defaultdict(list)
    for run in runs:
        losses[run.loss].append(run)
    return dict(losses)


def _images(runs: Sequence[Run], judges: Sequence[str] = _METRICS) -> list[Modes]:
    rows = list(zip(*(from_manifest(results_manifest(run)) for run in runs), strict=True))
    images = []
    for pairs in track(rows, runs[0].loss, console=console, transient=True):
        reference = data.read_rgb(Path(pairs[0].reference)) / 255
        tests = ((pair.size or 0, ptf.read_image(pair.test)) for pair in pairs)
        images.append([[scored_point(*test, reference, judges) for test in tests]])
    return list(images)


def _draw_curves(losses: Losses, results: dict[str, list[Modes]], path: Path) -> None:
    figure = Figure(figsize=(15, 3.8), layout="constrained")
    *panels, training = figure.subplots(1, 4)
    for axes, metric in zip(panels, PEER_METRICS, strict=True):
        curves.plot(axes, results, metric)
    panels[0].legend(title="trained with")
    for index, runs in enumerate(losses.values()):
        for run in runs:
            rows = checkpoint.load(run.checkpoint)["history"]
            relative = [row["loss"] / rows[-1]["loss"] for row in rows]
            training.plot([row["step"] for row in rows], relative, color=f"C{index}", linewidth=1)
    training.set(xlabel="step", ylabel="validation loss over its last value")
    training.grid(alpha=0.3)
    save_figure(figure, path)


def _draw_crops(losses: Losses, path: Path) -> None:
    """For each loss, the run whose file is nearest in size to the first loss's smallest."""
    networks = {run.name: trained_network(run) for runs in losses.values() for run in runs}

    def versions(image: Tensor) -> dict[str, Tensor]:
        files = {run: bitstream.compress(network, image) for run, network in networks.items()}
        size, shown = min(len(files[run.name]) for run in next(iter(losses.values()))), {}
        for loss, runs in losses.items():
            run = min(runs, key=lambda run: abs(math.log(len(files[run.name]) / size)))
            label = f"{loss}, {8 * len(files[run.name]) / image[0].numel():.2f} bpp"
            shown[label] = bitstream.decompress(networks[run.name], files[run.name])
        return shown

    draw_crops(versions, path)


def _show_repeats(repeats: Sequence[Run], results: dict[str, list[Modes]]) -> None:
    """Each run with another seed, by how far its rate lies from its loss's curve."""
    rows = []
    for run in repeats:
        pairs = list(zip(_images([run]), results[run.loss], strict=True))
        gaps = (
            fmean(curves.rate_gap(new[0][0], old[0], m) for new, old in pairs) for m in _METRICS
        )
        rows.append([run.name, *(f"{gap:+.1%}" for gap in gaps)])
    show_table("Rate over that of the first seed, at equal quality", ["", *_METRICS], rows)


def report(config: Path, out: Path, *, held_out: bool) -> None:
    """Print the BD-rates and the rates, and draw the curves and crops."""
    every = finished_runs(config, codecs=True)
    losses = _by_loss([run for run in every if run.seed == every[0].seed])
    judges = (*_METRICS, *(HELD_OUT if held_out else ()))
    results = {loss: _images(runs, judges) for loss, runs in losses.items()}
    for anchor in (loss for loss in _ANCHORS if loss in results):
        rows, theirs = [], results[anchor]
        for loss, images in results.items():
            rates = (curves.bd_rates(images, theirs, theirs, j) for j in judges)
            if loss != anchor:
                rows.append([loss, *(curves.summary(each, len(images)) for each in rates)])
        title = f"BD-rate against training with {anchor} (and on how many images it is negative)"
        show_table(title, ["", *judges], rows)
    rows = []
    for loss, runs in losses.items():
        for index, run in enumerate(runs):
            points = [modes[0][index] for modes in results[loss]]
            means = torch.tensor([[p.bpp, p.scores[PEER_METRICS[0]]] for p in points]).mean(0)
            history = checkpoint.load(run.checkpoint)["history"]
            costs = torch.tensor([row["loss"] for row in history] or [math.nan])
            fall = 1 - costs[-1] / costs[len(costs) * 3 // 4 - 1]
            rows.append(
                [loss, f"{run.lmbda:g}", f"{means[0]:.2f}", f"{means[1]:.1f}", f"{fall:.1%}"]
            )
    header = [
        "",
        "lambda",
        "bpp",
        PEER_METRICS[0],
        "fall of the validation loss in the last quarter",
    ]
    show_table("Means over the test images", header, rows)
    if repeats := [run for run in every if run.seed != every[0].seed and run.loss in losses]:
        _show_repeats(repeats, results)
    _draw_curves(losses, results, out / "learned-curves.png")
    _draw_crops(losses, out / "learned-crops.webp")


def time_steps(config: Path) -> None:
    """Print the time of a whole training step with each loss, on the CPU."""
    every, host = read_runs(config), torch.device("cpu")
    runs = {run.loss: run for run in every if run.architecture == every[0].architecture}
    jobs = []
    for run in runs.values():
        trainer = Trainer(replace(run, name="untrained, for timing", start_from=""), host, World())
        images = next(iter(data.batches(run, data.split(run)[0], World(), 0)))
        jobs.append(partial(trainer.learn, images))
    seconds = dict(zip(runs, interleaved(jobs, host, 20), strict=True))
    first = next(iter(seconds))
    rows = [[loss, f"{1000 * s:.0f}", f"{s / seconds[first]:.2f}"] for loss, s in seconds.items()]
    show_table("One training step", ["", "ms", f"over {first}'s"], rows)
