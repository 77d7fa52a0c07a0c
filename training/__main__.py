"""``python -m training CONFIG``."""

import os
import warnings
from pathlib import Path

import click

from ptorch_ptf._core.commands import PATH, Failure


def _train(config: Path, names: tuple[str, ...], settings: tuple[str, ...]) -> None:
    import torch

    from ptorch_ptf._core.devices import pick_device
    from ptorch_ptf._core.distributed import join_world
    from training.config import parse_setting, read_runs

    runs = read_runs(config, names=names, settings=dict(map(parse_setting, settings)))
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # CompressAI's.
            from training import data, evaluation, loop
    except ModuleNotFoundError as error:
        raise ValueError(f"Training needs {error.name}: pip install '.[training]'.") from error
    for run in runs:  # Check the inputs before any time is spent on training.
        data.split(run)
        if run.test_images:
            data.find_images(run.test_images)
    device = pick_device(runs[0].device)
    if device.type == "cuda":
        torch.cuda.set_device(device.index or 0)
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
        torch.use_deterministic_algorithms(True, warn_only=True)
    with join_world("cpu:gloo,cuda:nccl" if device.type == "cuda" else "gloo") as world:
        for run in runs:
            trainer = loop.Trainer(run, pick_device(run.device), world)
            if trainer.step < run.steps:
                trainer.train()
            rate = evaluation.evaluate(run, trainer.network, world) if run.test_images else None
            if world.rank == 0:
                line = f"{run.name}: {trainer.step} steps, in {run.checkpoint}"
                click.echo(f"{line}; {rate:.3f} bpp on the test images" if rate else line)
            world.broadcast(None)  # The next run may start from this one's checkpoint.


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("config", type=PATH)
@click.option(
    "--only",
    "--run",
    "names",
    multiple=True,
    help="One of the config's runs; all if none. torchrun takes --run for its own, so use --only.",
)
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Override a key.")
def main(config: Path, names: tuple[str, ...], settings: tuple[str, ...]) -> None:
    """Train the runs of a TOML CONFIG, or resume them, and try each on the test images."""
    try:
        _train(config, names, settings)
    except (ValueError, OSError) as error:
        raise Failure(str(error)) from error


if __name__ == "__main__":
    main(prog_name="python -m training")
