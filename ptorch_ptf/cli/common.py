"""Options and error handling that the commands share."""

import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from ptorch_ptf._core.atomic import check_writable, write_atomically
from ptorch_ptf._core.commands import Failure
from ptorch_ptf.io.sources import STANDARD, keeping_streams
from ptorch_ptf.viewing import DESKTOP

Command = TypeVar("Command", bound=Callable[..., None])


class Commands(click.Group):
    """Shows the library's errors as messages, not as tracebacks."""

    def __init__(self, *args: Any, **options: Any) -> None:
        options["context_settings"] = {"help_option_names": ["-h", "--help"], "show_default": True}
        super().__init__(*args, **options)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with keeping_streams():
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (ValueError, OSError) as error:
            raise Failure(str(error)) from error


force_option = click.option("--force", is_flag=True, help="Replace an output that exists.")
size_option = click.option(
    "--max-megapixels",
    default=200.0,
    type=click.FloatRange(0, min_open=True),
    help="Refuse larger images before decoding them.",
)


def viewing_options(command: Command) -> Command:
    """Add the viewing conditions and the limit on size."""
    distance = click.option("--ppd", default=DESKTOP.ppd, help="Pixels per degree of visual angle.")
    display = click.option(
        "--peak-luminance", default=DESKTOP.peak_luminance, help="The display's white in cd/m2."
    )
    return distance(display(size_option(command)))


def is_peak_given(context: click.Context) -> bool:
    """Whether ``--peak-luminance`` was passed. Only then is it also an HDR display's peak."""
    return context.get_parameter_source("peak_luminance") is not ParameterSource.DEFAULT


def model_options(command: Command) -> Command:
    """Add the choice of model to :func:`viewing_options`."""
    model = click.option(
        "--model", default="default", help="A model's name; a wrong one lists all."
    )
    return model(viewing_options(command))


def check_new(output: Path, *, force: bool) -> None:
    """Refuse an output that cannot be written, or that exists and is not to be replaced."""
    if str(output) != STANDARD and check_writable(output).exists() and not force:
        raise FileExistsError(f"{output} exists. Choose another name, or replace it with --force.")


def write_output(output: Path, data: bytes) -> None:
    """Write a file atomically, or write to standard output."""
    if str(output) != STANDARD:
        write_atomically(output, data)
    elif sys.stdout.isatty():
        raise ValueError("Standard output is a terminal. Redirect it, or name a file.")
    else:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()


def warn(path: Path, notes: Iterable[str]) -> None:
    """Print what was lost or not applied in reading or writing a file."""
    for note in notes:
        click.echo(f"Warning: {click.format_filename(path)}: {note}", file=sys.stderr)


def _identity(path: str | Path) -> tuple[int, int] | str:
    """The file itself if it exists, since two names may lead to it: by case, or by a link."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def check_distinct(outputs: Iterable[Path | None], inputs: Iterable[str | Path]) -> None:
    """Refuse to write over an input, or twice to one file."""
    written = [_identity(path) for path in outputs if path is not None]
    targets = set(written)
    if len(targets) < len(written):
        raise ValueError("Two outputs have the same name. Give each its own.")
    for path in inputs if targets else ():
        if "\0" not in str(path) and str(path) != STANDARD and _identity(path) in targets:
            raise ValueError(f"{path} is an input, and would be overwritten. Choose another name.")
