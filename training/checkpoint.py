"""A run's state on disk: plain values and tensors, which load with ``weights_only=True``."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

from ptorch_ptf._core.atomic import atomic_file
from ptorch_ptf._core.options import is_model_file
from ptorch_ptf._core.settings import read_toml
from ptorch_ptf.models.registry import FIRST_DEFAULT
from training.config import Run

FORMAT = 1
# Keys that may change between the parts of one run.
_FREE = {"name", "output", "images", "test_images", "device", "workers", "start_from"}
_FREE |= {"checkpoint_every", "validate_every", "steps"}


def save(run: Run, state: dict[str, Any]) -> None:
    """Replace the run's checkpoint, or leave the last one whole."""
    with atomic_file(run.checkpoint) as file:
        torch.save({"format": FORMAT, "run": asdict(run), **state}, file)


def load(path: Path) -> dict[str, Any]:
    """Read a checkpoint without running any code from it."""
    if not path.is_file():
        raise ValueError(f"{path} does not exist. Train that run first.")
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # The unpickler and the zip reader raise many types.
        raise ValueError(f"{path} is damaged or no checkpoint. Move it away.") from error
    if not isinstance(state, dict) or not isinstance(state.get("format"), int):
        raise ValueError(f"{path} is no checkpoint of this trainer. Move it away.")
    if state["format"] > FORMAT:
        raise ValueError(f"{path} has format {state['format']}: use a later release to read it.")
    return {"default_model": FIRST_DEFAULT, **state}


def named_loss(loss: str, default_model: str) -> str:
    """The name of a run's loss, where ``default`` stands for this model."""
    return default_model if loss == "default" else loss


def model_file(run: Run, state: dict[str, Any] | None) -> dict[str, Any]:
    """The contents of the file that is the run's loss, as they were when it began, or nothing."""
    if not is_model_file(run.loss):
        return {}
    return state["model_file"] if state else read_toml(Path(run.loss))


def resume(run: Run) -> dict[str, Any] | None:
    """The state to go on from, if there is one. It must be of the same run."""
    if not run.checkpoint.exists():
        return None
    state = load(run.checkpoint)
    ours, theirs = (
        {**settings, "loss": named_loss(settings["loss"], state["default_model"])}
        for settings in (asdict(run), state["run"])
    )
    for key, value in ours.items():
        if key not in _FREE and theirs.get(key, value) != value:
            raise ValueError(
                f"{run.checkpoint} was trained with {key} = {theirs[key]!r}, not {value!r}. "
                "Restore that, or choose another output and name the file in start_from."
            )
    return state
