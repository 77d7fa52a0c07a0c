"""From one clip to its encode: search the constant rate factor, encode, and score the result."""

import math
import tempfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ptorch_ptf._core.atomic import move_into_place, scratch_beside
from ptorch_ptf._core.isolation import Crashed, isolated_items
from ptorch_ptf.codecs.comparator import Limits
from ptorch_ptf.codecs.matrices import video_matrices
from ptorch_ptf.codecs.root_finder import RootFinder
from ptorch_ptf.codecs.video.encoders import ENCODERS, PRESETS
from ptorch_ptf.codecs.video.transcoding import CONTAINERS, Encoding, transcode
from ptorch_ptf.compressing.compressor import UPDATE_ADVICE, Current, keep_time
from ptorch_ptf.compressing.plan import Rules, Task
from ptorch_ptf.compressing.record import Record
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.io.inputs import as_file, size_of
from ptorch_ptf.io.outputs import check_new
from ptorch_ptf.io.stored import Unreadable
from ptorch_ptf.io.video.clip import Clip
from ptorch_ptf.io.video.selection import Selection
from ptorch_ptf.io.video.sniffing import is_clip, is_image_or_clip, is_picture
from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.scoring.pipeline import Progress, Scorer
from ptorch_ptf.scoring.rows import Row

TOLERANCE = 0.05  # A finished file is within this share of its limit, or it has a warning.
_AIM, _CLOSE = 0.985, 0.03  # The search aims just below a limit, and ends within this share of it.
_SLOPE, _CRF_RANGE = 0.075, (1.0, 51.0)  # The slope is that of a log score against the factor.
_TRIALS = 8
# A longer clip is searched on so many samples of so many seconds each.
_LONG, _SAMPLES, _SAMPLE_LENGTH = 20.0, 10, 0.8
_SAMPLE_LEAD = 0.2  # The seconds before a sample, which take its key frame and are not scored.
_TRUSTED = 0.2  # From samples whose log score is off by less, the slope leads to the factor.


class Step(NamedTuple):
    """What is being done to a clip, and the share of it that is done."""

    task: Task
    activity: str
    share: float


class WrittenClip(NamedTuple):
    """A finished task, its sizes in bytes, its scores, its factor and encodings, and its losses."""

    task: Task
    before: int
    after: int
    row: Row
    crf: float
    encodings: int
    notes: list[str]


def _check_name(source: Path, output: Path) -> None:
    if output.suffix.lower() not in CONTAINERS:
        raise ValueError(f"{output} cannot hold a clip. End it in {', '.join(CONTAINERS)}.")


RULES = Rules(lambda x: is_image_or_clip(x) and not is_picture(x), lambda _: [".mp4"], _check_name)


def _excess(row: Row, limits: Limits) -> float:
    """The log of the higher of the two scores' shares of their limits."""
    pairs = zip((row.peak, row.distortion), limits, strict=True)
    return math.log(max(1e-3, *((score or 0) / limit for score, limit in pairs if limit)))


def _samples(duration: float) -> Selection:
    """They lie evenly, and the first begins with the clip, because that is where time starts."""
    every = (duration - 2 * _SAMPLE_LENGTH) / (_SAMPLES - 0.5)
    stop = _SAMPLE_LEAD + (_SAMPLES - 1) * every + _SAMPLE_LENGTH
    return Selection(_SAMPLE_LEAD, stop, every, _SAMPLE_LENGTH, _SAMPLE_LEAD)


class _Trial(NamedTuple):
    crf: float
    row: Row
    excess: float
    notes: list[str]

    @property
    def is_close(self) -> bool:
        return abs(math.expm1(self.excess)) <= TOLERANCE


@dataclass(frozen=True, kw_only=True)
class ClipCompressor:
    """Does the tasks that are clips. ``scorer`` measures them with so many ``workers``."""

    codec: str
    effort: str
    limits: Limits
    scorer: Scorer
    workers: int
    record: Record
    force: bool
    update: bool
    keep_time: bool

    def _try(
        self, task: Task, source: str, job: Encoding, duration: float
    ) -> Generator[Step, None, _Trial]:
        """Encode, and score what was written."""
        notes, what = [], "samples" if job.samples else "the clip"
        try:
            for event in isolated_items(transcode, job):
                if isinstance(event, str):
                    notes.append(event)
                else:
                    yield Step(task, f"encoding {what} at CRF {job.crf:.1f}", event / duration)
        except (Crashed, Unreadable, ValueError) as error:
            raise ValueError(f"Cannot compress {task.source}: {str(error).rstrip('.')}.") from error
        conditions = self.scorer.conditions._replace(selection=job.samples or Selection())
        scorer = replace(self.scorer, conditions=conditions)
        for found in scorer.events([Pair(source, job.output)], self.workers):
            if isinstance(found, Progress):
                yield Step(task, f"scoring {what}", found.done / (found.total or math.inf))
            elif (row := found.row).error:
                raise ValueError(f"Cannot check the encode of {task.source}. {row.error}")
        return _Trial(job.crf, row, _excess(row, self.limits), notes)

    def _search(
        self, task: Task, source: str, job: Encoding, duration: float
    ) -> Generator[Step, None, tuple[_Trial, int]]:
        """The encoding that is left in the output, and the number of all encodings."""
        level = self.limits.level / Limits(distortion=1).level
        finder = RootFinder(
            ENCODERS[self.codec].usual_crf + math.log(level) / _SLOPE, _SLOPE, _CRF_RANGE
        )
        samples, trials = _samples(duration) if duration > _LONG else None, list[_Trial]()
        while len(trials) < _TRIALS:
            trial = yield from self._try(
                task, source, job._replace(crf=finder.x, samples=samples), duration
            )
            trials.append(trial)
            if samples is None and -_CLOSE <= trial.excess <= 0:
                return trial, len(trials)
            if not finder.step(trial.excess - math.log(_AIM)) or (
                samples and abs(trial.excess) < _TRUSTED
            ):
                break
        if samples is None:  # One within the tolerance, and if possible one that keeps the limits.
            best = min(trials, key=lambda x: (not x.is_close, x.excess > 0, abs(x.excess)))
            if best is trials[-1]:
                return best, len(trials)
            crf = best.crf
        else:
            crf = min(
                max(trial.crf - (trial.excess - math.log(_AIM)) / _SLOPE, _CRF_RANGE[0]),
                _CRF_RANGE[1],
            )
        return (yield from self._try(task, source, job._replace(crf=crf), duration)), len(
            trials
        ) + 1

    def _miss(self, trial: _Trial, duration: float) -> list[str]:
        if trial.is_close:
            return []
        if trial.crf in _CRF_RANGE:
            end = "finest" if trial.excess > 0 else "coarsest"
            why = f"CRF {trial.crf:g} is the encoder's {end} setting"
        elif duration > _LONG:
            why = "the samples on which the CRF was chosen differ from the whole clip"
        else:
            why = "no CRF that was tried came closer"
        side = "above" if trial.excess > 0 else "below"
        return [f"It is {abs(math.expm1(trial.excess)):.0%} {side} a {self.limits}, because {why}."]

    def _compress(self, task: Task, source: str) -> Generator[Step, None, WrittenClip]:
        conditions = self.scorer.conditions
        with ExitStack() as closer:
            if not is_clip(source, conditions.assumed):
                raise ValueError(f"{task.source} is no clip. Write a picture as .jpg or .avif.")
            clip = Clip(source, self.scorer.max_megapixels, closer, conditions.assumed)
            if clip.opening is None or clip.duration is None:
                raise ValueError(f"{task.source} is an animated image. Convert it to video first.")
            lists = Path(closer.enter_context(tempfile.TemporaryDirectory()), "lists.txt")
            matrices = video_matrices(get_evaluator(self.scorer.model, conditions.viewing))
            lists.write_text(ENCODERS[self.codec].lists(matrices))
            scratch = closer.enter_context(scratch_beside(task.output))
            given = clip.opening, clip.description._replace(tags=clip.stated.tags), clip.frame_rate
            written = str(lists), str(scratch), CONTAINERS[task.output.suffix.lower()]
            job = Encoding(*given, self.codec, PRESETS[self.effort], *written)
            trial, count = yield from self._search(task, source, job, clip.duration)
            before = (
                size_of(source)
                if Path(source).exists()
                else round(clip.bit_rate(0, math.inf) * clip.duration / 8)
            )
            notes, after = trial.notes + self._miss(trial, clip.duration), scratch.stat().st_size
            if after > before:
                notes.append(
                    f"It grew from {before} to {after} bytes. Keep the input, or allow more loss."
                )
            self._check_output(task)  # It may have appeared meanwhile.
            if Path(source).exists():
                self.record.add(Path(source), scratch, is_met=trial.is_close or trial.excess < 0)
            move_into_place(scratch, task.output)
        return WrittenClip(task, before, after, trial.row, trial.crf, count, notes)

    def _check_output(self, task: Task) -> None:
        check_new(task.output, force=self.force or self.update, advice=UPDATE_ADVICE)

    def is_output(self, source: Path, output: Path) -> bool:
        """Whether a file among the inputs is what these settings made of another."""
        return self.record.is_current(source, output, may_miss=True)

    def events(self, task: Task) -> Iterator[Step | WrittenClip | Current]:
        """A task's progress, and last what became of it."""
        self._check_output(task)
        source = as_file(str(task.source))
        outcome: WrittenClip | Current = Current(task)
        may_skip = self.update and not self.force and Path(source).exists()
        if not (may_skip and self.record.is_current(Path(source), task.output)):
            outcome = yield from self._compress(task, source)
        if self.keep_time:
            keep_time(task)
        yield outcome
