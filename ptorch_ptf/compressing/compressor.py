"""From one picture's file to its output."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import torch

from ptorch_ptf.codecs import registry
from ptorch_ptf.codecs.keeping import Choice, Input, Reason
from ptorch_ptf.codecs.original import on_background
from ptorch_ptf.codecs.settings import Settings
from ptorch_ptf.compressing.formats import COPY, Format, best_file, codec_of, copy_of
from ptorch_ptf.compressing.plan import Task
from ptorch_ptf.compressing.record import Record, remember_mark, remembered_mark
from ptorch_ptf.files import decode_bytes
from ptorch_ptf.io.browsers import as_in_browsers
from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.io.formats.registry import format_of, kind_of
from ptorch_ptf.io.inputs import STANDARD, is_stream, read_bytes
from ptorch_ptf.io.interpret import interpret
from ptorch_ptf.io.metadata.readers import read_metadata
from ptorch_ptf.io.outputs import check_new, identity, write_output
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.scaling import scaled_down
from ptorch_ptf.io.stored import reading

UPDATE_ADVICE = " With --update, only outputs that are not current are replaced."


class Written(NamedTuple):
    """A finished task with the output that it chose, its input's bytes, its pixels, and its file.

    A file that is only copied is not decoded, and counts no pixels.
    """

    task: Task
    before: int
    area: int
    choice: Choice


class Current(NamedTuple):
    """A task whose output needed no work."""

    task: Task


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """All that decides an output's bytes, beside its input's.

    Attributes:
        settings: Those of the encoding. The format may replace their codec.
        format: The codec, or the rule that chooses it.
        metadata: The rule for metadata.
        background: The sRGB code values behind transparent pixels, or one for grey.
        max_size: The width and the height that the picture must fit.
    """

    settings: Settings
    format: Format
    metadata: str
    background: tuple[int, ...] | None
    max_size: tuple[int, int] | None

    def __str__(self) -> str:
        """Equal recipes have equal texts, also where one leaves a default unsaid."""
        settings, rule = self.settings, self.format.name if self.format.is_open else None
        limits = settings.limits.peak, settings.max_bytes
        text = repr((settings.conditions(), limits, self.metadata, self.background, self.max_size))
        # Release 0.3.0 had none of these, and its records must still match.
        later = settings.limits.distortion, settings.effort, rule
        return text if later == (None, "medium", None) else f"{text}{later!r}"


def _mark_of(data: bytes) -> bytes:
    """The note of how we made a file, or nothing."""
    codec = codec_of(data)
    return (codec and registry.load(codec).mark_of(data)) or remembered_mark(data)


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
        is_held = (
            self.recipe.format.is_open
            or registry.load(self.recipe.settings.codec).capabilities.alpha
        )
        if picture.alpha is not None and not is_held:
            raise ValueError(
                f"{task.source} has transparent pixels, which the output cannot hold. Say what "
                "lies behind them, as in --background white, or write .avif, .webp, .jxl or .png, "
                "or pass --format auto."
            )
        return picture

    def _copy(self, task: Task, data: bytes) -> Written:
        recipe = self.recipe
        try:
            if (
                recipe.max_size
                or recipe.background
                or len(data) > (recipe.settings.max_bytes or len(data))
            ):
                raise ValueError(
                    "It can only be copied, and so not changed. Pass another --format."
                )
            metadata = read_metadata(data, recipe.metadata, [])
            return Written(
                task, len(data), 0, copy_of(data, recipe.settings, metadata, Reason.UNWRITABLE)
            )
        except ValueError as error:
            raise ValueError(f"Cannot compress {task.source}. {error}") from error

    def _compress(self, task: Task, data: bytes) -> Written:
        if self.recipe.format.only_copies(task.source, data):
            return self._copy(task, data)
        recipe, notes = self.recipe, list[str]()
        with reading(task.source):
            whole = interpret(
                as_in_browsers(decode_bytes(data, self.max_megapixels), kind_of(data))
            )
            metadata = read_metadata(data, recipe.metadata, notes)
        picture = scaled_down(whole, recipe.max_size) if recipe.max_size else whole
        picture = self._opaque_if_need_be(picture, task)
        is_unchanged, given = picture is whole, Input(data, picture, metadata, _mark_of(data))
        del whole
        try:
            codecs = recipe.format.codecs_for(given)
            choice = best_file(recipe.settings, codecs, given, may_keep=is_unchanged)
        except ValueError as error:
            raise ValueError(f"Cannot compress {task.source}. {error}") from error
        result = choice.result
        if (after := len(result.file.data)) > len(data):
            notes.append(
                f"It grew from {len(data)} to {after} bytes. Keep the input, or try another format "
                "or a higher --target."
            )
        if task.other_suffixes:
            suffix = ".gif" if choice.codec == COPY else registry.load(choice.codec).suffixes[0]
            task = task._replace(output=task.output.with_suffix(suffix))
        choice = choice._replace(result=result._replace(notes=(*result.notes, *notes)))
        return Written(task, len(data), picture.colour[0].numel(), choice)

    def is_output(self, source: Path, output: Path) -> bool:
        """Whether a file among the inputs is one that we wrote."""
        with suppress(OSError, ValueError, EOFError):
            is_current = self.record.is_current(source, output, may_miss=True)
            return is_current or bool(_mark_of(read_bytes(output)))
        return False

    def _check_outputs(self, task: Task, outputs: list[Path]) -> None:
        for output in outputs:
            if identity(output) != identity(task.source):
                check_new(output, force=self.force or self.update, advice=UPDATE_ADVICE)

    def _write(self, written: Written, source: bytes) -> None:
        task, choice, settings = written.task, written.choice, self.recipe.settings
        file, is_file = choice.result.file, str(task.output) != STANDARD
        self._check_outputs(task, [task.output])  # It may have appeared meanwhile.
        if is_file:
            self.record.add(
                source, file.data, is_met=settings.is_met_by(file) or not any(settings.limits)
            )
        if not _mark_of(file.data) and file.data != source:
            remember_mark(file.data, replace(settings, codec=choice.codec).mark)
        write_output(task.output, file.data)

    def do(self, task: Task) -> Written | Current:
        """Write a task's output, unless this is an update and it is current."""
        self._check_outputs(task, task.outputs)
        with reading(task.source):
            data = read_bytes(task.source, check=format_of)
        may_miss = not self.recipe.settings.is_target_given
        outputs = task.outputs if self.update and not self.force else []
        current = [
            each for each in outputs if self.record.is_current(data, each, may_miss=may_miss)
        ]
        outcome: Written | Current
        if current:
            outcome = Current(task._replace(output=current[0]))
        else:
            outcome = self._compress(task, data)
            if task.other_suffixes and identity(outcome.task.output) == identity(task.source):
                self.record.add(data, data)  # Its own format is best, and no input is replaced.
                return Current(outcome.task)
            self._write(outcome, data)
        if self.keep_time:
            keep_time(outcome.task)
        return outcome


def keep_time(task: Task) -> None:
    """Give an output its input's time of change, if both are files."""
    if str(task.output) != STANDARD and task.source.is_file() and not is_stream(task.source):
        times = task.source.stat()
        os.utime(task.output, ns=(times.st_atime_ns, times.st_mtime_ns))
