"""The finished runs of a training config, and their networks."""

from pathlib import Path
from typing import Any

from training import checkpoint
from training.codec import build_network, ready_to_code
from training.config import Run, read_runs
from training.evaluation import results_manifest


def finished_runs(config: Path, *, codecs: bool) -> list[Run]:
    """The runs that have test images: either the codecs, or the restoration networks."""
    runs = [run for run in read_runs(config) if run.test_images]
    if not runs:
        raise ValueError(f"No run of {config} has test_images. Add that key, and train again.")
    for run in runs:
        if run.is_codec != codecs:
            command = "learned" if run.is_codec else "restored"
            raise ValueError(
                f"{run.name} is a {run.architecture}. Use python -m metrics {command}."
            )
        if not results_manifest(run).exists():
            raise ValueError(f"{run.name} has no results. Run: python -m training {config}")
    return runs


def trained_network(run: Run) -> Any:
    """A run's network on the CPU, ready to use."""
    network = build_network(run.architecture, run.channels)
    network.load_state_dict(checkpoint.load(run.checkpoint)["network"])
    return ready_to_code(network) if run.is_codec else network.eval()
