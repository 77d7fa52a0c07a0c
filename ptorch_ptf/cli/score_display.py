"""``ptf score``: showing a run's events, and its exit code."""

import io
import sys
from collections.abc import Iterable
from pathlib import Path

import click
from rich.markup import escape
from rich.progress import TaskID

from ptorch_ptf._core.progress import progress_bar
from ptorch_ptf._core.text import printable
from ptorch_ptf.cli.common import say
from ptorch_ptf.scoring.curves.writing import table_lines
from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.scoring.pipeline import Progress
from ptorch_ptf.scoring.rows import Row
from ptorch_ptf.scoring.run import Count, Event, Finished, Notice
from ptorch_ptf.scoring.summary import summary
from ptorch_ptf.scoring.tables import WRITERS, write_sentences


def show_progress(events: Iterable[Event]) -> Finished | None:
    """Draw one bar for the pairs if there are several, and one for each clip in hand.

    Only rank 0 has events, and so only there is the last one returned.
    """
    bars, clips = progress_bar(hidden=not sys.stderr.isatty()), dict[Pair, TaskID]()
    pairs = bars.add_task("Scoring", visible=False)
    try:
        for event in events:
            if isinstance(event, Notice):
                say(event.text)
            elif isinstance(event, Count) and event.total > 1:
                bars.update(pairs, completed=event.done, total=event.total, visible=True)
                bars.start()
                for pair in clips.keys() & event.latest:
                    bars.remove_task(clips.pop(pair))
            elif isinstance(event, Progress):
                if event.pair not in clips:
                    name = escape(printable(Path(event.pair.test).name))
                    clips[event.pair] = bars.add_task(name, total=event.total)
                    bars.start()
                bars.update(clips[event.pair], completed=event.done)
            elif isinstance(event, Finished):
                return event
        return None
    finally:
        if bars.live.is_started:
            bars.stop()


def print_rows(finished: Finished, style: str | None) -> None:
    """By default, one pair is a sentence and several are a table."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    is_sentence = style is None and len(finished.found.pairs) == 1
    (write_sentences if is_sentence else WRITERS[style or "table"])(finished.rows, sys.stdout)
    sys.stdout.flush()


def print_summary(finished: Finished, *, err: bool) -> None:
    """Print each test folder's statistics."""
    pairs, skipped = finished.found
    click.echo(summary(zip(pairs, finished.rows, strict=True), skipped), err=err)


def print_comparison(finished: Finished, *, err: bool) -> None:
    """Print the BD-rates, if the tests are of several codecs."""
    for line in table_lines(finished.comparison):
        click.echo(line, err=err)


def exit_code(rows: Iterable[Row], score: str, limit: float | None) -> int:
    """Name each pair that failed or whose score is above the limit, and give the code for them.

    A still picture's percentile is its one score.
    """
    code = 0
    for row in rows:
        name = score if row.frames else score.removesuffix("_p95")
        if row.error:
            say(f"Error: {row.error}")
            code = 2
        elif limit is not None and (value := getattr(row, name)) > limit:
            say(f"{row.test}: {name} {value:g} JND is above {limit:g}.")
            code = max(code, 1)
    return code
