"""From tensors to the CPU kernel and back."""

import logging
from typing import Any

import numpy as np
import torch
from numba.core import event
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.planar import Images, Planar
from ptorch_ptf._core.threads import share
from ptorch_ptf.kernels import geometry
from ptorch_ptf.kernels.cpu import resampling as resampling  # The engine looks for it here.
from ptorch_ptf.kernels.cpu.layout import CODES, Floats, Image, Job, layout_of, whole_vectors
from ptorch_ptf.kernels.cpu.pyramid import SCRATCH_ROWS
from ptorch_ptf.kernels.cpu.simd import LANES
from ptorch_ptf.kernels.cpu.stages import Run, run_stages, runs, steps
from ptorch_ptf.kernels.cpu.workspaces import workspaces
from ptorch_ptf.kernels.geometry import Geometry, Outputs, Request
from ptorch_ptf.kernels.planes import IMAGE_PLANES
from ptorch_ptf.kernels.table import flat_format

_LEAST_SHARE = 2**15  # Fewer pixels than this do not pay for waking a thread.
_LARGEST_ALONE = 2**20  # Threads share a larger image, so that only one workspace is held.
_NO_FLOATS, _NO_BYTES = np.empty(0, np.float32), np.empty(0, np.uint8)
_OPTIONAL = ("gradient", "squared_errors", "gains", "by_coarse")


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


def _images_of(batch: Images) -> list[Image]:
    """The flat samples of each image of a contiguous batch."""
    if isinstance(batch, Planar):
        form = np.array(flat_format(batch.format), np.float32)
        return [Image(_NO_FLOATS, _NO_BYTES, row, form) for row in batch.samples.numpy()]
    rows = batch.detach().flatten(1).numpy()
    if batch.is_floating_point():
        return [Image(row, _NO_BYTES, _NO_BYTES, _NO_FLOATS) for row in rows]
    return [Image(_NO_FLOATS, row, _NO_BYTES, _NO_FLOATS) for row in rows]


class _Batch:
    """Pairs of images, and the arrays of their jobs by name, each with a row for each pair."""

    def __init__(self, test: Images, reference: Images, request: Request) -> None:
        self.request, self.count, self._shape = request, test.shape[0], test.shape[1:]
        self.geometry = Geometry(test.shape[2], test.shape[3], request.levels)
        self.layout = layout_of(self.geometry, request.with_gradient)
        self._tests, self._references = _images_of(test), _images_of(reference)
        self._arrays: dict[str, Any] = dict.fromkeys(_OPTIONAL, [_NO_FLOATS] * self.count)
        self.distortion = self.output("distortion", 1)[:, 0]
        self.terms = self.output("terms", self.geometry.cell_count if request.with_terms else 0)

    def give(self, name: str, values: Tensor) -> None:
        self._arrays[name] = values.detach().flatten(1).numpy()

    def output(self, name: str, *shape: int) -> Tensor:
        self.give(name, result := self.request.table.new_empty(self.count, *shape))
        return result

    def new_gradient(self) -> Tensor:
        """A view of the gradient that the next run writes."""
        (channels, height, width), (rows, columns) = self._shape, self.geometry.padded
        return self.output("gradient", channels, rows, whole_vectors(columns))[..., :height, :width]

    def _job(self, index: int, work: Floats) -> Job:
        pair = self._tests[index], self._references[index % len(self._references)]
        model = self.request.eotf, self.request.table.numpy(), self.layout
        own = {name: rows[index] for name, rows in self._arrays.items()}
        own["coarse_level"] = self.request.coarse_level
        fixed: Any = (*pair, *self._shape, *model, work)
        return Job(*fixed, **own)

    def run(self, stages: range, kept: Tensor | None = None) -> None:
        """Run stages in a workspace that is ``kept`` for each pair, or in as few as will do."""
        count, pixels, new = (
            self.count,
            self._shape[1] * self._shape[2],
            self.request.table.new_empty,
        )
        threads = min(torch.get_num_threads(), max(1, count * pixels // _LEAST_SHARE))
        is_shared = threads > 1 and (count < threads or pixels > _LARGEST_ALONE)
        needed = 1 if is_shared else min(threads, count)
        works = (new(needed, self.layout.size) if kept is None else kept).numpy()
        scratches = new(threads, CODES + SCRATCH_ROWS * self.layout.span).numpy()
        scratches.fill(0)

        def alone(index: int, thread: int) -> None:
            job = self._job(index, works[thread if kept is None else index])
            run_stages(job, scratches[thread], stages.start, stages.stop, 0, 1)

        def together(job: Job, run: Run) -> None:
            parts = threads if run.is_shared else 1

            def task(part: int, thread: int) -> None:
                run_stages(job, scratches[thread], run.first, run.last, part, parts)

            share(task, parts, threads)

        if not is_shared:
            share(alone, count, threads)
            return
        for index in range(count):
            job = self._job(index, works[0 if kept is None else index])
            for run in runs(self.request.levels, stages):
                together(job, run)


def launch(test: Tensor, reference: Tensor, request: Request) -> Outputs:
    """Run the kernel on contiguous batches, each of which is float32 or uint8."""
    batch = _Batch(test, reference, request)
    gradient = batch.new_gradient() if request.with_gradient else request.table.new_empty(0)
    _, weighing, backward = steps(request.levels)
    batch.run(range((backward if request.with_gradient else weighing).stop))
    return Outputs(batch.distortion, batch.terms, gradient.contiguous())


class Staged(geometry.Staged):
    """Each pair keeps its workspace from step to step."""

    def __init__(self, test: Images, reference: Images, request: Request) -> None:
        batch = self._batch = _Batch(test, reference, request)
        self._steps, self._works = steps(request.levels), workspaces(batch.count, batch.layout.size)
        sums = test.shape[2] * LANES if isinstance(test, Planar) else 0
        self.squared_errors = batch.output("squared_errors", sums)
        batch.output("gradient", request.with_gradient)  # The first steps only ask if there is one.
        batch.run(self._steps[0], self._works)
        start, rows, columns, pitch, plane, *_ = batch.layout.images[request.coarse_level].tolist()
        shape, self._pitch = (batch.count, IMAGE_PLANES, rows, columns), pitch
        self.coarse = self._works.as_strided(shape, (batch.layout.size, plane, pitch, 1), start)

    def weigh(self, gains: Tensor) -> tuple[Tensor, Tensor]:
        batch = self._batch
        batch.give("gains", gains)
        batch.run(self._steps[1], self._works)
        self._slopes = self._works.numpy()[:, batch.layout.pooled :][:, :LANES].copy()
        return batch.distortion, batch.terms

    def gradient(self, by_distortion: Tensor, by_coarse: Tensor) -> Tensor:
        batch, slopes = self._batch, self._slopes * by_distortion.numpy()[:, None]
        self._works.numpy()[:, batch.layout.pooled :][:, :LANES] = slopes
        batch.give("by_coarse", F.pad(by_coarse, (0, self._pitch - by_coarse.shape[-1])))
        gradient = batch.new_gradient()
        batch.run(self._steps[2], self._works)
        return gradient.contiguous()
