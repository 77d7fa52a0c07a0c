"""The choice of a torch device."""

import os

import torch


def pick_device(name: str) -> torch.device:
    """The named device. For ``auto`` and a bare ``cuda``, it is this process's own GPU."""
    if name in ("auto", "cuda") and torch.cuda.is_available():
        name = f"cuda:{int(os.environ.get('LOCAL_RANK', '0')) % torch.cuda.device_count()}"
    elif name == "auto":
        name = "mps" if torch.backends.mps.is_available() else "cpu"
    try:
        torch.zeros(1, device=name).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise ValueError(f"The device {name!r} is not available. Try --device cpu.") from error
    return torch.device(name)
