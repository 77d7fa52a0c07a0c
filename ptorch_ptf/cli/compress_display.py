"""``ptf compress``: the progress, a line for each file, and the total."""

import json
import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click
from rich.markup import escape

from ptorch_ptf._core.progress import progress_bar
from ptorch_ptf._core.text import printable
from ptorch_ptf.cli.common import say, warn
from ptorch_ptf.codecs.keeping import Choice
from ptorch_ptf.compressing.clips import WrittenClip
from ptorch_ptf.compressing.compressor import Current, Written
from ptorch_ptf.compressing.crf_search import Step
from ptorch_ptf.compressing.plan import Task
from ptorch_ptf.io.formats.registry import kind_of
from ptorch_ptf.io.inputs import STANDARD
from ptorch_ptf.scoring.tables import citation

Outcome = Written | WrittenClip | Current | str
"""What became of a task, or an error's message."""


def _change(before: int, after: int) -> str:
    return f"was {before} bytes, {after / before - 1:+.1%}"


def _why_kept(choice: Choice, before: int) -> str:
    if choice.reason is None:
        return ""
    data = choice.result.file.data
    if choice.is_recoded:
        return ". The input was recoded without loss."
    rest = "" if len(data) == before else ", apart from metadata"
    return f". {choice.reason.value.format(kind=kind_of(data))}, so its bytes are kept{rest}."


class Reporter:
    """Prints what happens in a run.

    Attributes:
        counts: Of the files of each kind of outcome, and of their bytes before and after.
    """

    def __init__(self, ppd: float, clip_codec: str | None, *, as_json: bool, is_tree: bool) -> None:
        self._ppd, self._clip_codec, self._as_json, self._is_tree = (
            ppd,
            clip_codec,
            as_json,
            is_tree,
        )
        self.counts: Counter[str] = Counter()

    def _print(self, task: Task, before: int, fields: dict[str, Any], line: str) -> None:
        self.counts.update(files=1, before=before, after=fields["bytes"])
        if self._as_json:
            names = {"input": str(task.source), "output": str(task.output)}
            line = json.dumps(names | fields | {"ppd": self._ppd, "input_bytes": before})
        click.echo(printable(line), file=sys.stderr if str(task.output) == STANDARD else sys.stdout)

    def _picture(self, written: Written) -> None:
        task, before, area, choice = written
        file, evaluator, notes = choice.result
        size, rate = len(file.data), 8 * len(file.data) / area if area else None
        warn(task.source, notes)
        fields = {
            "codec": choice.codec,
            "bytes": size,
            "bpp": rate,
            "peak": file.peak,
            "distortion": file.distortion,
            "kept": choice.reason is not None,
            "model": repr(evaluator.model),
            "peak_luminance": evaluator.viewing.peak_luminance,
            "trials": file.candidates,
        }
        distortion = "" if file.distortion is None else f"distortion {file.distortion:.3f} JND, "
        bits = "" if rate is None else f"{rate:.3f} bpp, "
        line = f"{task.output}: {size} bytes, {bits}{distortion}peak {file.peak:.3f} JND"
        line += f" ({evaluator}); {_change(before, size)}{_why_kept(choice, before)}"
        self._print(task, before, fields, line)

    def _clip(self, written: WrittenClip) -> None:
        task, before, size, row, crf, encodings, notes = written
        warn(task.source, notes)
        scores = ("bpp", "kbps", "frames", "peak", "distortion", "model", "peak_luminance")
        fields = {"codec": self._clip_codec, "bytes": size, "crf": crf, "trials": encodings}
        fields |= {name: getattr(row, name) for name in scores} | {"kept": False}
        line = f"{task.output}: {size} bytes, {row.kbps:.0f} kbit/s at CRF {crf:.1f}, distortion "
        line += f"{row.distortion:.3f} JND, peak {row.peak:.3f} JND ({citation(row)}); "
        self._print(task, before, fields, line + _change(before, size))

    def _outcome(self, outcome: Outcome) -> None:
        if isinstance(outcome, str):
            say(f"Error: {outcome}")
            self.counts["failed"] += 1
        elif isinstance(outcome, Written):
            self._picture(outcome)
        elif isinstance(outcome, WrittenClip):
            self._clip(outcome)
        else:
            self.counts["current"] += 1
            if not self._is_tree:
                line = printable(f"{outcome.task.output} is current, and was skipped.")
                click.echo(line, err=self._as_json)

    def show(self, events: Iterable[Step | Outcome], tasks: int) -> None:
        """Draw a bar for the files if there are several, and one for the clip in hand."""
        is_hidden = not sys.stderr.isatty() or (tasks == 1 and self._clip_codec is None)
        with progress_bar(hidden=is_hidden, redirect_stdout=sys.stdout.isatty()) as bars:
            files = bars.add_task("Compressing", total=tasks, visible=tasks > 1)
            clip = bars.add_task("", total=100, visible=False)
            for event in events:
                if isinstance(event, Step):
                    title = escape(printable(f"{Path(event.name).name}: {event.activity}"))
                    done = min(int(100 * event.share), 99)
                    bars.update(clip, description=title, completed=done, visible=True)
                else:
                    bars.update(clip, visible=False)
                    bars.advance(files)
                    self._outcome(event)

    def print_total(self, skipped: int) -> None:
        """The last line of a run over several files."""
        counts = self.counts + Counter(skipped=skipped)
        parts = [f"Total of {counts['files']} files: {counts['after']} bytes"]
        if counts["files"]:
            parts.append(_change(counts["before"], counts["after"]))
        kind = "no input for this codec" if self._clip_codec else "no still image"
        names = {"current": "skipped as current", "failed": "failed"}
        names["skipped"] = f"skipped as hidden or as {kind}, or as outputs"
        parts += [f"{counts[key]} {text}" for key, text in names.items() if counts[key]]
        click.echo("; ".join(parts), err=self._as_json)
