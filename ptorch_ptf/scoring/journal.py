"""Finished rows on disk, so that memory stays flat and a killed run can go on.

A row's key is a digest of the run's settings, of the pair, and of its files' sizes and times. The
text of which that digest is taken is part of the format, and is spelled as release 0.3.0 spelled
it. A file can be replaced with its size and time kept, so a digest of its bytes is stored too.
"""

import hashlib
import json
import os
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from ptorch_ptf.alignment.display import Conditions
from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.io.inputs import is_stream
from ptorch_ptf.models.registry import DEFAULT, FIRST_DEFAULT, list_models
from ptorch_ptf.scoring.maps import Maps
from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.scoring.pipeline import Scorer
from ptorch_ptf.scoring.rows import FrameScores, Row, has_scores
from ptorch_ptf.scoring.workers import Result

_TABLES = {"rows": "row", "series": "frames", "contents": "digest"}  # With each one's column.


def _settings(scorer: Scorer, maps: Maps | None) -> str:
    viewing, hdr, may_scale, *later = scorer.conditions
    is_plain = scorer.conditions == Conditions(viewing, hdr, may_scale) and not scorer.metrics
    white, peak = hdr or Display()
    return (
        f"('0.3.0', Scorer(model={str(scorer.model)!r}, viewing={viewing!r}, "
        f"device={scorer.device!r}, max_megapixels={scorer.max_megapixels!r}, "
        f"hdr=Display(white={white!r}, peak={peak!r})), {maps!r}"
        + (", 'scaled')" if may_scale else ")")
        + ("" if is_plain else f", {later!r}, {list(scorer.metrics)!r}")
    )


class _Spelled(str):
    """Text that is its own ``repr``."""

    __repr__ = str.__str__


def _spelled(pair: Pair) -> _Spelled:
    """Only these fields bear on a row, and release 0.3.0 had no others."""
    fields = zip(Pair._fields[: Pair._fields.index("size") + 1], pair, strict=False)
    return _Spelled(f"Pair({', '.join(f'{name}={value!r}' for name, value in fields)})")


def _size_and_time(path: str) -> tuple[int, int] | bytes | None:
    if is_stream(path):  # What it held in an earlier run is not known.
        return os.urandom(16)
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_size, status.st_mtime_ns


class Journal:
    """The rows of a run, in the order of its pairs. Without a path, the journal is temporary.

    Attributes:
        default_model: The model that ``default`` meant when the run began.
    """

    def __init__(self, path: Path | None) -> None:
        self._path, self._opened = path, time.time_ns()
        self._pairs: Sequence[Pair] = ()
        self._keys: list[bytes] = []
        self._digest_of = lru_cache(maxsize=2)(self._digest)  # A reference serves several pairs.
        with self._explaining():
            self._database = sqlite3.connect(path or "", timeout=0, check_same_thread=False)
            try:
                self._prepare()
            except sqlite3.Error:
                self._database.close()
                raise

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorname", "")
            if code == "SQLITE_BUSY":
                mend = "another run is using it. Wait for that run, or choose another output"
            elif code in ("", "SQLITE_CORRUPT", "SQLITE_ERROR", "SQLITE_NOTADB"):
                mend = f"it is damaged ({error}). Delete it, and every pair is scored again"
            else:
                mend = f"{error}. Choose another output"
            raise OSError(f"Cannot keep progress in {self._path}: {mend}.") from error

    def _prepare(self) -> None:
        """Lock the file until it is closed, check it, and add the tables that it lacks."""
        execute = self._database.execute
        execute("PRAGMA locking_mode = EXCLUSIVE")
        execute("BEGIN EXCLUSIVE")
        if execute("PRAGMA quick_check").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("its pages do not fit together")
        is_oldest = execute("SELECT 1 FROM sqlite_master WHERE name = 'rows'").fetchone()
        default = FIRST_DEFAULT if is_oldest else DEFAULT
        execute("CREATE TABLE IF NOT EXISTS aliases AS SELECT ? AS default_model", (default,))
        for table, column in _TABLES.items():
            execute(f"CREATE TABLE IF NOT EXISTS {table} (key BLOB PRIMARY KEY, {column} TEXT)")
        (self.default_model,) = execute("SELECT min(default_model) FROM aliases").fetchone()
        if self.default_model not in list_models():
            raise sqlite3.DatabaseError("it names no model of this release")
        self._database.commit()

    def select(self, pairs: Sequence[Pair], scorer: Scorer, maps: Maps | None) -> None:
        """Say which rows belong to this run."""
        settings = _settings(scorer, maps)
        states = (
            repr((settings, _spelled(pair), *map(_size_and_time, pair[:2]))) for pair in pairs
        )
        self._pairs = pairs
        self._keys = [hashlib.sha256(state.encode()).digest()[:16] for state in states]

    def _digest(self, path: str) -> str:
        """That of a file's bytes. If the file has changed during this run, it matches no other."""
        with suppress(OSError):
            if not is_stream(path):
                with open(path, "rb") as file:
                    digest = hashlib.file_digest(file, "sha256").hexdigest()[:32]
                if os.stat(path).st_ctime_ns <= self._opened:
                    return digest
        return os.urandom(16).hex()

    def _contents(self, position: int) -> list[str]:
        return [self._digest_of(path) for path in self._pairs[position][:2]]

    def _value(self, table: str, position: int) -> Any:
        query = f"SELECT CAST({_TABLES[table]} AS BLOB) FROM {table} WHERE key = ?"
        with self._explaining():
            found = self._database.execute(query, (self._keys[position],)).fetchone()
        return None if found is None else json.loads(found[0])

    def row(self, position: int) -> Row:
        """The row of a pair that has one."""
        return Row(*self._value("rows", position))

    def frames(self, position: int) -> list[FrameScores]:
        """Each frame's scores, if this pair is a clip that was scored."""
        frames = [FrameScores(*map(float, each)) for each in self._value("series", position) or ()]
        if frames and frames[0].time < 0:
            rate = self.row(position).frame_rate or 1
            return [each._replace(time=round(at / rate, 6)) for at, each in enumerate(frames)]
        return frames

    def is_scored(self, position: int) -> bool:
        """Whether a pair has a whole row without an error, for files that are still the same."""
        try:
            row, frames = self.row(position), self.frames(position)
            contents = self._value("contents", position)  # Release 0.3.0 stored none.
        except (TypeError, ValueError):  # It is missing, or damaged.
            return False
        is_whole = has_scores(row) and len(frames) == (row.frames or 0)
        return is_whole and (contents is None or contents == self._contents(position))

    def add(self, results: Iterable[Result]) -> None:
        """Keep all of these results, or none."""
        with self._explaining(), self._database:
            for position, row, frames, _ in results:
                values: dict[str, Any] = {"rows": row, "series": frames if row.frames else []}
                if self._path is not None and not row.error:
                    values["contents"] = self._contents(position)
                for table, value in values.items():
                    record = self._keys[position], json.dumps(value)
                    self._database.execute(f"INSERT OR REPLACE INTO {table} VALUES (?, ?)", record)

    def __iter__(self) -> Iterator[Row]:
        return map(self.row, range(len(self._keys)))

    def close(self, *, finished: bool) -> None:
        """Close the journal, and delete it if its rows are safe elsewhere."""
        self._database.close()
        if finished and self._path is not None:
            self._path.unlink(missing_ok=True)
