"""From tensors to the GPU kernels and back, with no copy from the host and no waiting.

Triton's dispatch takes longer than a small kernel does. So each size of batch keeps its launches,
ready to call, and a step only allocates the buffers and passes them on.
"""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from operator import itemgetter
from typing import Any

import torch
import triton
from torch import Tensor
from triton.runtime.jit import MockTensor

from ptorch_ptf._core.inputs import as_float
from ptorch_ptf.kernels.geometry import Outputs, Request
from ptorch_ptf.kernels.gpu.plan import INPUTS, Launch, Work, plan

_Ready = tuple[Callable[..., None], Callable[[list[Tensor]], Any], tuple[int, ...]]


@cache
def _announce() -> None:
    logging.getLogger("ptorch_ptf").warning(
        "ptorch-ptf is compiling its GPU kernels, which takes some seconds. "
        "Later runs will load them from Triton's cache."
    )


@contextmanager
def announcing() -> Iterator[None]:
    """Say why the first call takes long, as soon as Triton lacks a stored copy of a kernel."""
    knobs = triton.knobs.compilation
    others = knobs.listener

    def listen(**event: Any) -> None:
        if not event["cache_hit"]:
            _announce()
        if others is not None:
            others(**event)

    knobs.listener = listen
    try:
        yield
    finally:
        knobs.listener = others


class _AnyTensor(MockTensor):  # type: ignore[misc]
    """Triton's own stand-in has a size of 0, for which its ROCm compiler uses 32-bit offsets."""

    @staticmethod
    def ptr_range() -> int:
        return sys.maxsize


def built(launch: Launch) -> Any:
    """The launch's compiled kernel for the current device."""
    with announcing():
        pointers = [_AnyTensor(torch.float32)] * len(launch.tensors)
        return launch.kernel.warmup(*pointers, *launch.numbers, grid=launch.grid)


def _callable(launch: Launch, stream: int) -> Callable[..., None]:
    if triton.knobs.runtime.interpret:
        return launch.kernel[launch.grid]
    kernel, hooks = built(launch), triton.knobs.runtime
    run = kernel.run  # This loads the kernel, and so gives it its function.
    if hooks.launch_enter_hook.calls:  # A profiler is listening.
        return partial(kernel[launch.grid], stream=stream)
    return partial(run, *launch.grid, stream, kernel.function, kernel.packed_metadata, *[None] * 3)


@lru_cache(maxsize=256)
def _prepared(
    device: int, stream: int, is_profiled: bool, *work: Any
) -> tuple[list[_Ready], list[tuple[int, ...]]]:
    """The launches and the buffers' shapes. ``device`` and ``is_profiled`` are only keys."""
    launches, buffers = plan(Work(*work))
    names = [*INPUTS, *buffers]

    def pick(wanted: tuple[str, ...]) -> Callable[[list[Tensor]], Any]:
        first, *others = map(names.index, wanted)
        return itemgetter(first, *others) if others else itemgetter(slice(first, first + 1))

    ready = [(_callable(each, stream), pick(each.tensors), each.numbers) for each in launches]
    return ready, list(buffers.values())


def launch(test: Tensor, reference: Tensor, request: Request) -> Outputs:
    """Run the kernels on contiguous batches, each of which is float32 or uint8."""
    table, runtime, device, stream = request.table, triton.knobs.runtime, 0, 0
    if not runtime.interpret:
        driver = triton.runtime.driver.active
        device = driver.get_current_device()
        if test.is_cuda and test.get_device() != device:
            with torch.cuda.device_of(test):
                return launch(test, reference, request)
        stream = driver.get_current_stream(device)
    is_profiled = bool(runtime.launch_enter_hook.calls)
    work = test.shape, reference.shape[0], *request[1:]
    launches, shapes = _prepared(device, stream, is_profiled, *work)
    tensors = [as_float(test, torch.float32), as_float(reference, torch.float32), table]
    tensors += map(table.new_empty, shapes)
    for run, pick, numbers in launches:
        run(*pick(tensors), *numbers)
    return Outputs(*tensors[3:6])
