"""Learned codecs that differ in their loss alone, judged by the peers' metrics."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import torch
from matplotlib.figure import Figure
from rich.progress import track

import ptorch_ptf as ptf
from metrics import curves
from metrics.curves import PEER_METRICS, Modes, scored_point
from metrics.output import console, save_figure, show_table
from metrics.speed import interleaved
from ptorch_ptf.evaluation.distributed import World
from ptorch_ptf.evaluation.pairs import from_sheet
from ptorch_ptf.io.draw import to_pillow
from training import bitstream, checkpoint, data
from training.codec import build_network, ready_to_code
from training.config import Run, read_runs
from training.loop import Trainer

_OTHERS = ("ColorVideoVDP", "MS-SSIM", "PSNR")
_ANCHORS = ("mse", "ms-ssim", "ptf-1-codec")
# Of scikit-image's samples: the top, the left and the side.
_CROPS = {
    "astronaut.png": (70, 150, 128),
    "chelsea.png": (90, 120, 128),
    "rocket.jpg": (200, 260, 128),
}
Losses = dict[str, list[Run]]


def _by_loss(config: Path) -> Losses:
    losses = defaultdict(list)
    for run in read_runs(config):
        if run.test_images:
            if not bitstream.results_sheet(run).exists():
                raise ValueError(f"{run.name} has no results. Run: python -m training {config}")
            losses[run.loss].append(run)
    if not losses:
        raise ValueError(f"No run of {config} has test_images. Add that key, and train again.")
    return dict(losses)


def _images(runs: Sequence[Run]) -> list[Modes]:
    rows = list(zip(*(from_sheet(bitstream.results_sheet(run)) for run in runs), strict=True))
    images = []
    for pairs in track(rows, runs[0].loss, console=console, transient=True):
        reference = data.read_rgb(Path(pairs[0].reference)) / 255
        tests = ((pair.size or 0, ptf.read_image(pair.test)) for pair in pairs)
        images.append(
            [[scored_point(*test, reference, (*PEER_METRICS, *_OTHERS)) for test in tests]]
        )
    return list(images)


def _draw_curves(losses: Losses, results: dict[str, list[Modes]], path: Path) -> None:
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    *panels, training = figure.subplots(1, 3)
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
    networks = {}
    for run in (run for runs in losses.values() for run in runs):
        networks[run.name] = build_network(run.architecture, run.channels)
        networks[run.name].load_state_dict(checkpoint.load(run.checkpoint)["network"])
        ready_to_code(networks[run.name])
    figure = Figure(figsize=(2.2 * (len(losses) + 1), 2.4 * len(_CROPS)), layout="constrained")
    grid = figure.subplots(len(_CROPS), len(losses) + 1)
    for panels, (name, (top, left, side)) in zip(grid, _CROPS.items(), strict=True):
        image = data.read_rgb(data.find_images("scikit-image")[name]) / 255
        files = {run: bitstream.compress(network, image) for run, network in networks.items()}
        size, shown = (
            min(len(files[r.name]) for r in next(iter(losses.values()))),
            {"original": image},
        )
        for loss, runs in losses.items():
            run = min(runs, key=lambda run: abs(math.log(len(files[run.name]) / size)))
            label = f"{loss}, {8 * len(files[run.name]) / image[0].numel():.2f} bpp"
            shown[label] = bitstream.decompress(networks[run.name], files[run.name])
        for axes, (label, picture) in zip(panels, shown.items(), strict=True):
            crop = picture[:, top : top + side, left : left + side]
            axes.imshow(to_pillow(crop), interpolation="nearest")
            axes.set(title=label, xticks=[], yticks=[])
    save_figure(figure, path)


def report(config: Path, out: Path) -> None:
    """Print the BD-rates and the rates, and draw the curves and crops."""
    losses = _by_loss(config)
    results = {loss: _images(runs) for loss, runs in losses.items()}
    for anchor in (loss for loss in _ANCHORS if loss in results):
        rows, theirs = [], results[anchor]
        for loss, images in results.items():
            rates = (curves.bd_rates(images, theirs, theirs, j) for j in (*PEER_METRICS, *_OTHERS))
            rows += [[loss, *(curves.summary(each, len(images)) for each in rates)]] * (
                loss != anchor
            )
        title = f"BD-rate against training with {anchor} (and on how many images it is negative)"
        show_table(title, ["", *PEER_METRICS, *_OTHERS], rows)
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
    _draw_curves(losses, results, out / "learned-curves.png")
    _draw_crops(losses, out / "learned-crops.png")


def time_steps(config: Path) -> None:
    """Print the time of a whole training step with each loss, on the CPU."""
    runs, host = {run.loss: run for run in read_runs(config)}, torch.device("cpu")
    jobs = []
    for run in runs.values():
        trainer = Trainer(replace(run, name="untrained, for timing", start_from=""), host, World())
        images = next(iter(data.batches(run, data.split(run)[0], World(), 0)))
        jobs.append(partial(trainer.learn, images))
    seconds = dict(zip(runs, interleaved(jobs, host, 20), strict=True))
    first = next(iter(seconds))
    rows = [[loss, f"{1000 * s:.0f}", f"{s / seconds[first]:.2f}"] for loss, s in seconds.items()]
    show_table("One training step", ["", "ms", f"over {first}'s"], rows)
