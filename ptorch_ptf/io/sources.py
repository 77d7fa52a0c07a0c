"""The bytes of a file, a pipe or standard input."""

import os
import stat
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

STANDARD = "-"
"""The name of standard input, or of standard output."""

_kept: list[dict[str, bytes]] = []
_lock = threading.Lock()


@contextmanager
def keeping_streams() -> Iterator[None]:
    """For one command: let ``-`` mean standard input, and let a pipe be read more than once."""
    _kept.append({})
    try:
        yield
    finally:
        _kept.pop()


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether a name stands for something that can be read only once."""
    if _kept and os.fspath(path) == STANDARD:
        return True
    try:
        mode = os.stat(path).st_mode
    except (OSError, ValueError):
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)


def read_bytes(path: str | os.PathLike[str], count: int | None = None) -> bytes:
    """All the bytes, or the first ``count`` of a regular file."""
    name = os.fspath(path)
    try:
        if not (_kept and is_stream(name)):
            with open(name, "rb") as file:
                return file.read(count)
        with _lock:
            if name not in _kept[-1]:
                with (
                    open(name, "rb") if name != STANDARD else nullcontext(sys.stdin.buffer) as file
                ):
                    _kept[-1][name] = file.read()
            return _kept[-1][name]
    except OSError as error:
        cause = error.strerror or error
        raise type(error)(f"Cannot read {name}: {cause}. Check the path.") from error


def size_of(path: str | os.PathLike[str]) -> int:
    """The number of bytes."""
    return len(read_bytes(path)) if is_stream(path) else os.path.getsize(path)
