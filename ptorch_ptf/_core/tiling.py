"""Computing a local function of two large images piece by piece."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from ptorch_ptf._core.modes import is_transformed

Grids = TypeVar("Grids")
"""A tensor whose last two axes are a grid, or a named tuple of such tensors."""
LocalFunction = Callable[[Tensor, Tensor], list[Grids]]


def _cropped(grids: Any, dim: int, start: int, count: int | None) -> Any:
    if not isinstance(grids, Tensor):
        return grids._make(_cropped(grid, dim, start, count) for grid in grids)
    return grids.narrow(dim, start, grids.shape[dim] - start if count is None else count)


def _joined(tiles: Sequence[Any], dim: int) -> Any:
    if not isinstance(tiles[0], Tensor):
        return tiles[0]._make(_joined(field, dim) for field in zip(*tiles, strict=True))
    return torch.cat(list(tiles), dim)


def _needs_gradient(image: Tensor) -> bool:
    return image.requires_grad and torch.is_grad_enabled()


def _pieces(image: Tensor, dim: int, spans: list[tuple[int, int]]) -> Iterator[Tensor]:
    if not _needs_gradient(image):
        yield from (image.narrow(dim, start, stop - start) for start, stop in spans)
        return
    # The gradient of a slice is as large as the whole image. One split avoids one per piece.
    cuts = sorted({edge for span in spans for edge in span})
    parts = image.split([stop - start for start, stop in pairwise(cuts)], dim)
    for start, stop in spans:
        yield torch.cat(parts[cuts.index(start) : cuts.index(stop)], dim)


def tiled(
    function: LocalFunction[Grids], *, strides: list[int], step: int, margin: int, side: int
) -> LocalFunction[Grids]:
    """``function`` again, never called on more than about ``side`` pixels plus margins a side.

    Args:
        function: Maps two images to grids.
        strides: The pixels between each grid's samples.
        step: Tiles start at multiples of this, which every stride divides.
        margin: How many pixels beyond its own a sample depends on.
        side: The largest tile, without its margins.
    """
    margin = -(-margin // step) * step

    def along(dim: int, inner: LocalFunction[Grids]) -> LocalFunction[Grids]:
        def run(test: Tensor, reference: Tensor) -> list[Grids]:
            size = test.shape[dim]
            if size <= side + 2 * margin:
                return inner(test, reference)
            length = -(-size // (-(-size // side) * step)) * step
            starts = range(0, size, length)
            spans = [(max(s - margin, 0), min(s + length + margin, size)) for s in starts]
            pieces = zip(_pieces(test, dim, spans), _pieces(reference, dim, spans), strict=True)
            kept = []
            for start, (first, _), piece in zip(starts, spans, pieces, strict=True):
                grids = []
                for grid, stride in zip(inner(*piece), strides, strict=True):
                    count = None if start == starts[-1] else length // stride
                    grids.append(_cropped(grid, dim, (start - first) // stride, count))
                kept.append(grids)
            return [_joined(grids, dim) for grids in zip(*kept, strict=True)]

        return run

    def recomputed(test: Tensor, reference: Tensor) -> list[Grids]:
        return checkpoint(function, test, reference, use_reentrant=False, preserve_rng_state=False)

    def run(test: Tensor, reference: Tensor) -> list[Grids]:
        # The backward pass computes each tile again, so that only one tile's graph is ever held.
        # torch.func does not allow that.
        is_cut = max(test.shape[-2:]) > side + 2 * margin
        is_recomputed = is_cut and _needs_gradient(test) and not is_transformed()
        each = recomputed if is_recomputed else function
        return along(-2, along(-1, each))(test, reference)

    return run
