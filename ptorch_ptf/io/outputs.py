"""Checking and writing a command's outputs, so that none replaces what it should not."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path

from ptorch_ptf._core.atomic import check_writable, write_atomically
from ptorch_ptf.io.inputs import STANDARD


def check_new(output: Path, *, force: bool, advice: str = "") -> None:
    """Refuse an output that cannot be written, or that exists and is not to be replaced."""
    if str(output) != STANDARD and check_writable(output).exists() and not force:
        raise FileExistsError(
            f"{output} exists. Choose another name, or replace it with --force.{advice}"
        )


def write_output(output: Path, data: bytes) -> None:
    """Write a file atomically, or write to standard output."""
    if str(output) != STANDARD:
        write_atomically(output, data)
    elif sys.stdout.isatty():
        raise ValueError("Standard output is a terminal. Redirect it, or name a file.")
    else:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()


def identity(path: str | Path) -> tuple[int, int] | str:
    """The file itself if it exists, since two names may lead to it: by case, or by a link."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def check_distinct(outputs: Iterable[Path | None], inputs: Iterable[str | Path]) -> None:
    """Refuse to write over an input, or twice to one file."""
    written = [identity(path) for path in outputs if path is not None]
    targets = set(written)
    if len(targets) < len(written):
        raise ValueError("Two outputs have the same name. Give each its own.")
    for path in inputs if targets else ():
        if "\0" not in str(path) and str(path) != STANDARD and identity(path) in targets:
            raise ValueError(f"{path} is an input, and would be overwritten. Choose another name.")
