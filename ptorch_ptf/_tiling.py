"""Computing a local function of two large images piece by piece."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import torch
from torch import Tensor

LocalFunction = Callable[[Tensor, Tensor], list[Tensor]]


def _pieces(image: Tensor, dim: int, spans: list[tuple[int, int]]) -> Iterator[Tensor]:
    if not (image.requires_grad and torch.is_grad_enabled()):
        yield from (image.narrow(dim, start, stop - start) for start, stop in spans)
        return
    # The gradient of a slice is as large as the whole image. One split avoids one per piece.
    cuts = sorted({edge for span in spans for edge in span})
    parts = image.split([stop - start for start, stop in pairwise(cuts)], dim)
    for start, stop in spans:
        yield torch.cat(parts[cuts.index(start) : cuts.index(stop)], dim)


def tiled(
    function: LocalFunction, *, strides: list[int], step: int, margin: int, side: int
) -> LocalFunction:
    """``function`` again, never called on more than about ``side`` pixels plus margins a side.

    Args:
        function: Maps two images to grids.
        strides: The pixels between each grid's samples.
        step: Tiles start at multiples of this, which every stride divides.
        margin: How many pixels beyond its own a sample depends on.
        side: The largest tile, without its margins.
    """
    margin = -(-margin // step) * step

    def along(dim: int, inner: LocalFunction) -> LocalFunction:
        def run(test: Tensor, reference: Tensor) -> list[Tensor]:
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
                    skip = (start - first) // stride
                    count = grid.shape[dim] - skip if start == starts[-1] else length // stride
                    grids.append(grid.narrow(dim, skip, count))
                kept.append(grids)
            return [torch.cat(grids, dim) for grids in zip(*kept, strict=True)]

        return run

    return along(-2, along(-1, function))
