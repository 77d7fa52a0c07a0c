"""From tensors to the GPU kernels and back, with no copy from the host and no waiting."""

from collections.abc import Iterator
from operator import index
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.inputs import as_float
from ptorch_ptf.kernels.geometry import Geometry, Outputs, Request
from ptorch_ptf.kernels.gpu import backward, forward
from ptorch_ptf.kernels.gpu.grids import BAND_LANES, BLOCK, CELL_PLANES, IMAGE_PLANES


class Launch(NamedTuple):
    """A kernel, its grid of programs, and its arguments by name."""

    kernel: Any
    grid: tuple[int, ...]
    arguments: dict[str, Any]


def _blocks(count: int) -> int:
    return -(-count // index(BLOCK))


def plan(test: Tensor, reference: Tensor, request: Request) -> tuple[list[Launch], Outputs]:
    """The launches in their order, and the outputs that they will fill."""
    count, _, height, width = test.shape
    geometry = Geometry(height, width, request.levels)
    (rows, columns), levels = geometry.padded, request.levels
    sizes = [rows * columns >> 2 * level for level in range(levels + 1)]
    cell_blocks = sum(_blocks(down * across) for down, across in geometry.cells)

    def new(*shape: int) -> Tensor:
        return request.table.new_empty(count, *shape)

    outputs = Outputs(
        distortion=new(),
        terms=new(geometry.cell_count * request.with_terms),
        gradient=new(3 * request.with_gradient, height, width),
    )
    shared = {
        "test": test,
        "reference": reference,
        "references": len(reference),
        "table": request.table,
        "eotf": request.eotf,
        "with_terms": int(request.with_terms),
        "with_gradient": int(request.with_gradient),
        **{"height": height, "width": width, "rows": rows, "columns": columns, "levels": levels},
        "images": new(index(IMAGE_PLANES), sum(sizes)),
        "cells": new(index(CELL_PLANES), geometry.cell_count),
        "cell_count": geometry.cell_count,
        "sums": new(2, cell_blocks),
        "pooled": new(index(BAND_LANES)),
        "gradients": new(3 * request.with_gradient, sum(sizes)),
        "distortion": outputs.distortion,
        "terms": outputs.terms,
        "result": outputs.gradient,
    }

    def step(kernel: Any, blocks: int, *, planes: int = 1, channels: int = 1, **own: Any) -> Launch:
        values = {**shared, "blocks": blocks, **own}
        grid = (count * planes * blocks, channels)
        return Launch(kernel, grid, {name: values[name] for name in kernel.arg_names})

    def steps() -> Iterator[Launch]:
        yield step(forward.respond_pixels, _blocks(sizes[0]))
        for level in range(levels):
            blocks = _blocks(sizes[level + 1])
            yield step(forward.reduce_level, blocks, planes=index(IMAGE_PLANES), level=level)
        yield step(forward.measure_cells, cell_blocks, channels=3)
        yield step(forward.weigh_cells, cell_blocks)
        yield step(forward.pool_bands, cell_blocks)._replace(grid=(count,))
        if request.with_gradient:
            yield step(backward.band_gradients, cell_blocks, channels=3)
            for level in reversed(range(levels)):
                yield step(backward.merge_level, _blocks(sizes[level + 1]), planes=3, level=level)
            yield step(backward.pixel_gradients, _blocks(height * width))

    return list(steps()), outputs


def launch(test: Tensor, reference: Tensor, request: Request) -> Outputs:
    """Run the kernels on contiguous RGB batches, each of which is float32 or uint8."""
    launches, outputs = plan(
        as_float(test, torch.float32), as_float(reference, torch.float32), request
    )
    with torch.cuda.device_of(test):
        for kernel, grid, arguments in launches:
            kernel[grid](**arguments)
    return outputs
