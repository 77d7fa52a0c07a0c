"""The way from a pair of paths to its row: open two sources, align them, and measure each frame."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import NamedTuple

import torch

from ptorch_ptf._core.failures import described
from ptorch_ptf.alignment.clips import AlignedClips, align
from ptorch_ptf.alignment.display import Conditions, DisplayedPair
from ptorch_ptf.alignment.pair import AlignedPair
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.engine.video_stream import get_video_evaluator
from ptorch_ptf.files import load
from ptorch_ptf.io.inputs import size_of
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.source import Source, Still
from ptorch_ptf.io.video.clip import Clip
from ptorch_ptf.io.video.sniffing import is_clip
from ptorch_ptf.models import Model
from ptorch_ptf.models.registry import resolve_for_video
from ptorch_ptf.scoring.bitstreams import LOSSLESS_NOTE
from ptorch_ptf.scoring.further import Metric
from ptorch_ptf.scoring.illustration import Illustration
from ptorch_ptf.scoring.measuring import Measurement, measure_batch
from ptorch_ptf.scoring.measuring_clips import measure_frames
from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.scoring.rows import FrameScores, Row, row_without_scores
from ptorch_ptf.scoring.totals import Totals

# A batch is scored once it has more pixels than this. A CPU gains nothing beyond its cache.
_HOST_BATCH, _ACCELERATOR_BATCH = 2**18, 2**22
_Read = Callable[[str], Picture]


class Progress(NamedTuple):
    """So many frames of a clip are done, of a total that may not be known."""

    pair: Pair
    done: int
    total: int | None


class Scored(NamedTuple):
    """A pair's row and, unless it failed, its frames' scores and the means to draw its damage."""

    row: Row
    frames: Sequence[FrameScores] = ()
    illustrate: Callable[[], Illustration] | None = None


@dataclass
class _Job:
    """A pair on its way. A still waits for its batch in ``shown``."""

    pair: Pair
    error: str
    aligned: AlignedPair = field(init=False)
    totals: Totals = field(init=False)
    shown: list[DisplayedPair] = field(default_factory=list)
    measured: list[Measurement] = field(default_factory=list)


@contextmanager
def _recording_errors(*jobs: _Job) -> Iterator[None]:
    """Whatever one file brings about, the others go on."""
    try:
        yield
    except Exception as error:
        for job in jobs:
            task = f"Cannot score {job.pair.test} against {job.pair.reference}"
            job.error = described(error, task)


@dataclass(frozen=True)
class Scorer:
    """Turns pairs into rows. Safe to share between threads."""

    model: Model
    conditions: Conditions
    device: torch.device
    max_megapixels: float
    metrics: Mapping[str, Metric] = field(default_factory=dict)

    def _source(self, path: str, read: _Read, closer: ExitStack) -> Source:
        if is_clip(path, assumed := self.conditions.assumed):
            return Clip(path, self.max_megapixels, closer, assumed)
        return Still(read(path), path, size_of(path))

    def _align(self, pair: Pair, read: _Read, closer: ExitStack) -> AlignedPair:
        conditions = self.conditions
        if not self.model.any_color_space:
            conditions = conditions._replace(hdr=None)
        reference, test = (self._source(path, read, closer) for path in pair[:2])
        return align(test, reference, conditions)

    def _start(self, job: _Job, read: _Read, clip_threads: int) -> Iterator[Progress]:
        """Open and align a pair. A clip is measured at once, and a still waits for its batch."""
        with _recording_errors(job), ExitStack() as closer:
            aligned = job.aligned = self._align(job.pair, read, closer)
            job.totals = Totals(aligned)
            if not isinstance(aligned, AlignedClips):
                job.shown = aligned.still()
                return
            evaluator = get_video_evaluator(self.model, aligned.viewing, aligned.rate)
            frames, length = (aligned.frames(evaluator.memory), aligned.size), aligned.length
            measurements = measure_frames(
                *frames, evaluator, self.device, self.metrics, clip_threads
            )
            for measurement in closer.enter_context(closing(measurements)):
                job.totals.add([measurement])
                yield Progress(job.pair, len(job.totals.frames), length)

    def _measure_stills(self, jobs: list[_Job]) -> None:
        batches: dict[object, list[tuple[_Job, DisplayedPair]]] = defaultdict(list)
        for job in jobs:
            for shown in job.shown:
                kind = job.aligned.viewing, shown.test.shape, *(image.dtype for image in shown)
                batches[kind].append((job, shown))
        for members in batches.values():
            owners, batch = zip(*members, strict=True)
            with _recording_errors(*owners):
                evaluator = get_evaluator(self.model, owners[0].aligned.viewing)
                measurements = measure_batch(batch, evaluator, self.device, self.metrics)
                for job, measurement in zip(owners, measurements, strict=True):
                    job.measured.append(measurement)
                    if len(job.measured) == len(job.shown):
                        job.totals.add(job.measured)

    def _scored(self, job: _Job) -> Scored:
        with _recording_errors(job):
            if not job.error:
                return Scored(self._row(job), job.totals.frames, job.totals.worst.illustrate)
        row = row_without_scores(job.pair, repr(self.model), self.conditions.viewing)
        return Scored(row._replace(error=job.error))

    def _row(self, job: _Job) -> Row:
        aligned, pair, notes = job.aligned, job.pair, job.aligned.notes()
        if pair.bitstream:
            notes.append(f"The bit rate is that of the {pair.bitstream} file beside the test.")
        elif (
            pair.size is None
            and isinstance(aligned.test, Clip)
            and aligned.test.description.is_lossless
        ):
            notes.append(LOSSLESS_NOTE)
        model = resolve_for_video(self.model) if aligned.is_clip else self.model
        row = row_without_scores(pair, repr(model), aligned.viewing)
        return row._replace(note=" ".join(notes), **job.totals.numbers(pair.size))

    def events(self, pairs: Sequence[Pair], clip_threads: int = 1) -> Iterator[Progress | Scored]:
        """Each pair's result in order, after a clip's progress. A failure's row gives its cause.

        ``clip_threads`` share the frames of a clip. No digit depends on their number.
        """
        # Two entries keep a reference while its tests pass by.
        read = lru_cache(maxsize=2)(partial(load, max_megapixels=self.max_megapixels))
        limit = _HOST_BATCH if self.device.type == "cpu" else _ACCELERATOR_BATCH
        waiting: list[_Job] = []
        for index, pair in enumerate(pairs, 1):
            waiting.append(job := _Job(pair, pair.problem))
            if not pair.problem:
                yield from self._start(job, read, clip_threads)
            pixels = sum(shown.test[0].numel() for each in waiting for shown in each.shown)
            is_clip_done = not job.error and job.aligned.is_clip
            if pixels > limit or is_clip_done or index == len(pairs):
                self._measure_stills(waiting)
                yield from map(self._scored, waiting)
                waiting = []
