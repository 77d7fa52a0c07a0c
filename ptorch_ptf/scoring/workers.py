"""Spreading the pairs over processes and threads, without changing a digit of the result.

Rounding depends on what shares a batch and on how many threads share an operation. So the pairs
are cut into chunks by their count, their names and the kind of device alone, and each chunk is
scored by one thread.
"""

from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain, groupby, islice
from pathlib import Path
from threading import Lock
from typing import NamedTuple

import torch

from ptorch_ptf._core.distributed import World
from ptorch_ptf._core.failures import described
from ptorch_ptf._core.threads import interleaved
from ptorch_ptf.io.video.sniffing import SUFFIXES
from ptorch_ptf.scoring.illustration import Excerpt
from ptorch_ptf.scoring.maps import Maps
from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.scoring.pipeline import Progress, Scored, Scorer
from ptorch_ptf.scoring.rows import FrameScores, Row

WORST = 8  # A report shows so many pairs, or one of each curve if that is more.
_MOST_CURVES, _LONGEST = 16, 16
Chunk = dict[int, Pair]
"""Consecutive pairs by their positions in the run."""


class Result(NamedTuple):
    """What is kept of a pair once its pixels are gone. Few have an excerpt for the report."""

    position: int
    row: Row
    frames: Sequence[FrameScores] = ()
    excerpt: Excerpt | None = None


class Worst:
    """Each curve's results with the highest distortions so far. Ties go to the first pair.

    ``curves`` names each pair's. If there are too many of them, they count as one.
    """

    def __init__(self, curves: Sequence[str]) -> None:
        count = len(set(curves) - {""})
        self._curves = curves if count <= _MOST_CURVES else [""] * len(curves)
        self._quota = max(1, WORST // len(set(self._curves) - {""} or {""}))
        self._results: dict[str, list[Result]] = defaultdict(list)
        self._lock = Lock()

    @property
    def results(self) -> list[Result]:
        """All of them, the worst first."""
        return sorted(chain(*self._results.values()), key=_rank)

    def add(self, result: Result) -> bool:
        """Offer a result, and tell whether it is among them."""
        if result.row.error:
            return False
        with self._lock:
            (own := self._results[self._curves[result.position]]).append(result)
            own.sort(key=_rank)
            return len(own) <= self._quota or own.pop() is not result


def _rank(result: Result) -> tuple[float, int]:
    return -(result.row.distortion or 0), result.position


def chunks_of(pairs: Sequence[Pair], device: torch.device) -> list[Chunk]:
    """Cut a run into chunks of at most 16 pictures, or of one clip. A GPU needs full batches."""
    size = min(_LONGEST, max(1, len(pairs) // _LONGEST)) if device.type == "cpu" else _LONGEST
    chunks: list[Chunk] = []
    for is_video, run in groupby(enumerate(pairs), lambda both: _is_video(both[1])):
        while chunk := dict(islice(run, 1 if is_video else size)):
            chunks.append(chunk)
    return chunks


def _is_video(pair: Pair) -> bool:
    return Path(pair.test).suffix.lower() in SUFFIXES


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
    """What rank 0 tells every process to do. With a report, ``curves`` names each pair's."""

    scorer: Scorer
    chunks: list[Chunk]
    maps: Maps | None
    curves: Sequence[str] | None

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
        score = partial(self._score, Worst(self.curves) if self.curves else None, clip_threads)
        if self.scorer.device.type != "cpu":  # One thread decodes while another waits for it.
            workers = max(workers, 2)
        with closing(interleaved(score, own, workers)) as events:
            for _ in range(0, len(self.chunks), world.size):
                while isinstance(event := next(events, None), Progress):
                    yield event
                yield from filter(None, world.gather(event))
