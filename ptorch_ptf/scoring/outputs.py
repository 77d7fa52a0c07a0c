"""The files that a run writes."""

import codecs
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO, cast

from ptorch_ptf._core.atomic import atomic_file, check_writable
from ptorch_ptf.io.formats.registry import SUFFIXES
from ptorch_ptf.io.outputs import check_distinct
from ptorch_ptf.io.video import sniffing
from ptorch_ptf.scoring.curves.comparison import Comparison
from ptorch_ptf.scoring.curves.writing import codec_file, write_curves
from ptorch_ptf.scoring.journal import Journal
from ptorch_ptf.scoring.maps import Maps
from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.scoring.pipeline import Scorer
from ptorch_ptf.scoring.report.writer import write_report
from ptorch_ptf.scoring.tables import WRITERS, conditions_of, write_frames
from ptorch_ptf.scoring.workers import Worst

_FORMATS = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl"}


@contextmanager
def _text_file(path: Path) -> Iterator[TextIO]:
    with atomic_file(path) as file:
        yield cast(TextIO, codecs.getwriter("utf-8")(file, "backslashreplace"))


class Outputs(NamedTuple):
    """Where the rows, the frames' scores, the report, the maps and the curves go."""

    rows: Path | None
    frames: Path | None
    report: Path | None
    maps: Path | None
    format: str | None
    curves: Path | None = None

    @property
    def journal(self) -> Path | None:
        """The file that holds the rows until the run has finished."""
        return self.rows and self.rows.with_name(f"{self.rows.name}.partial")

    def check(self, pairs: Sequence[Pair], curves: Iterable[str], manifest: Path) -> Maps | None:
        """Find every fault of the outputs before any time is spent, and plan the maps.

        ``curves`` names the codecs, each of which may get a file.
        """
        maps = None if self.maps is None else Maps.plan(self.maps, pairs)
        texts = [path for path in (self.rows, self.report, self.frames, self.curves) if path]
        pictures = [maps.path(pair.test) for pair in pairs if not pair.problem] if maps else []
        if self.curves is not None:
            texts += [codec_file(self.curves, name) for name in curves]
        inputs = (path for pair in pairs for path in pair[:2] if path)
        check_distinct([*texts, *pictures], [manifest, *inputs])
        for path in texts:
            check_writable(path)
            if path.suffix.lower() in SUFFIXES | sniffing.SUFFIXES:
                raise ValueError(f"{path} is named like an image. For a heat map, use --map.")
        return maps

    def write(
        self,
        pairs: Sequence[Pair],
        journal: Journal,
        worst: Worst,
        scorer: Scorer,
        comparison: Comparison,
    ) -> None:
        """Write all but the maps, which are drawn as the pairs are scored."""
        if self.rows is not None:
            with _text_file(self.rows) as file:
                WRITERS[self.format or _FORMATS.get(self.rows.suffix.lower(), "table")](
                    journal, file
                )
        if self.frames is not None:
            with _text_file(self.frames) as file:
                write_frames(((row, journal.frames(at)) for at, row in enumerate(journal)), file)
        if self.curves is not None:
            write_curves(self.curves, comparison, f"Scored by {conditions_of(journal)}.")
        if self.report is not None:
            with _text_file(self.report) as file:
                write_report(pairs, journal, worst.results, scorer, comparison, file)
