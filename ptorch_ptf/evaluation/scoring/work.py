"""All that is made of a pair while its pixels are at hand: its row, its map and its excerpt."""

from collections.abc import Sequence
from threading import Event, Lock
from typing import NamedTuple

import torch

from ptorch_ptf._core.failures import described
from ptorch_ptf.evaluation.scoring.illustration import Excerpt
from ptorch_ptf.evaluation.scoring.maps import Maps
from ptorch_ptf.evaluation.scoring.pairs import Pair
from ptorch_ptf.evaluation.scoring.rows import FrameReadings, Row
from ptorch_ptf.evaluation.scoring.scorer import OnFrame, Scored, Scorer

WORST = 8  # A report shows so many pairs.


class Result(NamedTuple):
    """A pair's row, its excerpt if a report may show it, and a clip's frames."""

    row: Row
    excerpt: Excerpt | None = None
    series: Sequence[FrameReadings] = ()


class Stopped(BaseException):
    """The run has ended, so a clip is left unfinished."""


class Worst:
    """The pairs with the highest distortions so far, by their positions. Ties go to the first."""

    def __init__(self) -> None:
        self._kept: list[tuple[float, int, Excerpt | None]] = []
        self._lock = Lock()

    def add(self, position: int, result: Result) -> bool:
        """Offer a scored pair, and tell whether it is among them."""
        with self._lock:
            entry = -(result.row.distortion or 0), position, result.excerpt
            self._kept = sorted([*self._kept, entry], key=lambda each: each[:2])[:WORST]
            return any(each is entry for each in self._kept)

    def excerpts(self) -> dict[int, Excerpt]:
        """Those that came with an excerpt."""
        return {position: excerpt for _, position, excerpt in self._kept if excerpt}


class Work:
    """Turns consecutive pairs into results. Safe to share between threads.

    Attributes:
        on_frame: Hears of each frame of a clip.
        clip_threads: The threads that share a clip's frames. No digit depends on their number.
        stopped: Ends every clip at its next frame.
    """

    def __init__(self, scorer: Scorer, maps: Maps | None, *, for_report: bool) -> None:
        self._scorer, self._maps = scorer, maps
        self.on_frame: OnFrame = lambda *_: None
        self.clip_threads, self.stopped = 1, Event()
        self._worst = Worst() if for_report else None

    def _after_frame(self, pair: Pair, done: int, count: int | None) -> None:
        if self.stopped.is_set():
            raise Stopped
        if done == 1:
            torch.set_num_threads(self.clip_threads)
        self.on_frame(pair, done, count)

    def _result(self, position: int, pair: Pair, scored: Scored) -> Result:
        row, illustrate, series = scored
        if torch.get_num_threads() > 1:  # A clip has ended.
            torch.set_num_threads(1)
        if illustrate is None:
            return Result(row)
        is_shown = self._worst is not None and self._worst.add(position, Result(row))
        if not is_shown and self._maps is None:
            return Result(row, None, series)
        try:
            illustration = illustrate()
            if self._maps is not None:
                self._maps.write(pair, illustration.picture)
        except Exception as error:  # Whatever one file brings about, the others go on.
            return Result(row._replace(error=described(error, f"Cannot draw {pair.test}")))
        return Result(row, illustration.excerpt() if is_shown else None, series)

    def __call__(self, start: int, pairs: Sequence[Pair]) -> list[Result]:
        """The results of pairs whose first is at this position in the run."""
        both = zip(pairs, self._scorer.score(pairs, self._after_frame), strict=True)
        return [self._result(position, *each) for position, each in enumerate(both, start)]
