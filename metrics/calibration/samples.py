"""Image pairs reduced to a weighted sample of their cells, from which any parameters can be scored.

No fitted parameter acts before a band's cells are measured, so each pair is measured once. The
cells are drawn by importance, and weighted so that their sums estimate those of all cells. For the
peak they come from the one foveal region that is worst for the starting values.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf import Viewing
from ptorch_ptf._core.grids import block_means, crop_to_image
from ptorch_ptf._observer import Observer, get_observer
from ptorch_ptf.models.ptf2 import PTF2, BandError
from ptorch_ptf.vision.cells import ErrorCells, ReferenceCells
from ptorch_ptf.vision.pooling import FOVEA

Reading = Literal["distortion", "peak"]

_CELLS = {"distortion": 128, "peak": 48}  # For each band.
# The chance of drawing a cell mixes its weight times these powers of its squared visibility.
_IMPORTANCE = {"distortion": (0, 0.5, 1), "peak": (0, 1, 2)}
_CHANNELS = (1, 3, 3, 3, 3, 3, 1)  # Of ReferenceCells, of ErrorCells, and of the sample's weight.


class Case(NamedTuple):
    """A ``(C, H, W)`` test and its reference."""

    test: Tensor
    reference: Tensor
    viewing: Viewing


class Sample(NamedTuple):
    """A pair's ``(bands, planes, 1, cells)`` statistics, and the pixels per degree."""

    cells: Tensor
    ppd: float


def _draw(cells: Tensor, weights: Tensor, visibility: Tensor, reading: Reading) -> Tensor:
    """Systematic importance sampling of ``(planes, n)`` cells, with the new weights appended."""
    count, order = _CELLS[reading], visibility.argsort()
    order = order[weights[order] > 0]
    if len(order) <= count:
        kept = torch.cat([cells[:, order], weights[order][None]])
        filler = torch.cat([kept[:-1, :1], torch.zeros(1, 1)]).expand(-1, count - len(order))
        return torch.cat([kept, filler], 1)
    terms = (
        weights[order] * (visibility[order].double() + 1e-30) ** n for n in _IMPORTANCE[reading]
    )
    chances = torch.stack([term / term.sum() for term in terms]).mean(0)
    drawn = torch.searchsorted(chances.cumsum(0), (torch.arange(count).double() + 0.5) / count)
    chosen = order[drawn]
    return torch.cat([cells[:, chosen], (weights[chosen] / chances[drawn] / count).float()[None]])


def _worst_region(observer: Observer, errors: list[BandError], size: torch.Size) -> list[Tensor]:
    """For each band, its cells' shares of the foveal region in which the map is highest."""
    grid, step = observer.visibility(observer.pool(errors, with_terms=True).terms, size)
    width = max(FOVEA * observer.viewing.ppd / step, 1)
    rows, columns = (
        (width / 2 + 0.5 - (torch.arange(count) - centre).abs()).clamp(0, 1) / width
        for count, centre in zip(
            grid.shape[2:], divmod(int(grid.argmax()), grid.shape[3]), strict=True
        )
    )
    region, shares = torch.outer(rows, columns)[None], []
    for band, stride in zip(errors, observer.sampling.strides, strict=True):
        height, breadth = (side * stride // step for side in band.visibility.shape[2:])
        padded = F.pad(region, (0, breadth - len(columns), 0, height - len(rows)))
        shares.append(block_means(padded, stride // step) * (stride // step) ** 2)
    return shares


@torch.no_grad()
def measure(
    cases: Iterable[Case], readings: Iterable[Reading], model: PTF2
) -> dict[Reading, list[Sample]]:
    """Sample each case for each reading. Consecutive cases may share one reference tensor."""
    samples: dict[Reading, list[Sample]] = {reading: [] for reading in readings}
    last = None
    for test, reference, viewing in cases:
        observer = get_observer(model, viewing)
        context = observer.context(test)
        if reference is not last:
            last, analysed = reference, model.analyse(reference.expand(1, 3, -1, -1), context)
        measured = model.measure(test.expand(1, 3, -1, -1), analysed, context)
        cells, errors = [], []
        for index, stride in enumerate(observer.sampling.strides):
            planes = torch.cat([*analysed.cells[index], *measured[index]], 1)
            planes = crop_to_image(planes, stride, test.shape)
            cells.append(planes[0].flatten(1))
            table = context.band_tables(index, channels=3)
            errors.append(model.weigh(*_parted(planes), table))
        for reading, found in samples.items():
            if reading == "peak":
                weights = _worst_region(observer, errors, test.shape)
            else:
                weights = [torch.full_like(band[0], 1 / band.shape[1]) for band in cells]
            drawn = [
                _draw(band, weight.flatten(), error.visibility.flatten(), reading)
                for band, weight, error in zip(cells, weights, errors, strict=True)
            ]
            found.append(Sample(torch.stack(drawn)[:, :, None], viewing.ppd))
    return samples


def _parted(planes: Tensor) -> tuple[ReferenceCells, ErrorCells]:
    parts = planes.split(_CHANNELS[:-1], 1)
    return ReferenceCells(*parts[:4]), ErrorCells(*parts[4:])


def log_reading(model: PTF2, reading: Reading, cells: Tensor, ppd: float) -> Tensor:
    """The log of what :func:`ptorch_ptf.compare` would read. The parameters may be tensors."""
    tables = {name: table.float() for name, table in model.tables(Viewing(ppd=ppd)).items()}
    error, weights = model.weigh(*_parted(cells[:, :-1]), tables), cells[:, -1:]
    if reading == "peak":
        return (weights * error.visibility ** (model.beta / 2)).sum().log() / model.beta
    weights = weights / weights.sum(-1, keepdim=True)
    return model.pool(BandError(*((weights * plane).sum((1, 2, 3)) for plane in error))).log()
