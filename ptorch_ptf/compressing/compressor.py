"""From one input file to its output."""

import os
from dataclasses import dataclass
from typing import NamedTuple

import torch

from ptorch_ptf.codecs import registry
from ptorch_ptf.codecs.keeping import better_file
from ptorch_ptf.codecs.original import on_background
from ptorch_ptf.codecs.settings import Compressed, Settings
from ptorch_ptf.compressing.plan import Task
from ptorch_ptf.compressing.record import Record
from ptorch_ptf.files import decode_bytes
from ptorch_ptf.io.browsers import as_in_browsers
from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.io.formats.registry import format_of, kind_of
from ptorch_ptf.io.inputs import STANDARD, is_stream, read_bytes
from ptorch_ptf.io.interpret import interpret
from ptorch_ptf.io.metadata.readers import read_metadata
from ptorch_ptf.io.outputs import check_new, write_output
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.scaling import scaled_down
from ptorch_ptf.io.stored import reading

_UPDATE = " With --update, only outputs that are not current are replaced."


class Written(NamedTuple):
    """A finished task: its input's size, its file, and whether it has the input's coefficients."""

    task: Task
    before: int
    area: int
    result: Compressed
    is_kept: bool


class Current(NamedTuple):
    """A task whose output needed no work."""

    task: Task


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """All that decides an output's bytes, beside its input's.

    Attributes:
        settings: Those of the encoding.
        metadata: The rule for metadata.
        background: The sRGB code values behind transparent pixels, or one for grey.
        max_size: The width and the height that the picture must fit.
    """

    settings: Settings
    metadata: str
    background: tuple[int, ...] | None
    max_size: tuple[int, int] | None

    def __str__(self) -> str:
        """Equal recipes have equal texts, also where one leaves a default unsaid."""
        limits = self.settings.peak_target, self.settings.max_bytes
        return repr(
            (self.settings.conditions(), limits, self.metadata, self.background, self.max_size)
        )


@dataclass(frozen=True, kw_only=True)
class Compressor:
    """Does tasks. Safe to share between threads."""

    recipe: Recipe
    record: Record
    max_megapixels: float
    force: bool
    update: bool
    keep_time: bool

    def _opaque_if_need_be(self, picture: Picture, task: Task) -> Picture:
        if (background := self.recipe.background) is not None:
            return on_background(picture, torch.tensor(background).view(-1, 1, 1) / 255, Display())
        if (
            picture.alpha is not None
            and not registry.load(self.recipe.settings.codec).capabilities.alpha
        ):
            raise ValueError(
                f"{task.source} has transparent pixels, which the output cannot hold. Say what "
                "lies behind them, as in --background white, or write .avif, .webp or .jxl."
            )
        return picture

    def _compress(self, task: Task, data: bytes) -> Written:
        recipe, notes = self.recipe, list[str]()
        with reading(task.source):
            whole = interpret(
                as_in_browsers(decode_bytes(data, self.max_megapixels), kind_of(data))
            )
            metadata = read_metadata(data, recipe.metadata, notes)
        picture = scaled_down(whole, recipe.max_size) if recipe.max_size else whole
        kept = recipe.settings.reuse(data, picture, metadata) if picture is whole else None
        del whole
        picture = self._opaque_if_need_be(picture, task)
        try:
            result = better_file(recipe.settings, picture, metadata, kept)
        except ValueError as error:
            raise ValueError(f"Cannot compress {task.source}. {error}") from error
        if (after := len(result.file.data)) > len(data):
            notes.append(
                f"It grew from {len(data)} to {after} bytes. Keep the input, or try another format "
                "or a higher --target."
            )
        with_notes = result._replace(notes=(*result.notes, *notes))
        return Written(task, len(data), picture.colour[0].numel(), with_notes, result is kept)

    def _check_output(self, task: Task) -> None:
        check_new(task.output, force=self.force or self.update, advice=_UPDATE)

    def do(self, task: Task) -> Written | Current:
        """Write a task's output, unless this is an update and it is current."""
        self._check_output(task)
        with reading(task.source):
            data = read_bytes(task.source, check=format_of)
        outcome: Written | Current = Current(task)
        is_file = str(task.output) != STANDARD
        if self.force or not (self.update and self.record.is_current(data, task.output)):
            outcome = self._compress(task, data)
            self._check_output(task)  # It may have appeared meanwhile.
            if is_file:
                self.record.add(data, outcome.result.file.data)
            write_output(task.output, outcome.result.file.data)
        if self.keep_time and is_file and not is_stream(task.source):
            times = task.source.stat()
            os.utime(task.output, ns=(times.st_atime_ns, times.st_mtime_ns))
        return outcome
