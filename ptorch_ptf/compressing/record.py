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
from pathlib import Path
from threading import Lock

from ptorch_ptf.io.folders import RECORD


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()[
        :32
    ]


def _in_cache(folder: Path) -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    name = _digest(os.fsencode(os.path.realpath(folder)))
    return Path(base or os.path.expanduser("~/.cache"), "ptorch-ptf", "written", name)


class Record:
    """The record of one output folder, for one run's settings. Safe to share between threads.

    Outputs that were made with the ``former`` settings are current too.
    """

    def __init__(self, folder: Path, settings: str, *, is_update: bool, former: str) -> None:
        own, cached = folder / RECORD, _in_cache(folder)
        self._path = own if is_update else cached
        self._settings, self._lock = settings.encode(), Lock()
        self._accepted = self._settings, former.encode()
        self._lines: dict[Path, set[str]] = {own: set(), cached: set()}
        for path in self._lines if is_update else [cached]:
            with suppress(OSError):
                self._lines[path] = set(path.read_text("latin-1").split())

    def is_current(self, source: bytes, output: Path) -> bool:
        """Whether a file is what these settings once made of these bytes."""
        if not output.is_file():
            return False
        data = output.read_bytes()
        for line in (_digest(settings, source, data) for settings in self._accepted):
            if any(line in lines for lines in self._lines.values()):
                self._add(line)
                return True
        return False

    def add(self, source: bytes, output: bytes) -> None:
        """Note an output that is about to be written."""
        self._add(_digest(self._settings, source, output))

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
