"""``ptf compress``: from the options to the files and the exit code."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import click
import torch
from PIL import ImageColor
from torch import Tensor

from ptorch_ptf.cli.common import check_distinct, check_new, warn, write_output
from ptorch_ptf.cli.progress import progress_bar
from ptorch_ptf.codecs import registry
from ptorch_ptf.codecs.api import Settings
from ptorch_ptf.codecs.search import Encoded, OutOfReach
from ptorch_ptf.evaluation.pairs import images_in
from ptorch_ptf.evaluation.rows import printable
from ptorch_ptf.io.read import load_srgb
from ptorch_ptf.io.sources import STANDARD, is_stream, read_bytes, size_of
from ptorch_ptf.viewing import Viewing, positive


class _Task(NamedTuple):
    source: Path
    output: Path
    problem: str = ""


@dataclass(frozen=True)
class CompressJob:
    """The options of ``ptf compress``."""

    source: Path
    output: Path
    target: float | None
    max_bytes: int | None
    codec: str | None
    method: str | None
    transform: str | None
    model: str | None
    ppd: float
    peak_luminance: float
    max_megapixels: float
    background: str | None
    force: bool
    as_json: bool

    def run(self) -> int:
        """Compress every image, going on past those that fail, and return the exit code."""
        settings = Settings(
            codec=self.codec or registry.name_for_suffix(self.output.suffix),
            target=self.target,
            max_bytes=self.max_bytes,
            method=self.method,
            transform=self.transform,
            model=self.model,
            viewing=Viewing(ppd=self.ppd, peak_luminance=self.peak_luminance),
        )
        positive("--max-megapixels", self.max_megapixels)
        background, tasks, code = self._background_colour(), self._plan(settings.codec), 0
        check_distinct((t.output for t in tasks if not t.problem), (t.source for t in tasks))
        hidden = len(tasks) == 1 or not sys.stderr.isatty()
        with progress_bar(hidden=hidden, redirect_stdout=sys.stdout.isatty()) as progress:
            for task in progress.track(tasks, description="Compressing"):
                try:
                    line = self._compress(task, settings, background)
                    click.echo(
                        line, file=sys.stderr if str(task.output) == STANDARD else sys.stdout
                    )
                except BrokenPipeError:
                    raise
                except (ValueError, OSError) as error:
                    click.echo(f"Error: {printable(str(error))}", file=sys.stderr)
                    code = 2
        return code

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

    def _plan(self, codec: str) -> list[_Task]:
        suffixes = registry.load(codec).suffixes
        if not self.source.exists() and not is_stream(self.source):
            raise FileNotFoundError(f"{self.source} does not exist. Check the path.")
        if not self.source.is_dir():
            if self.output.is_dir():
                return [_Task(self.source, self.output / (self.source.stem + suffixes[0]))]
            if self.output.suffix.lower() not in suffixes and str(self.output) != STANDARD:
                other = "" if self.codec else ", or in .ptf for the adaptive codec"
                raise ValueError(
                    f"{self.output} would hold {codec}. End it in {suffixes[0]}{other}."
                )
            return [_Task(self.source, self.output)]
        if str(self.output) == STANDARD or (self.output.exists() and not self.output.is_dir()):
            raise ValueError(f"{self.source} is a folder, and {self.output} is not. Name a folder.")
        tasks = []
        for same_stem in images_in(self.source, [self.output]).values():
            source = Path(same_stem[0])
            output = (self.output / source.relative_to(self.source)).with_suffix(suffixes[0])
            clash = f"{' and '.join(same_stem)} would both become {output}. Rename one."
            tasks += [_Task(source, output, clash if len(same_stem) > 1 else "")]
        return tasks

    def _read(self, path: Path, background: Tensor | None) -> Tensor:
        picture = load_srgb(path, max_megapixels=self.max_megapixels)
        warn(path, picture.notes)
        if background is not None:
            return picture.over(background)
        if picture.alpha is not None:
            raise ValueError(
                f"{path} has transparent pixels, which the output cannot hold. "
                "Say what lies behind them, as in --background white."
            )
        return picture.colour

    def _reusable_input(self, path: Path, settings: Settings) -> bytes | None:
        """Return the input's bytes if they are in the output's format and within the size limit."""
        codec = registry.load(settings.codec)
        if not codec.reuses_input or size_of(path) > (self.max_bytes or sys.maxsize):
            return None
        data = read_bytes(path)
        return data if codec.recognises(data) else None

    def _compress(self, task: _Task, settings: Settings, background: Tensor | None) -> str:
        if task.problem:
            raise ValueError(task.problem)
        if self.source.is_dir():
            task.output.parent.mkdir(parents=True, exist_ok=True)
        check_new(task.output, force=self.force)
        image, original = (
            self._read(task.source, background),
            self._reusable_input(task.source, settings),
        )
        result = None
        if original is None or self.target is not None or self.max_bytes is None:
            try:
                result = settings.compress(image)
            except ValueError as error:
                if original is None or not isinstance(error, OutOfReach):
                    raise ValueError(f"Cannot compress {task.source}. {error}") from error
        if original is not None and (result is None or len(result.data) >= len(original)):
            result = Encoded(original, 0.0)
        assert result is not None
        check_new(task.output, force=self.force)  # It may have appeared meanwhile.
        write_output(task.output, result.data)
        return self._line(task, settings, result, image[0].numel(), result.data is original)

    def _line(self, task: _Task, settings: Settings, result: Encoded, area: int, kept: bool) -> str:
        size, observer = len(result.data), settings.observer()
        if self.as_json:
            names = {"input": str(task.source), "output": str(task.output), "codec": settings.codec}
            figures = {"bytes": size, "bpp": 8 * size / area, "peak": result.peak, "kept": kept}
            viewing = {"ppd": self.ppd, "peak_luminance": self.peak_luminance}
            return json.dumps({**names, **figures, "model": repr(observer.model), **viewing})
        line = f"{task.output}: {size} bytes, {8 * size / area:.3f} bpp, peak {result.peak:.3f} JND"
        note = ". The input is a JPEG that would only grow, so its bytes are kept." if kept else ""
        return printable(f"{line} ({observer}){note}")
