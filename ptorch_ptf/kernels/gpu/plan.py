"""Which GPU kernels run, in which order and on which buffers, for one size of batch."""

from collections.abc import Iterator
from operator import index
from typing import Any, NamedTuple

from ptorch_ptf.kernels.geometry import Geometry
from ptorch_ptf.kernels.gpu import backward, forward, planar
from ptorch_ptf.kernels.gpu.grids import BAND_LANES, BLOCK
from ptorch_ptf.kernels.planes import CELL_PLANES, IMAGE_PLANES

INPUTS = ("test", "reference", "table", "formats", "gains", "by_coarse")


class Work(NamedTuple):
    """All that a plan depends on. Frames that come as planes have so many 32-bit words each."""

    shape: tuple[int, ...]
    references: int
    eotf: int
    levels: int
    with_terms: bool
    with_gradient: bool
    coarse_level: int = 0
    test_words: int = 0
    reference_words: int = 0


class Launch(NamedTuple):
    """A kernel, its grid of programs, the names of its tensors, and the numbers that follow."""

    kernel: Any
    grid: tuple[int, int, int]
    tensors: tuple[str, ...]
    numbers: tuple[int, ...]


class Plan(NamedTuple):
    """The launches that decompose, weigh and differentiate, and the shapes of the buffers."""

    steps: tuple[list[Launch], list[Launch], list[Launch]]
    buffers: dict[str, tuple[int, ...]]

    @property
    def launches(self) -> list[Launch]:
        """All of them, in order."""
        return [launch for step in self.steps for launch in step]


def blocks_of(count: int) -> int:
    """The programs for so many pixels or cells."""
    return -(-count // index(BLOCK))


def plan(work: Work) -> Plan:
    """Lay out the work."""
    count, channels, height, width = work.shape
    geometry = Geometry(height, width, work.levels)
    (rows, columns), levels = geometry.padded, work.levels
    sizes = [rows * columns >> 2 * level for level in range(levels + 1)]
    cell_blocks = sum(blocks_of(down * across) for down, across in geometry.cells)
    buffers = {
        "distortion": (count,),
        "terms": (count, geometry.cell_count if work.with_terms else 0),
        "result": work.shape if work.with_gradient else (0,),
        "images": (count, IMAGE_PLANES, sum(sizes)),
        "cells": (count, CELL_PLANES, geometry.cell_count),
        "sums": (count, 2, cell_blocks),
        "pooled": (count, index(BAND_LANES)),
        "gradients": (count, channels if work.with_gradient else 0, sum(sizes)),
    }
    if work.test_words:
        buffers["squared_errors"] = count, blocks_of(sizes[0])
    shared = work._asdict() | geometry._asdict() | {"rows": rows, "columns": columns}
    shared |= {"channels": channels, "cell_count": geometry.cell_count}

    def step(kernel: Any, blocks: int, *, planes: int = 1, across: int = 1, **own: int) -> Launch:
        values = {**shared, "blocks": blocks, **own}
        tensors = tuple(name for name in kernel.arg_names if name not in values)
        numbers = tuple(int(values[name]) for name in kernel.arg_names[len(tensors) :])
        return Launch(kernel, (count * planes * blocks, across, 1), tensors, numbers)

    def decomposing() -> Iterator[Launch]:
        first = planar.respond_planes if work.test_words else forward.respond_pixels
        yield step(first, blocks_of(sizes[0]))
        for level in range(levels):
            blocks = blocks_of(sizes[level + 1])
            yield step(forward.reduce_level, blocks, planes=2, across=channels, level=level)
        yield step(forward.measure_cells, cell_blocks, across=channels)

    def weighing() -> Iterator[Launch]:
        yield step(forward.weigh_cells, cell_blocks)
        yield step(forward.pool_bands, cell_blocks)._replace(grid=(count, 1, 1))

    def differentiating() -> Iterator[Launch]:
        yield step(backward.band_gradients, cell_blocks, across=channels)
        for level in reversed(range(levels)):
            blocks = blocks_of(sizes[level + 1])
            yield step(backward.merge_level, blocks, planes=channels, level=level)
        yield step(backward.pixel_gradients, blocks_of(height * width))

    last = list(differentiating()) if work.with_gradient else []
    return Plan((list(decomposing()), list(weighing()), last), buffers)
