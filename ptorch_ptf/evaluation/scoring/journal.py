"""Finished rows on disk, so that memory stays flat and a killed run can go on."""

import hashlib
import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from ptorch_ptf.evaluation.scoring.pairs import Pair
from ptorch_ptf.evaluation.scoring.rows import FrameReadings, Row
from ptorch_ptf.io.sources import is_stream
from ptorch_ptf.models.registry import FIRST_DEFAULT, resolve


def _stamp(path: str) -> tuple[int, int] | bytes | None:
    if is_stream(path):  # What it held in an earlier run is not known.
        return os.urandom(16)
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_size, status.st_mtime_ns


def default_model_of(path: Path | None) -> str:
    """The model that ``default`` meant when the journal at ``path`` was begun, or means now."""
    if path is None or not path.is_file():
        return resolve("default").name
    try:
        with closing(sqlite3.connect(path)) as database:
            tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
            if "aliases" in tables:
                return database.execute("SELECT default_model FROM aliases").fetchone()[0]
    except sqlite3.Error as error:
        raise OSError(f"Cannot keep progress in {path}: {error}. Choose another output.") from error
    return FIRST_DEFAULT if "rows" in tables else resolve("default").name


class Journal:
    """The rows of ``pairs``, in their order.

    A row from an earlier run counts only if its settings and both of its files are unchanged.
    """

    def __init__(self, path: Path | None, pairs: Sequence[Pair], settings: str) -> None:
        """Open the journal at ``path``, or without one a temporary journal."""
        self._path = path
        states = (repr((settings, p, _stamp(p.reference), _stamp(p.test))) for p in pairs)
        self._keys = [hashlib.sha256(state.encode()).digest()[:16] for state in states]
        default = default_model_of(path)
        try:
            self._database = sqlite3.connect(path or "")
            self._database.execute(
                "CREATE TABLE IF NOT EXISTS aliases AS SELECT ? AS default_model", (default,)
            )
            self._database.execute(
                "CREATE TABLE IF NOT EXISTS rows (key BLOB PRIMARY KEY, row TEXT)"
            )
            self._database.execute(
                "CREATE TABLE IF NOT EXISTS series (key BLOB PRIMARY KEY, frames TEXT)"
            )
        except sqlite3.Error as error:
            raise OSError(
                f"Cannot keep progress in {path}: {error}. Choose another output."
            ) from error

    def _row(self, index: int) -> Row | None:
        query = self._database.execute("SELECT row FROM rows WHERE key = ?", (self._keys[index],))
        found = query.fetchone()
        return None if found is None else Row(*json.loads(found[0]))

    def series(self, index: int) -> list[FrameReadings]:
        """Each frame's readings, if this pair is a clip that was scored."""
        query = "SELECT frames FROM series WHERE key = ?"
        found = self._database.execute(query, (self._keys[index],)).fetchone()
        return [] if found is None else list(map(FrameReadings._make, json.loads(found[0])))

    def add_series(self, index: int, series: Sequence[FrameReadings]) -> None:
        """Keep a clip's frames, before its row."""
        self._insert("series", [(self._keys[index], json.dumps(series))])

    def is_scored(self, index: int) -> bool:
        """Whether this pair has a row without an error. Failures are tried again."""
        row = self._row(index)
        return row is not None and not row.error

    def add(self, start: int, rows: Sequence[Row]) -> None:
        """Keep the rows of consecutive pairs, all or none."""
        self._insert(
            "rows", [(self._keys[i], json.dumps(row)) for i, row in enumerate(rows, start)]
        )

    def _insert(self, table: str, records: list[tuple[bytes, str]]) -> None:
        try:
            with self._database:
                self._database.executemany(f"INSERT OR REPLACE INTO {table} VALUES (?, ?)", records)
        except sqlite3.Error as error:
            raise OSError(f"Cannot keep progress in {self._path}: {error}.") from error

    def __iter__(self) -> Iterator[Row]:
        return filter(None, map(self._row, range(len(self._keys))))

    def close(self, *, finished: bool) -> None:
        """Close the journal, and delete it if its rows are safe elsewhere."""
        self._database.close()
        if finished and self._path is not None:
            self._path.unlink(missing_ok=True)
