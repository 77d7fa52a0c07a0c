"""What every command line shares: the type of a path, and the error for bad input."""

from pathlib import Path

import click

from ptorch_ptf._core.text import printable

PATH = click.Path(path_type=Path, allow_dash=True)


class Failure(click.ClickException):
    """Bad input. Exit code 1 is kept for a score above its limit."""

    exit_code = 2

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))
