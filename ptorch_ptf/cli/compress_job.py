"""``ptf compress``: from the options to the printed lines and the exit code."""

import json
import os
import re
import sys
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import click
import torch
from PIL import ImageColor

from ptorch_ptf._core.failures import described
from ptorch_ptf._core.options import positive
from ptorch_ptf._core.progress import progress_bar
from ptorch_ptf._core.text import printable
from ptorch_ptf._core.threads import in_order
from ptorch_ptf.cli.common import say, warn
from ptorch_ptf.codecs.settings import Settings
from ptorch_ptf.compressing.compressor import Compressor, Current, Recipe, Written
from ptorch_ptf.compressing.plan import Plan, Task, codec_for, plan
from ptorch_ptf.compressing.record import Record
from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.io.inputs import STANDARD
from ptorch_ptf.models.module import AnyModel
from ptorch_ptf.viewing import Viewing


def _change(before: int, after: int) -> str:
    return f"was {before} bytes, {after / before - 1:+.1%}"


def _total(counts: Counter[str]) -> str:
    parts = [f"Total of {counts['files']} files: {counts['after']} bytes"]
    if counts["files"]:
        parts.append(_change(counts["before"], counts["after"]))
    names = {"current": "skipped as current", "failed": "failed"}
    names["skipped"] = "skipped as hidden or as no still image"
    return "; ".join(
        [*parts, *(f"{counts[key]} {text}" for key, text in names.items() if counts[key])]
    )


@dataclass(frozen=True)
class CompressJob:
    """The options of ``ptf compress``."""

    sources: tuple[Path, ...]
    output: str
    target: float | None
    max_bytes: int | None
    suffix: str | None
    codec: str | None
    method: str | None
    transform: str | None
    baseline: bool
    metadata: str
    model: AnyModel | None
    ppd: float
    peak_luminance: float
    is_peak_given: bool
    max_megapixels: float
    background: str | None
    max_size: str | None
    keep_time: bool
    update: bool
    workers: int | None
    force: bool
    as_json: bool

    @cached_property
    def _settings(self) -> Settings:
        return Settings(
            codec=codec_for(Path(self.output), self.codec, self.suffix),
            target=self.target,
            max_bytes=self.max_bytes,
            method=self.method,
            transform=self.transform,
            baseline=self.baseline,
            model=self.model,
            viewing=Viewing(ppd=self.ppd, peak_luminance=self.peak_luminance),
            hdr=Display(peak=self.peak_luminance if self.is_peak_given else None),
        )

    def _background_colour(self) -> tuple[int, ...] | None:
        if self.background is None:
            return None
        try:
            colour = ImageColor.getrgb(self.background)[:3]
        except ValueError as error:
            raise ValueError(
                f"--background {self.background} is no colour. Use one such as white or #rrggbb."
            ) from error
        return colour[:1] if len(set(colour)) == 1 else colour

    def _box(self) -> tuple[int, int] | None:
        if self.max_size is None:
            return None
        if not (sides := re.fullmatch(r"([1-9]\d*)[xX]([1-9]\d*)", self.max_size)):
            raise ValueError(
                f"--max-size must be WxH in pixels, as 1600x1200; got {self.max_size}."
            )
        return int(sides[1]), int(sides[2])

    def _prepare(self) -> tuple[Plan, Compressor]:
        """Find every fault of the options before any time is spent."""
        recipe = Recipe(
            settings=self._settings,
            metadata=self.metadata,
            background=self._background_colour(),
            max_size=self._box(),
        )
        if self.update and self.output == STANDARD:
            raise ValueError("--update needs a file to keep current. Name one in place of -.")
        found = plan(
            self.sources,
            Path(self.output),
            self._settings.codec,
            is_chosen=bool(self.codec or self.suffix),
            is_folder=self.output.endswith(("/", os.sep)),
        )
        former = replace(recipe, settings=self._settings.with_former_default())
        return found, Compressor(
            recipe=recipe,
            record=Record(found.folder, str(recipe), is_update=self.update, former=str(former)),
            max_megapixels=positive("--max-megapixels", self.max_megapixels),
            force=self.force,
            update=self.update,
            keep_time=self.keep_time,
        )

    def _outcome(self, compressor: Compressor, task: Task) -> Written | Current | str:
        """What became of a task, or an error's message."""
        if task.problem:
            return task.problem
        try:
            if task.output != Path(self.output):
                task.output.parent.mkdir(parents=True, exist_ok=True)
            return compressor.do(task)
        except BrokenPipeError:
            raise
        except Exception as error:  # Whatever one file brings about, the others go on.
            return described(error, f"Cannot compress {task.source}")

    def run(self) -> int:
        """Compress every image, going on past those that fail, and return the exit code."""
        (tasks, _, skipped, is_tree), compressor = self._prepare()
        # With fewer files than cores, the cores share each file in turn.
        workers = self.workers or (cores if len(tasks) >= (cores := torch.get_num_threads()) else 1)
        work = partial(self._outcome, compressor)
        outcomes = in_order(work, tasks, workers) if workers > 1 else (work(t) for t in tasks)
        counts, hidden = Counter(skipped=skipped), len(tasks) == 1 or not sys.stderr.isatty()
        bar = progress_bar(hidden=hidden, redirect_stdout=sys.stdout.isatty())
        with bar, closing(outcomes):
            for outcome in bar.track(outcomes, len(tasks), description="Compressing"):
                if isinstance(outcome, str):
                    say(f"Error: {outcome}")
                    counts["failed"] += 1
                elif isinstance(outcome, Written):
                    self._report(outcome)
                    counts.update(
                        files=1, before=outcome.before, after=len(outcome.result.file.data)
                    )
                else:
                    counts["current"] += 1
        if is_tree:
            click.echo(_total(counts), err=self.as_json)
        elif counts["current"]:
            click.echo(
                printable(f"{tasks[0].output} is current, and was skipped."), err=self.as_json
            )
        return 2 if counts["failed"] else 0

    def _report(self, written: Written) -> None:
        task, before, area, (file, evaluator, notes), is_kept = written
        size, rate = len(file.data), 8 * len(file.data) / area
        warn(task.source, notes)
        if self.as_json:
            row = {
                "input": str(task.source),
                "output": str(task.output),
                "codec": self._settings.codec,
                "bytes": size,
                "bpp": rate,
                "peak": file.peak,
                "kept": is_kept,
                "model": repr(evaluator.model),
                "ppd": self.ppd,
                "peak_luminance": evaluator.viewing.peak_luminance,
                "input_bytes": before,
                "trials": file.candidates,
            }
            line = json.dumps(row)
        else:
            line = f"{task.output}: {size} bytes, {rate:.3f} bpp, peak {file.peak:.3f} JND"
            kept = ". The input is a JPEG that would only grow"
            if is_kept and self._settings.has_made(file.data):
                kept = ". The input is our own JPEG for this target"
            kept += ", so its bytes are kept"
            kept += "." if size == before else ", apart from metadata."
            line += f" ({evaluator}); {_change(before, size)}"
            line = printable(line + kept if is_kept else line)
        click.echo(line, file=sys.stderr if str(task.output) == STANDARD else sys.stdout)
