"""Spreading the pairs over processes and threads, without changing a digit of the result.

Rounding depends on what shares a batch and on how many threads share an operation. So the pairs
are cut into chunks by their count and their names alone, and each chunk is scored by one thread.
"""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from threading import Lock
from typing import NamedTuple

from ptorch_ptf._core.distributed import World
from ptorch_ptf._core.failures import described
from ptorch_ptf._core.threads import interleaved
from ptorch_ptf.io.video.sniffing import SUFFIXES
from ptorch_ptf.scoring.illustration import Excerpt
from ptorch_ptf.scoring.maps import Maps
from ptorch_ptf.scoring.pairs import Pair
from ptorch_ptf.scoring.pipeline import Progress, Scored, Scorer
from ptorch_ptf.scoring.rows import FrameScores, Row

WORST = 8  # A report shows so many pairs.
Chunk = dict[int, Pair]
"""Consecutive pairs by their positions in the run."""


class Result(NamedTuple):
    """What is kept of a pair once its pixels are gone. Few have an excerpt for the report."""

    position: int
    row: Row
    frames: Sequence[FrameScores] = ()
    excerpt: Excerpt | None = None


class Worst:
    """The results with the highest distortions so far. Ties go to the first pair."""

    def __init__(self) -> None:
        self.results: list[Result] = []
        self._lock = Lock()

    def add(self, result: Result) -> bool:
        """Offer a result, and tell whether it is among them."""
        with self._lock:
            self.results.append(result)
            self.results.sort(key=lambda each: (-(each.row.distortion or 0), each.position))
            return len(self.results) <= WORST or self.results.pop() is not result


def chunks_of(pairs: Sequence[Pair]) -> list[Chunk]:
    """Cut a run into chunks of at most 16 pairs, or of one if it has video."""
    has_video = any(Path(pair.test).suffix.lower() in SUFFIXES for pair in pairs)
    size = 1 if has_video else min(16, max(1, len(pairs) // 16))
    return [dict(enumerate(pairs[at : at + size], at)) for at in range(0, len(pairs), size)]


def _result(position: int, scored: Scored, maps: Maps | None, worst: Worst | None) -> Result:
    """Draw a pair while its pixels are at hand, if it has a map or may be in the report."""
    result = Result(position, scored.row, scored.frames)
    if scored.illustrate is None:
        return result
    is_in_report = worst is not None and worst.add(result)
    if not is_in_report and maps is None:
        return result
    try:
        illustration = scored.illustrate()
        if maps is not None:
            maps.write(scored.row.test, illustration.picture)
    except Exception as error:  # Whatever one file brings about, the others go on.
        cause = described(error, f"Cannot draw {scored.row.test}")
        return Result(position, scored.row._replace(error=cause))
    return result._replace(excerpt=illustration.excerpt()) if is_in_report else result


class Work(NamedTuple):
    """What rank 0 tells every process to do."""

    scorer: Scorer
    chunks: list[Chunk]
    maps: Maps | None
    has_report: bool

    def _score(
        self, worst: Worst | None, clip_threads: int, chunk: Chunk
    ) -> Iterator[Progress | list[Result]]:
        positions, results = iter(chunk), []
        for event in self.scorer.events(list(chunk.values()), clip_threads):
            if isinstance(event, Progress):
                yield event
            else:
                results.append(_result(next(positions), event, self.maps, worst))
        yield results

    def events(self, world: World, workers: int) -> Generator[Progress | list[Result], None, None]:
        """This process's progress and, on rank 0, the results of every rank's chunks."""
        own = self.chunks[world.rank :: world.size]
        clip_threads = max(1, workers // max(len(own), 1))
        score = partial(self._score, Worst() if self.has_report else None, clip_threads)
        with closing(interleaved(score, own, workers)) as events:
            for _ in range(0, len(self.chunks), world.size):
                while isinstance(event := next(events, None), Progress):
                    yield event
                yield from filter(None, world.gather(event))
