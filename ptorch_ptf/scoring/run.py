"""A whole run as a stream of events: find the pairs, resume, score, and write the outputs."""

import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, cast

from ptorch_ptf._core.distributed import World
from ptorch_ptf._core.isolation import isolating
from ptorch_ptf.io.inputs import keeping_streams
from ptorch_ptf.models.registry import DEFAULT, resolve
from ptorch_ptf.scoring.curves.comparison import Comparison
from ptorch_ptf.scoring.curves.names import names_of
from ptorch_ptf.scoring.journal import Journal
from ptorch_ptf.scoring.outputs import Outputs
from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.scoring.pairing import Pairing, from_manifest, from_paths
from ptorch_ptf.scoring.pipeline import Progress, Scorer
from ptorch_ptf.scoring.rows import Row
from ptorch_ptf.scoring.workers import Result, Work, Worst, chunks_of


class Notice(NamedTuple):
    """A sentence for the user. If it is a warning, the run differs from what was asked for."""

    text: str
    is_warning: bool = False


class Count(NamedTuple):
    """So many pairs are done. ``latest`` were not at the last count."""

    done: int
    total: int
    latest: Sequence[Pair] = ()


class Finished(NamedTuple):
    """The outputs are written. ``rows`` can be gone through until the next event is asked for."""

    found: Pairing
    rows: Journal
    comparison: Comparison


Event = Notice | Count | Progress | Row | Finished


@dataclass(frozen=True)
class Job:
    """What a run is asked to do."""

    reference: Path
    tests: Sequence[Path]
    scorer: Scorer
    is_default_model: bool
    outputs: Outputs
    workers: int

    def events(self, world: World) -> Generator[Event, None, None]:
        """All that happens on rank 0. Any other rank does its part, and has no events."""
        with keeping_streams(), isolating():
            if world.rank == 0:
                yield from self._lead(world)
                return
            work = world.broadcast(cast(Work, None))
            own = work._replace(scorer=replace(work.scorer, device=self.scorer.device))
            for _ in own.events(world, self.workers):
                pass

    def _find_pairs(self) -> Pairing:
        if not self.tests:
            return Pairing(from_manifest(self.reference))
        ignored = [self.outputs.maps] if self.outputs.maps else []
        return from_paths(self.reference, self.tests, ignore=ignored, with_clips=True)

    def _lead(self, world: World) -> Iterator[Event]:
        found, outputs, scorer = self._find_pairs(), self.outputs, self.scorer
        names = names_of(found.pairs)
        maps = outputs.check(found.pairs, {name.curve for name in names if name}, self.reference)
        worst = Worst(curves := [name.curve if name else "" for name in names])
        journal, is_written = Journal(outputs.journal), False
        try:
            if self.is_default_model and journal.default_model != DEFAULT:
                scorer = replace(scorer, model=resolve(journal.default_model))
                yield Notice(
                    f"{outputs.journal} was begun when the default model was {scorer.model}, so "
                    f"this run keeps that. For today's default, add --model {DEFAULT}.",
                    is_warning=True,
                )
            journal.select(found.pairs, scorer, maps)

            def is_done(position: int, pair: Pair) -> bool:
                return journal.is_scored(position) and (not maps or maps.path(pair.test).is_file())

            every = chunks_of(found.pairs, scorer.device)
            chunks = [each for each in every if not all(map(is_done, each, each.values()))]
            work = world.broadcast(Work(scorer, chunks, maps, curves if outputs.report else None))
            yield from self._score(work, world, found.pairs, journal, worst)
            for position in set(range(len(names))).difference(*chunks):  # From an earlier run.
                worst.add(Result(position, journal.row(position)))
            comparison = Comparison(found.pairs, journal, names)
            outputs.write(found.pairs, journal, worst, scorer, comparison)
            is_written = True
            if comparison.is_comparison or outputs.curves:
                yield from (Notice(text, is_warning=True) for text in comparison.warnings)
            yield Finished(found, journal, comparison)
        finally:
            journal.close(finished=is_written)

    def _score(
        self, work: Work, world: World, pairs: Sequence[Pair], journal: Journal, worst: Worst
    ) -> Iterator[Event]:
        """Chunks may finish in any order, and a row is given out once all before it have been."""
        pending, total, given = {at for chunk in work.chunks for at in chunk}, len(pairs), 0
        if len(pending) < total:
            yield Notice(f"Resuming: {total - len(pending)} of {total} pairs are done.")
        yield Count(total - len(pending), total)
        with closing(work.events(world, self.workers)) as events:
            for event in events:
                if isinstance(event, Progress):
                    yield event
                    continue
                journal.add(event)
                for result in event:
                    worst.add(result)
                    pending.remove(result.position)
                yield Count(total - len(pending), total, [pairs[each.position] for each in event])
                while given < total and given not in pending:
                    yield journal.row(given)
                    given += 1
        yield from map(journal.row, range(given, total))


class Run(Iterator[Row]):
    """An iterator of rows, in the order of the pairs. The work starts with the first one.

    Its events do not refer back to it, so a run that is dropped ends at once, as if it were closed.
    """

    def __init__(self, job: Job) -> None:
        self._job, self._events = job, job.events(World())

    def __next__(self) -> Row:
        for event in self._events:
            if isinstance(event, Row):
                return event
            if isinstance(event, Notice) and event.is_warning:
                warnings.warn(event.text, stacklevel=2)
        raise StopIteration

    def close(self) -> None:
        """End the run early. If it has an output, another run can resume it."""
        self._events.close()
