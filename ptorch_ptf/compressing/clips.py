"""From one clip's file to its encode."""

import tempfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ptorch_ptf._core.atomic import move_into_place, scratch_beside
from ptorch_ptf.codecs.comparator import Limits
from ptorch_ptf.codecs.matrices import video_matrices
from ptorch_ptf.codecs.video.encoders import ENCODERS, PRESETS
from ptorch_ptf.codecs.video.transcoding import CONTAINERS, Encoding
from ptorch_ptf.compressing.compressor import UPDATE_ADVICE, Current, keep_time
from ptorch_ptf.compressing.crf_search import CrfSearch, Step
from ptorch_ptf.compressing.plan import Rules, Task
from ptorch_ptf.compressing.record import Record
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.io.inputs import as_file, size_of
from ptorch_ptf.io.outputs import check_new
from ptorch_ptf.io.video.clip import Clip
from ptorch_ptf.io.video.sequences import is_sequence, numbered_files
from ptorch_ptf.io.video.sniffing import is_clip, is_image_or_clip, is_picture
from ptorch_ptf.scoring.pipeline import Scorer
from ptorch_ptf.scoring.rows import Row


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


def _size_of(source: str) -> int:
    files = numbered_files(source).values() if is_sequence(source) else [source]
    return sum(map(size_of, files))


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
            search = CrfSearch(
                str(task.source), source, job, clip.duration, self.limits, self.scorer
            )
            trial = yield from search.run(self.workers)
            before, after, notes = _size_of(source), scratch.stat().st_size, trial.notes
            if after > before:
                notes.append(
                    f"It grew from {before} to {after} bytes. Keep the input, or allow more loss."
                )
            self._check_output(task)  # It may have appeared meanwhile.
            if Path(source).exists():
                self.record.add(Path(source), scratch, is_met=trial.is_close or trial.excess < 0)
            move_into_place(scratch, task.output)
        return WrittenClip(task, before, after, trial.row, trial.crf, search.encodings, notes)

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
