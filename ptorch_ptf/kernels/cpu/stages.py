"""The order of the CPU kernel's stages. Within a stage, threads may share the rows."""

from itertools import pairwise
from typing import NamedTuple

from ptorch_ptf._core.compiled import compiled_kernel, compiled_part
from ptorch_ptf.kernels.cpu.cells import base_gradient, measure_base, pool_bands, weigh_row
from ptorch_ptf.kernels.cpu.layout import Floats, Job
from ptorch_ptf.kernels.cpu.pixels import gradient_rows, tabulate_codes
from ptorch_ptf.kernels.cpu.pyramid import filter_rows

_SHARED_LEVELS = 2  # The coarser levels are too small to share among threads.


class Run(NamedTuple):
    """Consecutive stages, and whether threads may share them."""

    first: int
    last: int
    is_shared: bool


def steps(levels: int) -> tuple[range, range, range]:
    """The stages that decompose the images, those that weigh them, and those of the gradient."""
    return range(levels + 1), range(levels + 1, levels + 3), range(levels + 3, 2 * levels + 5)


def runs(levels: int, stages: range) -> list[Run]:
    """Some stages, in runs. Every thread must finish a run before any starts the next."""
    _, weighing, gradient = steps(levels)
    shared = {*range(_SHARED_LEVELS), weighing[0], *gradient[-_SHARED_LEVELS - 1 :]} & {*stages}
    cuts = sorted({stages.start, stages.stop, *shared, *(stage + 1 for stage in shared)})
    return [Run(first, last, first in shared) for first, last in pairwise(cuts)]


@compiled_part
def _share(count: int, part: int, parts: int) -> tuple[int, int]:
    return count * part // parts, count * (part + 1) // parts


@compiled_kernel
def run_stages(job: Job, scratch: Floats, first: int, last: int, part: int, parts: int) -> None:
    """Do one of so many parts of these stages.

    The levels come first from the finest, then the base, the weighing and the pooling. For the
    gradient, the base follows again, then the levels from the coarsest, and last the pixels.
    """
    levels = len(job.layout.bands)
    tabulate_codes(scratch)
    for stage in range(first, last):
        if stage == levels:
            measure_base(job)
        elif stage == levels + 1:
            for band in range(levels + 2):
                start, stop = _share(job.layout.cells[band].rows, part, parts)
                for row in range(start, stop):
                    weigh_row(job, scratch, band, row)
        elif stage == levels + 2:
            pool_bands(job, scratch)
        elif stage == levels + 3:
            base_gradient(job)
        elif stage == 2 * levels + 4:
            start, stop = _share(job.height, part, parts)
            gradient_rows(job, scratch, start, stop)
        else:
            level = min(stage, 2 * levels + 3 - stage)
            start, stop = _share(job.layout.cells[level].rows, part, parts)
            tall = 1 if level else 2  # The low-pass rows in a row of cells.
            filter_rows(job, scratch, level, tall * start, tall * stop, stage > levels)
