"""Image pairs reduced to a weighted sample of their cells, from which any parameters can be scored.

No fitted parameter acts before a band's cells are measured, so each pair is measured once. The
cells are drawn by importance, and weighted so that their sums estimate those of all cells. For the
peak they come from the foveal regions that are worst for the starting values. The error that the
estimate has at those values is then taken off for all others.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor
from torch.func import grad_and_value, vmap
from torch.nn import functional as F

from ptorch_ptf._core.grids import block_means, crop_to_image
from ptorch_ptf.engine.evaluator import Evaluator, SampledMap, get_evaluator
from ptorch_ptf.models.pyramid import PyramidModel
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.cells import ErrorCells, ReferenceCells
from ptorch_ptf.vision.pooling import foveal_mean

ScoreName = Literal["distortion", "peak"]

UNSAMPLED = ("beta", "dark_light", "acuity")
"""The cells are measured and drawn with these options, so samples cannot serve to fit them."""

_BATCH = 128
_CELLS = {"distortion": 128, "peak": 64}  # For each band.
# A region counts by this power of its share of the peak, since other values may make it the worst.
_RIVALRY, _LEAST_RIVAL = 16, 0.02
# The chance of drawing a cell mixes its weight times these powers of its squared error.
_IMPORTANCE = {"distortion": (0, 0.75, 1.5), "peak": (0, 1, 2)}


class Case(NamedTuple):
    """A ``(C, H, W)`` test and its reference."""

    test: Tensor
    reference: Tensor
    viewing: Viewing


class Sample(NamedTuple):
    """A pair's ``(bands, planes, 1, cells)`` statistics, its viewing distance, and an offset."""

    cells: Tensor
    ppd: float
    offset: float  # Added to the log of the score.


def _draw(cells: Tensor, weights: Tensor, visibility: Tensor, score: ScoreName) -> Tensor:
    """Systematic importance sampling of ``(planes, n)`` cells, with the new weights appended."""
    count, order = _CELLS[score], visibility.argsort()
    order = order[weights[order] > 0]
    if len(order) <= count:
        kept = torch.cat([cells[:, order], weights[order][None]])
        filler = torch.cat([kept[:-1, :1], torch.zeros(1, 1)]).expand(-1, count - len(order))
        return torch.cat([kept, filler], 1)
    terms = (weights[order] * (visibility[order].double() + 1e-30) ** n for n in _IMPORTANCE[score])
    chances = torch.stack([term / term.sum() for term in terms]).mean(0)
    drawn = torch.searchsorted(chances.cumsum(0), (torch.arange(count).double() + 0.5) / count)
    chosen = order[drawn]
    return torch.cat([cells[:, chosen], (weights[chosen] / chances[drawn] / count).float()[None]])


def _worst_regions(evaluator: Evaluator, errors: list[Any], visibility: SampledMap) -> list[Tensor]:
    """For each band, its cells' shares of the foveal regions in which the map is highest."""
    grid, step = visibility
    rivals = (grid[0] / grid.max()) ** _RIVALRY
    rivals = torch.where(rivals > _LEAST_RIVAL, rivals, 0)
    region, shares = foveal_mean(rivals / rivals.sum(), evaluator.viewing.ppd / step), []
    for band, stride in zip(errors, evaluator.sampling.strides, strict=True):
        height, breadth = (side * stride // step for side in band.visibility.shape[2:])
        padded = F.pad(region, (0, breadth - grid.shape[3], 0, height - grid.shape[2]))
        shares.append(block_means(padded, stride // step) * (stride // step) ** 2)
    return shares


@torch.no_grad()
def measure(
    cases: Iterable[Case], scores: Iterable[ScoreName], model: PyramidModel[Any]
) -> dict[ScoreName, list[Sample]]:
    """Sample each case for each score. Consecutive cases may share one reference tensor."""
    samples: dict[ScoreName, list[Sample]] = {score: [] for score in scores}
    last = None
    for test, reference, viewing in cases:
        evaluator = get_evaluator(model, viewing)
        context = evaluator.context(test)
        if reference is not last:
            last, analysed = reference, model.analyse(reference.expand(1, 3, -1, -1), context)
        measured = model.measure(test.expand(1, 3, -1, -1), analysed, context)
        cells, errors = [], []
        for index, stride in enumerate(evaluator.sampling.strides):
            planes = torch.cat([*analysed.cells[index], *measured[index]], 1)
            planes = crop_to_image(planes, stride, test.shape)
            cells.append(planes[0].flatten(1))
            table = context.band_tables(index, channels=3)
            errors.append(model.weigh(*_parted(planes), table))
        exact = evaluator.pool(errors, with_terms="peak" in samples)
        for score, found in samples.items():
            if score == "peak":
                visibility = evaluator.visibility(exact.terms, test.shape)
                value = visibility.grid.max()
                weights = _worst_regions(evaluator, errors, visibility)
            else:
                value = exact.distortion
                weights = [torch.full_like(band[0], 1 / band.shape[1]) for band in cells]
            drawn = torch.stack(
                [
                    _draw(band, weight.flatten(), _importance(model, error, score), score)
                    for band, weight, error in zip(cells, weights, errors, strict=True)
                ]
            )[:, :, None]
            offset = value.log() - log_score(model, score, drawn, viewing.ppd)
            found.append(Sample(drawn, viewing.ppd, offset.item()))
    return samples


def _importance(model: PyramidModel[Any], error: Any, score: ScoreName) -> Tensor:
    """A squared error for each cell, after the masking that the score applies."""
    if score == "distortion" and hasattr(model, "cell_exponent"):
        return error.weighted_error.flatten() ** (1 / model.cell_exponent)
    return error.visibility.flatten()


def _parted(planes: Tensor) -> tuple[ReferenceCells, ErrorCells]:
    parts, count = planes.split(3, 1), len(ReferenceCells._fields)
    return ReferenceCells(*parts[:count]), ErrorCells(*parts[count:])


def log_score(model: PyramidModel[Any], score: ScoreName, cells: Tensor, ppd: float) -> Tensor:
    """The log of the score of a sample's cells. The parameters may be tensors."""
    tables = {name: table.float() for name, table in model.tables(Viewing(ppd=ppd)).items()}
    error, weights = model.weigh(*_parted(cells[:, :-1]), tables), cells[:, -1:]
    if score == "peak":
        return (weights * error.visibility ** (model.beta / 2)).sum().log() / model.beta
    weights = weights / weights.sum(-1, keepdim=True)
    return model.pool(type(error)(*((weights * plane).sum((1, 2, 3)) for plane in error))).log()


class SampleBatches:
    """Samples, each with the name of its score, grouped so that many are scored at once."""

    def __init__(self, samples: Sequence[tuple[ScoreName, Sample]]) -> None:
        self._samples = [sample for _, sample in samples]
        self._offsets = torch.tensor([sample.offset for sample in self._samples])
        self._alike: dict[tuple[ScoreName, float], list[int]] = defaultdict(list)
        for index, (score, sample) in enumerate(samples):
            self._alike[score, sample.ppd].append(index)

    def linearised(
        self, model_at: Callable[[Tensor], PyramidModel[Any]], point: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The log scores by the model at a point, and the gradient of each."""

        def score_of(point: Tensor, cells: Tensor, *, score: ScoreName, ppd: float) -> Tensor:
            return log_score(model_at(point), score, cells, ppd)

        logs, slopes = torch.empty(len(self._samples)), torch.empty(len(self._samples), len(point))
        for (score, ppd), members in self._alike.items():
            each = vmap(grad_and_value(partial(score_of, score=score, ppd=ppd)), (None, 0))
            for start in range(0, len(members), _BATCH):
                batch = members[start : start + _BATCH]
                cells = torch.stack([self._samples[index].cells for index in batch])
                slopes[batch], logs[batch] = each(point, cells)
        return logs + self._offsets, slopes
