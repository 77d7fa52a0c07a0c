"""``ptf compress``: from the options to the files and the exit code."""

import json
import sys
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import click
import torch
from PIL import ImageColor
from torch import Tensor

from ptorch_ptf._core.options import positive
from ptorch_ptf._core.progress import progress_bar
from ptorch_ptf._core.threads import in_order
from ptorch_ptf.cli.common import check_distinct, check_new, warn, write_output
from ptorch_ptf.cli.compress_plan import Task, codec_for, plan
from ptorch_ptf.codecs import registry
from ptorch_ptf.codecs.keeping import better_file
from ptorch_ptf.codecs.original import on_background
from ptorch_ptf.codecs.settings import Compressed, Settings
from ptorch_ptf.evaluation.scoring.rows import printable
from ptorch_ptf.files import load
from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.io.metadata.readers import read_metadata
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.sources import STANDARD, read_bytes
from ptorch_ptf.viewing import Viewing


class _Written(NamedTuple):
    """A finished task: its input's size, its file, and whether it has the input's coefficients."""

    task: Task
    before: int
    area: int
    result: Compressed
    is_kept: bool


def _change(before: int, after: int) -> str:
    return f"was {before} bytes, {after / before - 1:+.1%}"


@dataclass(frozen=True)
class CompressJob:
    """The options of ``ptf compress``."""

    source: Path
    output: Path
    target: float | None
    max_bytes: int | None
    suffix: str | None
    codec: str | None
    method: str | None
    transform: str | None
    baseline: bool
    metadata: str
    model: str | None
    ppd: float
    peak_luminance: float
    is_peak_given: bool
    max_megapixels: float
    background: str | None
    workers: int | None
    force: bool
    as_json: bool

    @cached_property
    def _settings(self) -> Settings:
        return Settings(
            codec=codec_for(self.output, self.codec, self.suffix),
            target=self.target,
            max_bytes=self.max_bytes,
            method=self.method,
            transform=self.transform,
            baseline=self.baseline,
            model=self.model,
            viewing=Viewing(ppd=self.ppd, peak_luminance=self.peak_luminance),
            hdr=Display(peak=self.peak_luminance if self.is_peak_given else None),
        )

    def _background_colour(self) -> Tensor | None:
        """The background as ``(C, 1, 1)``, with one channel if it is grey."""
        if self.background is None:
            return None
        try:
            colour = ImageColor.getrgb(self.background)[:3]
        except ValueError as error:
            raise ValueError(
                f"--background {self.background} is no colour. Use one such as white or #rrggbb."
            ) from error
        return torch.tensor(colour[:1] if len(set(colour)) == 1 else colour).view(-1, 1, 1) / 255

    def run(self) -> int:
        """Compress every image, going on past those that fail, and return the exit code."""
        codec, is_chosen = self._settings.codec, bool(self.codec or self.suffix)
        positive("--max-megapixels", self.max_megapixels)
        self._background_colour()
        tasks = plan(self.source, self.output, codec, is_chosen=is_chosen)
        check_distinct((t.output for t in tasks if not t.problem), (t.source for t in tasks))
        # With fewer files than cores, the cores share each file in turn.
        workers = self.workers or (cores if len(tasks) >= (cores := torch.get_num_threads()) else 1)
        if workers > 1:
            outcomes = in_order(self._outcome, tasks, workers)
        else:
            outcomes = (self._outcome(task) for task in tasks)
        sizes: list[tuple[int, int]] = []
        hidden = len(tasks) == 1 or not sys.stderr.isatty()
        bar = progress_bar(hidden=hidden, redirect_stdout=sys.stdout.isatty())
        with bar, closing(outcomes):
            for outcome in bar.track(outcomes, len(tasks), description="Compressing"):
                if isinstance(outcome, str):
                    click.echo(f"Error: {printable(outcome)}", file=sys.stderr)
                else:
                    self._report(outcome)
                    sizes.append((outcome.before, len(outcome.result.file.data)))
        if self.source.is_dir() and sizes:
            before, after = map(sum, zip(*sizes, strict=True))
            total = f"Total of {len(sizes)} files: {after} bytes; {_change(before, after)}"
            click.echo(total, err=self.as_json)
        return 0 if len(sizes) == len(tasks) else 2

    def _outcome(self, task: Task) -> _Written | str:
        """A written file, or an error's message."""
        try:
            return task.problem or self._write(task)
        except BrokenPipeError:
            raise
        except (ValueError, OSError) as error:
            return str(error)
        except MemoryError:
            return f"{task.source} does not fit in memory. Scale it down, or pass --workers 1."

    def _read(self, path: Path) -> Picture:
        picture = load(path, max_megapixels=self.max_megapixels)
        if (background := self._background_colour()) is not None:
            return on_background(picture, background, Display())
        if picture.alpha is not None and not registry.load(self._settings.codec).holds.alpha:
            raise ValueError(
                f"{path} has transparent pixels, which the output cannot hold. Say what lies "
                "behind them, as in --background white, or write .avif, .webp or .jxl."
            )
        return picture

    def _write(self, task: Task) -> _Written:
        if self.source.is_dir():
            task.output.parent.mkdir(parents=True, exist_ok=True)
        check_new(task.output, force=self.force)
        picture, data, notes = self._read(task.source), read_bytes(task.source), list[str]()
        metadata = read_metadata(data, self.metadata, notes)
        before, kept = len(data), self._settings.reuse(data, picture, metadata)
        del data
        try:
            result = better_file(self._settings, picture, metadata, kept)
        except ValueError as error:
            raise ValueError(f"Cannot compress {task.source}. {error}") from error
        check_new(task.output, force=self.force)  # It may have appeared meanwhile.
        write_output(task.output, result.file.data)
        if (after := len(result.file.data)) > before:
            notes.append(
                f"It grew from {before} to {after} bytes. Keep the input, or try another format "
                "or a higher --target."
            )
        with_notes = result._replace(notes=(*result.notes, *notes))
        return _Written(task, before, picture.colour[0].numel(), with_notes, result is kept)

    def _report(self, written: _Written) -> None:
        task, before, area, (file, observer, notes), is_kept = written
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
                "model": repr(observer.model),
                "ppd": self.ppd,
                "peak_luminance": observer.viewing.peak_luminance,
                "input_bytes": before,
                "trials": file.trials,
            }
            line = json.dumps(row)
        else:
            line = f"{task.output}: {size} bytes, {rate:.3f} bpp, peak {file.peak:.3f} JND"
            kept = ". The input is a JPEG that would only grow, so its bytes are kept"
            kept += "." if size == before else ", apart from metadata."
            line = printable(f"{line} ({observer}); {_change(before, size)}{kept * is_kept}")
        click.echo(line, file=sys.stderr if str(task.output) == STANDARD else sys.stdout)
