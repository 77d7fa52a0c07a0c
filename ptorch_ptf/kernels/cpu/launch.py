"""From tensors to the CPU kernel and back."""

import logging

import numpy as np
import torch
from numba.core import event
from torch import Tensor

from ptorch_ptf._core.threads import share
from ptorch_ptf.kernels.cpu.layout import Floats, Image, Job, layout_of, whole_vectors
from ptorch_ptf.kernels.cpu.pixels import CODES
from ptorch_ptf.kernels.cpu.pyramid import SCRATCH_ROWS
from ptorch_ptf.kernels.cpu.stages import Run, run_stages, runs
from ptorch_ptf.kernels.geometry import Geometry, Outputs, Request

_LEAST_SHARE = 2**15  # Fewer pixels than this do not pay for waking a thread.
_LARGEST_ALONE = 2**20  # Threads share a larger image, so that only one workspace is held.
_NO_FLOATS, _NO_CODES = np.empty(0, np.float32), np.empty(0, np.uint8)


class _Announcer(event.Listener):
    """Says why the first call takes long, if numba finds no stored copy of the kernel."""

    def on_start(self, event: event.Event) -> None:
        if event.data["dispatcher"] is run_stages:
            logging.getLogger("ptorch_ptf").warning(
                "ptorch-ptf is compiling its CPU kernel, which takes some seconds. "
                "Later runs will load it from disk, if a cache folder can be written."
            )

    def on_end(self, event: event.Event) -> None:
        """The announcement needs no end."""


event.register("numba:compile", _Announcer())


def images_of(batch: Tensor) -> list[Image]:
    """The flat samples of each image of a contiguous batch."""
    rows = batch.detach().flatten(1).numpy()
    is_float = batch.is_floating_point()
    return [Image(row, _NO_CODES) if is_float else Image(_NO_FLOATS, row) for row in rows]


def launch(test: Tensor, reference: Tensor, request: Request) -> Outputs:
    """Run the kernel on contiguous batches, each of which is float32 or uint8."""
    count, channels, height, width = test.shape
    geometry = Geometry(height, width, request.levels)
    layout, (rows, columns) = layout_of(geometry, request.with_gradient), geometry.padded

    def new(*shape: int) -> Tensor:
        return request.table.new_empty(shape)

    distortion = new(count, 1)
    terms = new(count, geometry.cell_count if request.with_terms else 0)
    gradient = new(count, channels if request.with_gradient else 0, rows, whole_vectors(columns))
    outputs = [each.flatten(1).numpy() for each in (distortion, terms, gradient)]
    tests, references, table = images_of(test), images_of(reference), request.table.numpy()

    def job(index: int, work: Floats) -> Job:
        pair = tests[index], references[index % len(references)]
        results = (each[index] for each in outputs)
        return Job._make([*pair, *test.shape[1:], request.eotf, table, layout, work, *results])

    threads = min(torch.get_num_threads(), max(1, count * height * width // _LEAST_SHARE))
    is_shared = threads > 1 and (count < threads or height * width > _LARGEST_ALONE)
    works = new(1 if is_shared else min(threads, count), layout.size).numpy()
    scratches = new(threads, CODES + SCRATCH_ROWS * layout.span).numpy()
    scratches.fill(0)
    stages = runs(request.levels, with_gradient=request.with_gradient)

    def alone(index: int, thread: int) -> None:
        run_stages(job(index, works[thread]), scratches[thread], 0, stages[-1].last, 0, 1)

    def together(pair: Job, run: Run) -> None:
        parts = threads if run.is_shared else 1

        def task(part: int, thread: int) -> None:
            run_stages(pair, scratches[thread], run.first, run.last, part, parts)

        share(task, parts, threads)

    if is_shared:
        for index in range(count):
            pair = job(index, works[0])
            for run in stages:
                together(pair, run)
    else:
        share(alone, count, threads)
    gradient = gradient[..., :height, :width].contiguous() if request.with_gradient else new(0)
    return Outputs(distortion[:, 0], terms, gradient)
