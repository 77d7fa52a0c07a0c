"""``ptf score``: from the options to the outputs and the exit code."""

import codecs
import io
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import TextIO, cast

import click

from ptorch_ptf import __version__
from ptorch_ptf._core.atomic import atomic_file, check_writable
from ptorch_ptf._core.devices import pick_device
from ptorch_ptf._core.distributed import World, default_workers, join_world
from ptorch_ptf._core.options import positive
from ptorch_ptf.cli.score_progress import ScoreProgress
from ptorch_ptf.evaluation.report.writer import write_report
from ptorch_ptf.evaluation.scoring.journal import Journal, default_model_of
from ptorch_ptf.evaluation.scoring.maps import Maps
from ptorch_ptf.evaluation.scoring.pairs import Pair, Pairing, from_paths, from_sheet
from ptorch_ptf.evaluation.scoring.rows import WRITERS, printable, write_frames, write_sentences
from ptorch_ptf.evaluation.scoring.run import distribute, unfinished
from ptorch_ptf.evaluation.scoring.scorer import Scorer
from ptorch_ptf.evaluation.scoring.summary import summary
from ptorch_ptf.evaluation.scoring.work import Work, Worst
from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.io.formats.registry import SUFFIXES
from ptorch_ptf.io.outputs import check_distinct
from ptorch_ptf.io.video import sniffing
from ptorch_ptf.models.registry import resolve
from ptorch_ptf.viewing import Viewing

_PATIENCE = timedelta(days=2)  # One process may have a whole film to score.
_STYLES = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl"}


@contextmanager
def _text_file(path: Path | None) -> Iterator[TextIO]:
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the terminal's encoding.
            sys.stdout.reconfigure(errors="backslashreplace")
        yield sys.stdout
        return
    with atomic_file(path) as file:
        yield cast(TextIO, codecs.getwriter("utf-8")(file, "backslashreplace"))


@dataclass(frozen=True)
class ScoreJob:
    """The options of ``ptf score``."""

    reference: Path
    tests: tuple[Path, ...]
    model: str
    ppd: float
    peak_luminance: float
    is_peak_given: bool
    white_luminance: float | None
    max_megapixels: float
    maps: Path | None
    as_json: bool
    style: str | None
    output: Path | None
    report: Path | None
    frames: Path | None
    scale: bool
    fail_above: float | None
    fail_on: str
    device: str
    workers: int | None

    def run(self) -> int:
        """Do this process's part, and return its exit code."""
        if self.as_json and self.style not in (None, "jsonl"):
            raise ValueError(f"--json contradicts --format {self.style}. Keep one.")
        if math.isnan(self.fail_above or 0) or math.isnan(self.max_megapixels):
            raise ValueError("--fail-above and --max-megapixels must be numbers, not nan.")
        viewing = Viewing(ppd=self.ppd, peak_luminance=self._sdr_white)
        white = positive("--white-luminance", self.white_luminance or Display().white)
        hdr = Display(white, self.peak_luminance if self.is_peak_given else None)
        name, device = resolve(self.model).name, pick_device(self.device)
        with join_world(patience=_PATIENCE) as world:
            name = world.broadcast(self._kept_model(name) if world.rank == 0 else name)
            scorer = Scorer(name, viewing, device, self.max_megapixels, hdr, self.scale)
            if world.rank == 0:
                return self._run_rank_zero(scorer, world)
            work = self._work(scorer, world.broadcast(cast(Maps | None, None)))
            list(distribute(work, [], world, self.workers or default_workers()))
            return 0

    @property
    def _sdr_white(self) -> float:
        return self.white_luminance or self.peak_luminance

    @property
    def _progress_file(self) -> Path | None:
        return self.output and self.output.with_name(f"{self.output.name}.partial")

    @property
    def _text_outputs(self) -> list[Path]:
        return [path for path in (self.output, self.report, self.frames) if path is not None]

    def _kept_model(self, name: str) -> str:
        """An unfinished run keeps the model that was the default when it began."""
        kept = default_model_of(self._progress_file) if self.model == "default" else name
        if kept != name:
            click.echo(
                f"{self._progress_file} was begun when the default model was {kept}, so this run "
                f"keeps that. For today's default, add --model {name}.",
                err=True,
            )
        return kept

    def _work(self, scorer: Scorer, maps: Maps | None) -> Work:
        return Work(scorer, maps, for_report=self.report is not None)

    def _plan(self) -> tuple[Pairing, Maps | None]:
        """Find the pairs, and every fault of the outputs, before any time is spent."""
        if self.tests:
            ignored = [self.maps] if self.maps else []
            found = from_paths(self.reference, self.tests, ignore=ignored, with_clips=True)
        else:
            found = Pairing(from_sheet(self.reference))
        pairs = found.pairs
        maps = None if self.maps is None else Maps.plan(self.maps, pairs)
        pictures = [maps.path(pair) for pair in pairs if not pair.problem] if maps else []
        inputs = (path for pair in pairs for path in pair[:2] if path)
        check_distinct([*self._text_outputs, *pictures], [self.reference, *inputs])
        for path in self._text_outputs:
            check_writable(path)
            if path.suffix.lower() in SUFFIXES | sniffing.SUFFIXES:
                raise ValueError(f"{path} is named like an image. For a heat map, use --map.")
        return found, maps

    def _run_rank_zero(self, scorer: Scorer, world: World) -> int:
        (pairs, skipped), maps = self._plan()
        journal = Journal(
            self._progress_file, pairs, repr((__version__, scorer, maps, *["scaled"] * self.scale))
        )
        finished, worst = False, Worst()
        try:
            chunks = unfinished(pairs, journal)
            done = len(pairs) - sum(len(chunk.pairs) for chunk in chunks)
            if done:
                click.echo(f"Resuming: {done} of {len(pairs)} pairs are done.", err=True)
            work = self._work(scorer, world.broadcast(maps))
            with ScoreProgress(len(pairs), done) as progress:
                work.on_frame, workers = progress.on_frame, self.workers or default_workers()
                for start, results in distribute(work, chunks, world, workers):
                    for position, result in enumerate(results, start):
                        worst.add(position, result)
                        progress.on_pair(pairs[position])
                        if result.series:
                            journal.add_series(position, result.series)
                    journal.add(start, [result.row for result in results])
            self._write(pairs, journal, worst, scorer)
            finished = True
            code = self._exit_code(journal)
            if any(test.is_dir() for test in self.tests):
                is_for_people = self._style(len(pairs)) in ("table", None) and not self.output
                lines = summary(zip(pairs, journal, strict=True), skipped)
                click.echo(lines, err=not is_for_people)
            return code
        finally:
            journal.close(finished=finished)

    def _style(self, count: int) -> str | None:
        """The name of the rows' format, or None for a sentence."""
        if self.as_json or self.style:
            return self.style or "jsonl"
        if self.output is not None:
            return _STYLES.get(self.output.suffix.lower(), "table")
        return "table" if count > 1 else None

    def _write(self, pairs: list[Pair], journal: Journal, worst: Worst, scorer: Scorer) -> None:
        style = self._style(len(pairs))
        with _text_file(self.output) as file:
            (WRITERS[style] if style else write_sentences)(journal, file)
            file.flush()
        if self.frames is not None:
            with _text_file(self.frames) as file:
                clips = ((row, journal.series(at)) for at, row in enumerate(journal) if row.frames)
                write_frames(clips, file)
        if self.report is not None:
            with _text_file(self.report) as file:
                write_report(pairs, journal, worst.excerpts(), scorer, file)

    def _exit_code(self, journal: Journal) -> int:
        code = 0
        for row in journal:
            if row.error:
                click.echo(f"Error: {printable(row.error)}", err=True)
                code = 2
            elif self.fail_above is not None and getattr(row, self.fail_on) > self.fail_above:
                reading = f"{self.fail_on} {getattr(row, self.fail_on):g} JND"
                click.echo(
                    f"{printable(row.test)}: {reading} is above {self.fail_above:g}.", err=True
                )
                code = max(code, 1)
        return code
