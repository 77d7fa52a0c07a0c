"""From tensors to the GPU kernels and back, with no copy from the host and no waiting.

Triton's dispatch takes longer than a small kernel does. So each size of batch keeps its launches,
ready to call, and a step only allocates the buffers and passes them on.
"""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from typing import Any

import torch
import triton
from torch import Tensor
from triton.runtime.jit import MockTensor

from ptorch_ptf._core.inputs import as_float
from ptorch_ptf._core.modes import in_plain_thread
from ptorch_ptf._core.planar import Images, Planar, PlanarFormat
from ptorch_ptf.kernels import geometry
from ptorch_ptf.kernels.geometry import Geometry, Outputs, Request
from ptorch_ptf.kernels.gpu.plan import INPUTS, Launch, Work, plan
from ptorch_ptf.kernels.table import flat_format

_Ready = tuple[Callable[..., None], tuple[str, ...], tuple[int, ...]]
_Shapes = dict[str, tuple[int, ...]]
_Prepared = tuple[list[list[_Ready]], _Shapes]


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
def _prepared(device: int, stream: int, is_profiled: bool, work: Work) -> _Prepared:
    """The steps' launches and the buffers' shapes. ``device`` and ``is_profiled`` are keys."""
    steps, buffers = plan(work)

    def ready(launch: Launch) -> _Ready:
        return _callable(launch, stream), launch.tensors, launch.numbers

    return [list(map(ready, step)) for step in steps], buffers


def _prepared_here(work: Work) -> _Prepared:
    """The same for the current device and stream."""
    runtime, device, stream = triton.knobs.runtime, 0, 0
    if not runtime.interpret:
        driver = triton.runtime.driver.active
        device = driver.get_current_device()
        stream = driver.get_current_stream(device)
    return _prepared(device, stream, bool(runtime.launch_enter_hook.calls), work)


def _tensors(test: Tensor, reference: Tensor, table: Tensor, shapes: _Shapes) -> dict[str, Tensor]:
    """The kernels' tensors by name. The table stands in for an input that they will not read."""
    tensors = dict.fromkeys(INPUTS, table)
    tensors["test"], tensors["reference"] = (as_float(x, torch.float32) for x in (test, reference))
    return tensors | {name: table.new_empty(shape) for name, shape in shapes.items()}


def _run(step: list[_Ready], tensors: dict[str, Tensor]) -> None:
    for run, names, numbers in step:
        run(*map(tensors.__getitem__, names), *numbers)


def launch(test: Tensor, reference: Tensor, request: Request) -> Outputs:
    """Run the kernels on contiguous batches, each of which is float32 or uint8."""
    with torch.cuda.device_of(test):
        steps, shapes = _prepared_here(Work(test.shape, reference.shape[0], *request[1:]))
        tensors = _tensors(test, reference, request.table, shapes)
        for step in steps:
            _run(step, tensors)
    return Outputs(tensors["distortion"], tensors["terms"], tensors["result"])


@lru_cache(maxsize=64)
def _formats(device: torch.device, *formats: PlanarFormat) -> Tensor:
    values = [flat_format(each) for each in formats]
    return in_plain_thread(partial(torch.tensor, values, dtype=torch.float32, device=device))


class Staged(geometry.Staged):
    """The buffers stay from step to step."""

    def __init__(self, test: Images, reference: Images, request: Request) -> None:
        table, work = request.table, Work(test.shape, reference.shape[0], *request[1:])
        others = {}
        if isinstance(test, Planar) and isinstance(reference, Planar):
            others["formats"] = _formats(table.device, test.format, reference.format)
            test, reference = (each.samples.view(torch.float32) for each in (test, reference))
            work = work._replace(test_words=test.shape[1], reference_words=reference.shape[1])
        assert isinstance(test, Tensor)
        assert isinstance(reference, Tensor)
        with torch.cuda.device_of(table):
            shapes = _prepared_here(work)[1]
        self._work, self._tensors = work, _tensors(test, reference, table, shapes) | others
        self._run(0)
        self.squared_errors = self._tensors.get("squared_errors", table[:0])
        rows, columns = Geometry(work.shape[2], work.shape[3], work.levels).padded
        level = work.coarse_level
        start = sum(rows * columns >> 2 * finer for finer in range(level))
        planes = self._tensors["images"].narrow(2, start, rows * columns >> 2 * level)
        self.coarse = planes.unflatten(2, (rows >> level, columns >> level))

    def _run(self, step: int, **others: Tensor) -> None:
        with torch.cuda.device_of(self._tensors["table"]):
            _run(_prepared_here(self._work)[0][step], self._tensors | others)

    def weigh(self, gains: Tensor) -> tuple[Tensor, Tensor]:
        self._run(1, gains=gains)
        return self._tensors.pop("distortion"), self._tensors.pop("terms")

    def gradient(self, by_distortion: Tensor, by_coarse: Tensor) -> Tensor:
        pooled = self._tensors["pooled"] * by_distortion[:, None]
        result = pooled.new_empty(self._work.shape)
        self._run(2, pooled=pooled, by_coarse=by_coarse, result=result)
        return result
