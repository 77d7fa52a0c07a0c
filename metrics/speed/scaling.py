"""The default model's other costs: large images and first calls."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import torch

import ptorch_ptf as ptf
from metrics.output import show_table
from metrics.speed.steps import images, interleaved

_LARGE_PAIR = """
import resource, torch
def peak(): return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
before = peak()
import ptorch_ptf as ptf
result = ptf.compare(torch.rand(3, 4000, 6000), torch.rand(3, 4000, 6000))
result.visibility_map()
print(peak() - before)
"""
_FIRST_STEP = """
import sys, time, torch, ptorch_ptf as ptf
test, reference = torch.rand(2, 1, 3, 64, 64, device=sys.argv[1])
loss, start = ptf.PerceptualLoss(), time.perf_counter()
loss(test.requires_grad_(), reference).backward()
print(time.perf_counter() - start)
"""
# A child starts with its parent's record of memory, so a small process in between starts it.
_FRESH = "import subprocess, sys; sys.exit(subprocess.run(sys.argv[1:]).returncode)"


def fresh_python(*words: str, env: dict[str, str] | None = None) -> str:
    """What Python prints for these arguments, in a process whose peak memory is its own."""
    command = [sys.executable, "-c", _FRESH, sys.executable, *words]
    return subprocess.run(command, check=True, capture_output=True, text=True, env=env).stdout


def _first_call(model: str, device: torch.device) -> float:
    pair = images((1, 3, 203, 301), device)
    call = partial(ptf.distortion, *pair, model=model, viewing=ptf.Viewing(ppd=47.3))
    first, later = interleaved([call, call], device, 1)
    return first - later


def _rows(device: torch.device) -> Iterator[list[str]]:
    shapes = [(1, 3, 1155, 1732), (1, 3, 3651, 5477)]
    small, large = interleaved(
        [partial(ptf.compare, *images(s, device)) for s in shapes], device, 5
    )
    yield ["time per pixel at 20 megapixels, over that at 2", f"{large / small / 10:.2f}"]

    unit = 1 if sys.platform == "darwin" else 1024
    used = int(fresh_python("-c", _LARGE_PAIR)) * unit / 1e9
    yield ["host memory for a 24-megapixel float32 pair, its score and its map", f"{used:.2f} GB"]

    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"NUMBA_CACHE_DIR": cache, "TRITON_CACHE_DIR": cache}
        for when in ("the first process, which compiles", "a later process"):
            taken = float(fresh_python("-c", _FIRST_STEP, str(device), env=env))
            yield [f"first training step in {when}", f"{taken:.1f} s"]

    added = {model: _first_call(model, device) for model in ptf.list_models()[1:]}
    yield ["first call at a new size and distance adds", f"{added['ptf-4']:.3f} s"]
    yield ["the same for the slowest model", f"{max(added.values()):.3f} s"]

    command = [sys.executable, "-m", "ptorch_ptf", "--help"]
    (seconds,) = interleaved([partial(subprocess.run, command, capture_output=True)], device, 5)
    yield ["ptf --help", f"{seconds:.2f} s"]


def report(device: torch.device) -> None:
    """Measure and print them."""
    show_table("Other costs of ptf-4", ["", "measured"], _rows(device))
