"""Options and error handling that the commands share."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from ptorch_ptf.io.atomic import check_writable
from ptorch_ptf.viewing import DESKTOP

Command = TypeVar("Command", bound=Callable[..., None])
PATH = click.Path(path_type=Path)


class Failure(click.ClickException):
    """Bad input. Exit code 1 is kept for a score above its limit."""

    exit_code = 2


class Commands(click.Group):
    """Shows the library's errors as messages, not as tracebacks."""

    def __init__(self, *args: Any, **options: Any) -> None:
        options["context_settings"] = {"help_option_names": ["-h", "--help"], "show_default": True}
        super().__init__(*args, **options)

    def invoke(self, ctx: click.Context) -> Any:
        try:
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


def model_options(command: Command) -> Command:
    """Add the choice of model to :func:`viewing_options`."""
    model = click.option(
        "--model", default="default", help="A model's name; a wrong one lists all."
    )
    return model(viewing_options(command))


def check_new(output: Path, *, force: bool) -> None:
    """Refuse an output that cannot be written, or that exists and is not to be replaced."""
    if check_writable(output).exists() and not force:
        raise FileExistsError(f"{output} exists. Choose another name, or replace it with --force.")


def check_distinct(outputs: Iterable[Path | None], inputs: Iterable[str | Path]) -> None:
    """Refuse to write over an input, or twice to one file."""
    written = [os.path.realpath(path) for path in outputs if path is not None]
    targets = set(written)
    if len(targets) < len(written):
        raise ValueError("Two outputs have the same name. Give each its own.")
    for path in inputs if targets else ():
        if "\0" not in str(path) and os.path.realpath(path) in targets:
            raise ValueError(f"{path} is an input, and would be overwritten. Choose another name.")
