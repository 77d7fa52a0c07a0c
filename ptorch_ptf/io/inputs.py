"""The bytes of a file, a pipe or standard input."""

import os
import stat
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import mkdtemp
from typing import IO

from ptorch_ptf._core.interrupts import removing

STANDARD = "-"
"""The name of standard input, or of standard output."""
LONGEST_STREAM = 2**30
"""The bytes of a pipe that are held in memory at most."""
HEAD = 64
"""The bytes that tell a format."""
LONGEST_COPY = 16 * 2**30
"""The bytes of a pipe that are copied to a temporary file at most."""
_BLOCK = 2**20


class _Stream:
    """Something that can be read only once, and the part of it that has been."""

    def __init__(self, name: str, closer: ExitStack) -> None:
        self._name, self._closer, self._lock = name, closer, threading.Lock()
        self._file: IO[bytes] | None = None
        self._blocks: list[bytes] = []
        self._size, self._has_ended = 0, False
        self._copy: str | None = None
        self._is_taken = False

    def _next(self, count: int) -> bytes:
        if self._file is None and self._name == STANDARD:
            self._file = sys.stdin.buffer
        elif self._file is None:
            self._file = self._closer.enter_context(open(self._name, "rb"))  # noqa: SIM115
        block = b"" if self._has_ended else self._file.read(count)
        self._size, self._has_ended = self._size + len(block), not block
        return block

    def _check_size(self, limit: int) -> None:
        if self._size > limit:
            del self._blocks[1:]
            raise ValueError(
                f"Cannot read {self._name}: a pipe may bring at most {limit / 2**30:g} GiB. "
                "Write it to a file first."
            )

    def read(self, count: int | None) -> bytes:
        with self._lock:
            wanted = LONGEST_STREAM + 1 if count is None else count
            while self._size < wanted and (block := self._next(min(_BLOCK, wanted - self._size))):
                self._blocks.append(block)
            if count is not None:
                return b"".join(self._blocks[:count])[:count]
            self._check_size(LONGEST_STREAM)
            self._blocks = [b"".join(self._blocks)]
            return self._blocks[0]

    def blocks(self) -> Iterator[bytes]:
        """All of it, without keeping what is new."""
        if self._is_taken:
            raise ValueError(f"{self._name} can be read only once. Write it to a file first.")
        self._is_taken = True
        return chain(self._blocks[:], iter(partial(self._next, _BLOCK), b""))

    def copy(self) -> str:
        """The name of a temporary file with all of it."""
        with self._lock:
            if self._copy is None:
                name = os.path.join(self._closer.enter_context(removing(Path(mkdtemp()))), "copy")
                with open(name, "wb") as file:
                    for block in self.blocks():
                        file.write(block)
                        self._check_size(LONGEST_COPY)
                self._copy = name
            return self._copy


_kept: list[tuple[dict[str, _Stream], ExitStack]] = []


@contextmanager
def keeping_streams() -> Iterator[None]:
    """For one command: let ``-`` mean standard input, and let a pipe be read more than once."""
    with ExitStack() as closer:
        block: tuple[dict[str, _Stream], ExitStack] = {}, closer
        _kept.append(block)
        closer.callback(_kept.remove, block)
        yield


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether a name stands for something that can be read only once."""
    if _kept and os.fspath(path) == STANDARD:
        return True
    try:
        mode = os.stat(path).st_mode
    except (OSError, ValueError):
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode) or stat.S_ISCHR(mode)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise type(error)(f"Cannot read {name}: {cause}. Check the path.") from error


@contextmanager
def _stream(name: str) -> Iterator[_Stream]:
    with _naming(name), ExitStack() as own:
        streams, closer = _kept[-1] if _kept else ({}, own)
        yield streams.setdefault(name, _Stream(name, closer))


def read_bytes(
    path: str | os.PathLike[str],
    count: int | None = None,
    *,
    check: Callable[[bytes], object] | None = None,
) -> bytes:
    """All the bytes, or the first ``count``. ``check`` may refuse the rest, given the first 64."""
    name = os.fspath(path)
    if is_stream(name):
        with _stream(name) as stream:
            if check is not None:
                check(stream.read(HEAD))
            return stream.read(count)
    with _naming(name), open(name, "rb") as file:
        if check is not None:
            check(file.read(HEAD))
            file.seek(0)
        return file.read(count)


class Passing:
    """A pipe as a file that can only be read on."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._block, self._position = blocks, memoryview(b""), 0

    def read(self, count: int) -> bytes:
        """At most so many bytes, and none only at the end."""
        block = self._block or memoryview(next(self._blocks, b""))
        self._block, self._position = block[count:], self._position + len(block[:count])
        return bytes(block[:count])

    def tell(self) -> int:
        """The bytes that have been read."""
        return self._position


def as_passing(path: str) -> Passing:
    """A pipe that is to be read once, at any length. This needs :func:`keeping_streams`."""
    with _stream(path) as stream:
        return Passing(stream.blocks())


def as_file(path: str) -> str:
    """A regular file with these bytes. A pipe's copy lasts as long as :func:`keeping_streams`."""
    if not is_stream(path):
        return path
    with _stream(path) as stream:
        return stream.copy()


def size_of(path: str | os.PathLike[str]) -> int:
    """The number of bytes."""
    return len(read_bytes(path)) if is_stream(path) else os.path.getsize(path)
