"""``ptf score``: the bars that a terminal shows."""

import sys
from pathlib import Path
from typing import Self

from rich.markup import escape
from rich.progress import TaskID

from ptorch_ptf._core.progress import progress_bar
from ptorch_ptf.evaluation.scoring.pairs import Pair
from ptorch_ptf.evaluation.scoring.rows import printable


class ScoreProgress:
    """One bar for the pairs if there are several, and one for each clip that is being scored."""

    def __init__(self, count: int, done: int) -> None:
        self._bars = progress_bar(hidden=not sys.stderr.isatty())
        self._pairs = self._bars.add_task("Scoring", total=count, completed=done, visible=count > 1)
        self._clips: dict[Pair, TaskID] = {}
        self._has_several = count > 1

    def __enter__(self) -> Self:
        if self._has_several:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bars.live.is_started:
            self._bars.stop()

    def on_frame(self, pair: Pair, done: int, count: int | None) -> None:
        """So many frames of a clip are done."""
        if pair not in self._clips:
            self._bars.start()
            name = escape(printable(Path(pair.test).name))
            self._clips[pair] = self._bars.add_task(name, total=count)
        self._bars.update(self._clips[pair], completed=done)

    def on_pair(self, pair: Pair) -> None:
        """A pair is done."""
        self._bars.advance(self._pairs)
        if self._has_several and (task := self._clips.pop(pair, None)) is not None:
            self._bars.remove_task(task)
