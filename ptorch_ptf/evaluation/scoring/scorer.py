"""Scoring a few pairs of files, with equal sizes in one batch."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, field
from functools import lru_cache, partial
from threading import Lock
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from ptorch_ptf._core.failures import described
from ptorch_ptf._observer import get_observer
from ptorch_ptf._watching import get_video_observer
from ptorch_ptf.evaluation.scoring.clips import ClipScore
from ptorch_ptf.evaluation.scoring.illustration import Illustration, illustrate
from ptorch_ptf.evaluation.scoring.pairs import Pair
from ptorch_ptf.evaluation.scoring.psnr import psnr, squared_error
from ptorch_ptf.evaluation.scoring.rows import FrameReadings, Row, rounded
from ptorch_ptf.files import load
from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.scaling import enlarged
from ptorch_ptf.io.sources import is_stream, size_of
from ptorch_ptf.io.video.sniffing import is_clip
from ptorch_ptf.judging.clips import Clip, ClipPair
from ptorch_ptf.judging.views import Showing, View, check_sizes, views
from ptorch_ptf.metric import compare_with_terms
from ptorch_ptf.models.registry import resolve, resolve_for_video
from ptorch_ptf.viewing import Viewing

# Pixels that may wait for a batch. A CPU gains nothing once a batch outgrows its cache.
_HOST_BATCH, _ACCELERATOR_BATCH = 2**19, 2**23
_MPS_LOCK = Lock()


class Scored(NamedTuple):
    """A pair's row and, unless it failed, the means to draw it and any frames' readings."""

    row: Row
    illustrate: Callable[[], Illustration] | None = None
    series: Sequence[FrameReadings] = ()


OnFrame = Callable[[Pair, int, int | None], None]
"""It is told of a clip how many frames are done, and of how many if that is known."""


class _Opened(NamedTuple):
    """A pair that is ready to be scored, and its bits per pixel."""

    showing: Showing
    rate: float


class _Measured(NamedTuple):
    """A view with its distortion, peak, probability and mean square error, and its terms."""

    view: View
    readings: list[float]
    terms: list[Tensor]


@dataclass(frozen=True)
class Scorer:
    """Turns pairs into rows. Safe to share between threads.

    ``viewing`` is for pairs of SDR files, and ``hdr`` for any other. With ``may_scale``, a smaller
    test is enlarged.
    """

    model: str
    viewing: Viewing
    device: torch.device
    max_megapixels: float
    hdr: Display = field(default_factory=Display)
    may_scale: bool = field(default=False, repr=False)

    def _row(
        self,
        pair: Pair,
        viewing: Viewing,
        readings: Sequence[float] = (),
        note: str = "",
        error: str = "",
    ) -> Row:
        numbers = [rounded(each) for each in readings] if readings else (None,) * 5
        conditions = (repr(resolve(self.model)), viewing.ppd, viewing.peak_luminance)
        remarks = (note, error, viewing.color_space)
        return Row(*cast(Any, [pair.reference, pair.test, *numbers, *conditions, *remarks]))

    def _showing(self, pair: Pair, test: Picture, reference: Picture) -> Showing:
        hdr = self.hdr if resolve(self.model).any_color_space else None
        size, names = tuple(reference.colour.shape[1:]), (pair.test, pair.reference)
        scaling = check_sizes(names, test.colour.shape[1:], size, may_scale=self.may_scale)
        showing = views(enlarged(test, size) if scaling else test, reference, self.viewing, hdr)
        return showing._replace(note=f"{scaling} {showing.note}".strip())

    def _turn(self) -> AbstractContextManager[object]:
        """Threads take turns on MPS, where two at once can kill the process."""
        return _MPS_LOCK if self.device.type == "mps" else nullcontext()

    def _reader(self) -> Callable[[str], Picture]:
        # Two entries keep a reference while its tests pass by.
        return lru_cache(maxsize=2)(partial(load, max_megapixels=self.max_megapixels))

    def _open(self, pair: Pair, read: Callable[[str], Picture]) -> _Opened | str:
        """The pair as it is shown, or why it cannot be."""
        if pair.problem:
            return pair.problem
        try:
            reference = read(pair.reference)
            showing = self._showing(pair, read(pair.test), reference)
            size = size_of(pair.test) if pair.size is None else pair.size
        except Exception as error:  # Whatever one file brings about, the others go on.
            return described(error, f"Cannot score {pair.test} against {pair.reference}")
        return _Opened(showing, 8 * size / reference.colour[0].numel())

    @torch.inference_mode()
    def _measure(self, batch: Sequence[View], viewing: Viewing) -> list[_Measured]:
        """Score views of one shape."""
        stacked = (
            torch.stack(images) if len(batch) > 1 else images[0][None]
            for images in zip(*batch, strict=True)
        )
        with self._turn():
            test, reference = (each.to(self.device) for each in stacked)
            result, terms = compare_with_terms(get_observer(self.model, viewing), test, reference)
            readings = torch.stack([result.distortion, result.peak, result.probability], 1).tolist()
        return [
            _Measured(view, [*row, squared_error(view)], [term[at : at + 1] for term in terms])
            for at, (view, row) in enumerate(zip(batch, readings, strict=True))
        ]

    @torch.inference_mode()
    def _illustration(self, measured: _Measured, viewing: Viewing) -> Illustration:
        (view, _, terms), observer = measured, get_observer(self.model, viewing)
        size = view.test.shape[1:]
        with self._turn():
            test, reference = (image[None].to(self.device) for image in view)
            difference = observer.difference(terms, test, reference)[0, 0].cpu()
            visibility = observer.visibility(terms, size).at_pixels(size)[0, 0].cpu()
        return illustrate(view, visibility, difference, observer)

    def _scored(self, pair: Pair, opened: _Opened, measured: list[_Measured]) -> Scored:
        (_, viewing, note), rate = opened
        *worst, square = map(max, zip(*(each.readings for each in measured), strict=True))
        shown = max(measured, key=lambda each: each.readings[1])
        row = self._row(pair, viewing, [*worst, psnr(square), rate], note)
        return Scored(row, partial(self._illustration, shown, viewing))

    def _batch(self, waiting: list[tuple[Pair, _Opened | str]]) -> Iterator[Scored]:
        kinds: dict[tuple[Viewing, object], list[tuple[int, View]]] = defaultdict(list)
        errors, measured = {}, defaultdict(list)
        for index, (_, opened) in enumerate(waiting):
            if isinstance(opened, str):
                errors[index] = opened
                continue
            for view in opened.showing.views:
                kind = view.test.shape, view.test.dtype, view.reference.dtype
                kinds[opened.showing.viewing, kind].append((index, view))
        for (viewing, _), members in kinds.items():
            indices, batch = zip(*members, strict=True)
            try:
                for index, each in zip(indices, self._measure(batch, viewing), strict=True):
                    measured[index].append(each)
            except Exception as error:
                errors |= {i: f"Cannot score {waiting[i][0].test}: {error}" for i in indices}
        for index, (pair, opened) in enumerate(waiting):
            if isinstance(opened, str) or index in errors:
                yield Scored(self._row(pair, self.viewing, error=errors[index]))
            else:
                yield self._scored(pair, opened, measured[index])

    def _open_clips(self, pair: Pair, closer: ExitStack) -> ClipPair:
        for clip, other in (pair[:2], pair[1::-1]):
            if not is_clip(other):
                load(other, max_megapixels=self.max_megapixels)  # It may be no picture either.
                raise ValueError(
                    f"{clip} is a clip but {other} is a still picture. Give two of a kind."
                )
        test, reference = (Clip(path, self.max_megapixels, closer) for path in pair[1::-1])
        return ClipPair(test, reference, self.viewing, self.hdr, may_scale=self.may_scale)

    def _clip(self, pair: Pair, on_frame: OnFrame) -> Scored:
        model = resolve_for_video(self.model)
        with ExitStack() as closer:
            clips = self._open_clips(pair, closer)
            if clips.seem_unequal() and not any(map(is_stream, pair[:2])):
                clips.check_counts()  # That is quicker than finding out at the end.
                clips = self._open_clips(pair, closer)
            whole = clips.reference.description
            length = whole.length or clips.test.description.length
            score = ClipScore(
                get_video_observer(model, clips.viewing, whole.rate), self.device, self._turn
            )
            score.watch(clips, lambda done: on_frame(pair, done, length))
        numbers: dict[str, Any] = score.fields(clips, pair.size or clips.test.coded_size)
        row = self._row(pair, clips.viewing, note=" ".join([*score.notes(), *clips.notes()]))
        return Scored(row._replace(model=repr(model), **numbers), score.illustration, score.series)

    def _clip_if_any(self, pair: Pair, on_frame: OnFrame) -> Scored | None:
        """A pair's result, unless it is one of still pictures."""
        try:
            if pair.problem or not (is_clip(pair.reference) or is_clip(pair.test)):
                return None
            return self._clip(pair, on_frame)
        except Exception as error:  # Whatever one file brings about, the others go on.
            cause = described(error, f"Cannot score {pair.test} against {pair.reference}")
            return Scored(self._row(pair, self.viewing, error=cause))

    def score(self, pairs: Sequence[Pair], on_frame: OnFrame = lambda *_: None) -> Iterator[Scored]:
        """Each pair's result, in order. A pair that fails has its cause in its row."""
        read, held = self._reader(), 0
        waiting: list[tuple[Pair, _Opened | str]] = []
        limit = _HOST_BATCH if self.device.type == "cpu" else _ACCELERATOR_BATCH
        for pair in pairs:
            if not (clip := self._clip_if_any(pair, on_frame)):
                waiting.append((pair, opened := self._open(pair, read)))
                if isinstance(opened, _Opened):
                    held += sum(view.test[0].numel() for view in opened.showing.views)
            if clip or 2 * held > limit:
                yield from self._batch(waiting)
                yield from filter(None, [clip])
                waiting, held = [], 0
        yield from self._batch(waiting)
