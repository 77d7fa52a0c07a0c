"""Writing a file so that it is either whole or untouched.

The bytes go to a temporary file beside the output, which its writer keeps locked. So a later run
can tell the file that a killed run has left from one that another run is still writing.
"""

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

from ptorch_ptf._core.interrupts import removing

_NAME_BYTES = 6
_TEMPORARY = f".ptf-{'[0-9a-f]' * 2 * _NAME_BYTES}.tmp"


def _lock(path: Path, locks: ExitStack, *, wait: bool) -> None:
    """Lock a file until ``locks`` is closed. Windows needs none: it never deletes an open file."""
    if os.name == "posix":
        import fcntl

        descriptor = os.open(path, os.O_RDWR | os.O_NOFOLLOW | os.O_NONBLOCK)
        locks.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def _temporary_file(folder: Path) -> Iterator[tuple[Path, BinaryIO]]:
    while True:
        path = folder / f".ptf-{secrets.token_hex(_NAME_BYTES)}.tmp"
        with removing(path), ExitStack() as locks, path.open("xb") as file:
            with suppress(OSError):  # Where there are no locks, no run removes another's files.
                _lock(path, locks, wait=True)
            if path.exists():  # Another run may have removed it before it was locked.
                yield path, file
                return


@lru_cache(maxsize=1024)
def _prepare(folder: Path) -> None:
    """Try whether a folder takes a file, and remove the temporary files of killed runs."""
    with _temporary_file(folder):
        pass
    for path in folder.glob(_TEMPORARY):
        with suppress(OSError), ExitStack() as locks:
            _lock(path, locks, wait=False)
            path.unlink()


forget_folders = _prepare.cache_clear
"""Let the next check look at each folder again, as a new command should."""


@contextmanager
def _naming(output: str | os.PathLike[str], mend: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(f"Cannot write {output}: {error.strerror or error}.{mend}") from error


def check_folder(folder: Path, output: str | os.PathLike[str]) -> None:
    """Refuse an output whose folder takes no new file."""
    with _naming(output, " Choose a folder that you can write to."):
        _prepare(Path(os.path.realpath(folder)))


def check_writable(path: str | os.PathLike[str]) -> Path:
    """The file that ``path`` leads to, or an error if it cannot be written."""
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent):
        raise FileNotFoundError(f"Cannot write {path}: create the folder {target.parent} first.")
    with _naming(path, " Choose another name."), suppress(FileNotFoundError):
        if not stat.S_ISREG(target.stat().st_mode):
            raise OSError("it is not a regular file")
    check_folder(target.parent, path)
    return target


def _copy_permissions(target: Path, temporary: Path) -> None:
    with suppress(OSError):  # There may be no older file, or no permissions on this disk.
        shutil.copymode(target, temporary)


def _finish(file: BinaryIO, temporary: Path, target: Path) -> None:
    file.flush()
    os.fsync(file.fileno())
    file.close()
    temporary.replace(target)


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file beside ``path`` that takes its place and permissions if the block ends well."""
    target = check_writable(path)
    with _naming(path), _temporary_file(target.parent) as (temporary, file):
        _copy_permissions(target, temporary)  # Even the unfinished file is then no less private.
        yield file
        _finish(file, temporary, target)


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Write ``data`` through :func:`atomic_file`."""
    with atomic_file(path) as file:
        file.write(data)


@contextmanager
def scratch_beside(path: str | os.PathLike[str]) -> Iterator[Path]:
    """An empty temporary file for another program to fill, and for :func:`move_into_place`."""
    with ExitStack() as closer:
        with _naming(path):
            temporary, file = closer.enter_context(_temporary_file(check_writable(path).parent))
        file.close()
        yield temporary


def move_into_place(temporary: Path, path: str | os.PathLike[str]) -> None:
    """Give a finished temporary file its name, and the permissions of the file that had it."""
    target = check_writable(path)
    with _naming(path), temporary.open("r+b") as file:
        _copy_permissions(target, temporary)
        _finish(file, temporary, target)
