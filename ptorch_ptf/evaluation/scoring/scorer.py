"""Scoring a few pairs of files, with equal sizes in one batch."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import lru_cache, partial
from threading import Lock
from typing import NamedTuple

import torch
from PIL import Image
from torch import Tensor

from ptorch_ptf.evaluation.scoring.pairs import Pair
from ptorch_ptf.evaluation.scoring.rows import Row
from ptorch_ptf.files import load
from ptorch_ptf.io.colour.spaces import Display, for_showing
from ptorch_ptf.io.draw import damage_map
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.sources import size_of
from ptorch_ptf.judging.views import Showing, View, mean_square, views
from ptorch_ptf.metric import compare, difference_map
from ptorch_ptf.models.registry import resolve
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.pooling import FOVEA

# Pixels that may wait for a batch. A CPU gains nothing once a batch outgrows its cache.
_HOST_BATCH, _ACCELERATOR_BATCH = 2**19, 2**23
_PLATEAU = 0.99  # Regions within this factor of the peak count as equal to it.
_MPS_LOCK = Lock()
_FAILURES = (ValueError, OSError, MemoryError, torch.OutOfMemoryError)


def check_sizes(pair: Pair, test: Picture, reference: Picture) -> None:
    """Refuse a pair whose pictures differ in size."""
    if test.colour.shape[1:] != reference.colour.shape[1:]:
        sizes = [f"{p.colour.shape[2]}x{p.colour.shape[1]}" for p in (test, reference)]
        raise ValueError(
            f"{pair.test} is {sizes[0]} but {pair.reference} is {sizes[1]}. "
            "Crop or resize them to one size."
        )


class Illustration(NamedTuple):
    """A pair's worst view in sRGB, the row and column of its peak, and the map of its damage."""

    view: View
    worst: tuple[int, int]
    picture: Image.Image


@dataclass(frozen=True)
class Scorer:
    """Turns pairs into rows. Safe to share between threads.

    ``viewing`` is for pairs of SDR files, and ``hdr`` for any other.
    """

    model: str
    viewing: Viewing
    device: torch.device
    max_megapixels: float
    hdr: Display = field(default_factory=Display)

    def _row(
        self,
        pair: Pair,
        viewing: Viewing,
        readings: Sequence[float] = (),
        note: str = "",
        error: str = "",
    ) -> Row:
        rounded = [None] * 5 if error else [float(f"{value:.6g}") for value in readings]
        conditions = (repr(resolve(self.model)), viewing.ppd, viewing.peak_luminance)
        remarks = (note, error, viewing.color_space)
        return Row._make([pair.reference, pair.test, *rounded, *conditions, *remarks])

    def _showing(self, pair: Pair, test: Picture, reference: Picture) -> Showing:
        hdr = self.hdr if resolve(self.model).any_color_space else None
        check_sizes(pair, test, reference)
        return views(test, reference, self.viewing, hdr)

    def _turn(self) -> AbstractContextManager[object]:
        """Threads take turns on MPS, where two at once can kill the process."""
        return _MPS_LOCK if self.device.type == "mps" else nullcontext()

    def _reader(self) -> Callable[[str], Picture]:
        # Two entries keep a reference while its tests pass by.
        return lru_cache(maxsize=2)(partial(load, max_megapixels=self.max_megapixels))

    def _readings(self, batch: list[View], viewing: Viewing) -> list[list[float]]:
        """Distortion, peak, probability and mean square error of views of one shape."""
        stacked = (
            torch.stack(images) if len(batch) > 1 else images[0][None]
            for images in zip(*batch, strict=True)
        )
        with self._turn():
            images = (each.to(self.device) for each in stacked)
            result = compare(*images, model=self.model, viewing=viewing)
            readings = torch.stack([result.distortion, result.peak, result.probability], 1).tolist()
        return [[*row, mean_square(*view)] for row, view in zip(readings, batch, strict=True)]

    @torch.inference_mode()
    def rows(self, pairs: Sequence[Pair]) -> list[Row]:
        """A row for each pair. A pair that fails has its cause in its row."""
        read = self._reader()
        errors = {index: pair.problem for index, pair in enumerate(pairs) if pair.problem}
        readings: dict[int, list[list[float]]] = defaultdict(list)
        extras: dict[int, tuple[float, str, Viewing]] = {}
        waiting: dict[tuple[Viewing, object], list[tuple[int, View]]] = defaultdict(list)
        limit = _HOST_BATCH if self.device.type == "cpu" else _ACCELERATOR_BATCH

        def flush() -> None:
            while waiting:
                (viewing, _), members = waiting.popitem()
                indices, batch = zip(*members, strict=True)
                try:
                    found = self._readings(list(batch), viewing)
                    for index, values in zip(indices, found, strict=True):
                        readings[index].append(values)
                except (*_FAILURES, RuntimeError) as error:
                    errors.update({i: f"Cannot score {pairs[i].test}: {error}" for i in indices})

        for index, pair in enumerate(pairs):
            if index in errors:
                continue
            try:
                reference = read(pair.reference)
                shown, viewing, note = self._showing(pair, read(pair.test), reference)
                size = size_of(pair.test) if pair.size is None else pair.size
            except _FAILURES as error:
                errors[index] = str(error) or f"{pair.test} does not fit in memory."
                continue
            pixels = reference.colour[0].numel()
            extras[index] = (8 * size / pixels, note, viewing)
            for view in shown:
                held = sum(v.test[0].numel() for batch in waiting.values() for _, v in batch)
                if held + pixels > limit:
                    flush()
                kind = view.test.shape, view.test.dtype, view.reference.dtype
                waiting[viewing, kind].append((index, view))
        flush()

        rows = []
        for index, pair in enumerate(pairs):
            if index in errors:
                rows.append(self._row(pair, self.viewing, error=errors[index]))
                continue
            *worst, square = map(max, zip(*readings[index], strict=True))
            psnr = -10 * math.log10(square) if square else math.inf
            rate, note, viewing = extras[index]
            rows.append(self._row(pair, viewing, [*worst, psnr, rate], note))
        return rows

    @torch.inference_mode()
    def illustrate(self, pair: Pair) -> Illustration:
        """Draw the difference map of a pair that can be scored."""
        read = self._reader()
        shown, viewing, _ = self._showing(pair, read(pair.test), read(pair.reference))
        with self._turn():
            return self._illustration(shown, viewing)

    def _illustration(self, shown: list[View], viewing: Viewing) -> Illustration:
        results = [
            compare(*(x.to(self.device) for x in view), model=self.model, viewing=viewing)
            for view in shown
        ]
        view, result = max(zip(shown, results, strict=True), key=lambda both: float(both[1].peak))
        images = (x.to(self.device) for x in view)
        difference = difference_map(*images, model=self.model, viewing=viewing)[0, 0].cpu()
        worst = _middle_of_peak(result.visibility_map()[0, 0].cpu())
        view = View(*(for_showing(image, viewing) for image in view))
        picture = damage_map(
            difference,
            view.reference,
            worst=worst,
            side=FOVEA * self.viewing.ppd,
            caption=f"peak {float(result.peak):.2f} JND (box), {result.model} at {result.viewing}",
        )
        return Illustration(view, worst, picture)


def _middle_of_peak(visibility: Tensor) -> tuple[int, int]:
    """Every region that holds a small fault is equally bad. Find the one that centres it."""
    is_high = visibility >= _PLATEAU * visibility.max()
    row, column = divmod(int(visibility.argmax()), visibility.shape[1])

    def middle(line: Tensor, inside: int) -> int:
        before, after = (int(x.cumprod(0).sum()) for x in (line[:inside].flip(0), line[inside:]))
        return inside + (after - before) // 2

    row = middle(is_high[:, column], row)
    return row, middle(is_high[row], column)
