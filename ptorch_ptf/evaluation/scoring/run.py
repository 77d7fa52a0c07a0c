"""Spreading the pairs over processes and threads, without changing a digit of the result.

Rounding depends on what shares a batch and on how many threads share an operation. So the pairs
are cut into chunks by their count and their names alone, and each chunk is scored by one thread.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ptorch_ptf._core.distributed import World
from ptorch_ptf._core.threads import in_order
from ptorch_ptf.evaluation.scoring.journal import Journal
from ptorch_ptf.evaluation.scoring.pairs import Pair
from ptorch_ptf.evaluation.scoring.work import Result, Work
from ptorch_ptf.io.video.sniffing import SUFFIXES


class Chunk(NamedTuple):
    """Consecutive pairs, and the position of the first."""

    start: int
    pairs: Sequence[Pair]


def unfinished(pairs: Sequence[Pair], journal: Journal) -> list[Chunk]:
    """The chunks that still lack a row."""
    has_video = any(Path(pair.test).suffix.lower() in SUFFIXES for pair in pairs)
    size = 1 if has_video else min(16, max(1, len(pairs) // 16))
    chunks = (Chunk(start, pairs[start : start + size]) for start in range(0, len(pairs), size))
    return [
        c for c in chunks if not all(map(journal.is_scored, range(c.start, c.start + len(c.pairs))))
    ]


def distribute(
    work: Work, chunks: list[Chunk], world: World, workers: int
) -> Iterator[tuple[int, list[Result]]]:
    """Spread rank 0's chunks over all ranks. All must iterate, but only rank 0 gets the rows."""
    chunks = world.broadcast(chunks)
    own = chunks[world.rank :: world.size]
    work.clip_threads = max(1, workers // max(len(own), 1))
    mine = in_order(lambda c: (c.start, work(*c)), own, workers, on_end=work.stopped.set)
    try:
        for _ in range(0, len(chunks), world.size):
            yield from filter(None, world.gather(next(mine, None)))
    finally:
        mine.close()
