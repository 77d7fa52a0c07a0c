"""What the GPU kernels cost, found without a GPU: by building and interpreting them."""

import math
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from metrics.output import console, show_table
from metrics.speed import costs
from metrics.speed.scaling import fresh_python
from metrics.speed.steps import SIZES, images, loss_named
from ptorch_ptf.kernels.gpu.plan import INPUTS, Launch, Work, plan

_TRACED = (1, 3, 64, 64)  # The traffic is in proportion to the pixels, and the interpreter is slow.


class Build(NamedTuple):
    """What the assembler reports of one kernel."""

    registers: int
    spilled_bytes: int
    has_atomics: bool


def launches(shape: tuple[int, ...], *, levels: int = 5, eotf: int = 0) -> list[Launch]:
    """The launches of a training step on images of this shape."""
    return plan(Work(shape, shape[0], eotf, levels, False, True)).launches


def build(launch: Launch, capability: int) -> Build:
    """Compile a kernel for NVIDIA's ``sm_<capability>``."""
    numbers = dict(zip(launch.kernel.arg_names[len(launch.tensors) :], launch.numbers, strict=True))
    constants = {name: value for name, value in numbers.items() if name == "eotf"}
    kinds = dict.fromkeys(launch.tensors, "*fp32") | dict.fromkeys(numbers, "i32")
    kinds |= dict.fromkeys(constants, "constexpr")
    source = ASTSource(launch.kernel, kinds, constants)
    compiled = triton.compile(source, target=GPUTarget("cuda", capability, 32))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernel.cubin")
        path.write_bytes(compiled.asm["cubin"])
        command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", str(path)]
        usage = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    found = {name: int(count) for name, count in re.findall(r"(REG|STACK|LOCAL):(\d+)", usage)}
    atomics = re.search(r"\b(atom|red)\.", compiled.asm["ptx"])
    return Build(found["REG"], found["STACK"] + found["LOCAL"], atomics is not None)


def _interpreted_traffic() -> int:
    """The bytes at the distinct addresses that each launch of a step reads, and that it writes."""
    from triton.runtime.interpreter import interpreter_builder as builder

    touched: dict[str, set[int]] = {"create_masked_load": set(), "create_masked_store": set()}

    def watch(name: str, mask_at: int) -> None:
        access = getattr(builder, name)

        def watched(*arguments: Any) -> Any:
            addresses = np.broadcast_arrays(arguments[0].data, arguments[mask_at].data)
            touched[name].update(addresses[0][addresses[1].astype(bool)].tolist())
            return access(*arguments)

        setattr(builder, name, watched)

    watch("create_masked_load", 1)
    watch("create_masked_store", 2)
    planned = plan(Work(_TRACED, 1, 0, 5, False, True))
    (test, reference), total = images(_TRACED, torch.device("cpu")), 0
    tensors = dict.fromkeys(INPUTS, torch.ones(512)) | {"test": test, "reference": reference}
    tensors |= {name: torch.empty(shape) for name, shape in planned.buffers.items()}
    for kernel, grid, names, numbers in planned.launches:
        with np.errstate(all="ignore"):
            kernel[grid](*(tensors[name] for name in names), *numbers)
        for addresses in touched.values():
            total += 4 * len(addresses)
            addresses.clear()
    return total


def report() -> None:
    """Print the costs of a training step, and each kernel's registers and spills."""
    host, shape = torch.device("cpu"), SIZES["batch"]
    pair, steps, rows = images(shape, host), launches(shape), []
    command, env = [sys.executable, "-m", __name__], os.environ | {"TRITON_INTERPRET": "1"}
    traced = subprocess.run(command, env=env, check=True, capture_output=True, text=True).stdout
    for name in ("MS-SSIM", "ptf-4+plain", "ptf-4"):
        loss = loss_named(name, host)
        count, moved = costs.launches(loss, *pair), costs.traffic(loss, *pair)
        if name == "ptf-4":  # The kernels stand for one operator, with two inputs and a gradient.
            count += len(steps) - 1
            moved += int(traced) * math.prod(shape) // math.prod(_TRACED) - 3 * pair[0].nbytes
        rows.append([name, str(count), f"{moved / 1e6:.0f}"])
    show_table(f"A step on {shape}", ["", "launches", "moved, MB"], rows)
    console.print(f"The host's time for a step: {fresh_python('-m', 'metrics.speed.host')}")
    rows = []
    for name, step in {step.kernel.__name__: step for step in steps}.items():
        builds = (build(step, capability) for capability in (80, 90))
        rows.append([name, *(f"{each.registers}, {each.spilled_bytes}" for each in builds)])
    show_table("Registers a thread, and bytes spilled", ["", "sm_80", "sm_90"], rows)
    print(fresh_python("-m", "metrics.video.gpu_costs"))


if __name__ == "__main__":
    print(_interpreted_traffic())
