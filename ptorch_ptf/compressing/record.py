"""Which outputs are current.

Each line of a record is a digest of some settings, an input's bytes and its output's bytes. So no
time stamp matters, and a tree may be moved. A line is added before its output gets its name, and a
killed run leaves a true record.

A run with ``--update`` keeps its record in the output folder. Any other run must leave only its
outputs there, so it keeps one in the user's cache folder. An update reads both.
"""

import hashlib
import os
from contextlib import suppress
from itertools import product
from pathlib import Path
from threading import Lock

from ptorch_ptf.io.folders import RECORD

_MISSED = b", and missed"


def _hashed(contents: bytes | Path) -> bytes:
    if isinstance(contents, bytes):
        return hashlib.sha256(contents).digest()
    with contents.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _digest(*hashes: bytes) -> str:
    return hashlib.sha256(b"".join(hashes)).hexdigest()[:32]


def _in_cache(kind: str, key: bytes) -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or os.path.expanduser("~/.cache"), "ptorch-ptf", kind, _digest(_hashed(key)))


def remember_mark(data: bytes, mark: bytes) -> None:
    """Keep the note of how we made a file in the user's cache, for a file that does not hold it."""
    with suppress(OSError):
        (path := _in_cache("marks", data)).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(mark)


def remembered_mark(data: bytes) -> bytes:
    """That note, or nothing."""
    with suppress(OSError):
        return _in_cache("marks", data).read_bytes()
    return b""


class Record:
    """The record of one output folder, for one run's settings. Safe to share between threads.

    Outputs that were made with the ``former`` settings are current too.
    """

    def __init__(self, folder: Path, settings: str, *, is_update: bool, former: str) -> None:
        own, cached = folder / RECORD, _in_cache("written", os.fsencode(os.path.realpath(folder)))
        self._path = own if is_update else cached
        self._settings, self._lock = settings.encode(), Lock()
        self._accepted = self._settings, former.encode()
        self._lines: dict[Path, set[str]] = {own: set(), cached: set()}
        for path in self._lines if is_update else [cached]:
            with suppress(OSError):
                self._lines[path] = set(path.read_text("latin-1").split())

    def is_current(self, source: bytes | Path, output: Path, *, may_miss: bool = False) -> bool:
        """Whether a file is what these settings once made of this input.

        One that missed its target counts only with ``may_miss``.
        """
        if not output.is_file():
            return False
        hashes, endings = (_hashed(source), _hashed(output)), (b"", _MISSED)[: 1 + may_miss]
        for settings, ending in product(self._accepted, endings):
            line = _digest(_hashed(settings + ending), *hashes)
            if any(line in lines for lines in self._lines.values()):
                self._add(line)
                return True
        return False

    def add(self, source: bytes | Path, output: bytes | Path, *, is_met: bool = True) -> None:
        """Note an output that is about to get its name."""
        settings = self._settings if is_met else self._settings + _MISSED
        self._add(_digest(*map(_hashed, (settings, source, output))))

    def _add(self, line: str) -> None:
        with self._lock:
            if line in self._lines[self._path]:
                return
            self._lines[self._path].add(line)
            # Without its line an output is only made again, which is no reason to fail.
            with suppress(OSError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with self._path.open("a") as file:
                    file.write(f"\n{line}")
