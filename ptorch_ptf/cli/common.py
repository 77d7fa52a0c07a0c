"""Options and error handling that the commands share."""

import atexit
import gc
import os
import sys
import traceback
from collections.abc import Callable, Iterable
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from ptorch_ptf._core.atomic import forget_folders
from ptorch_ptf._core.commands import Failure
from ptorch_ptf._core.interrupts import INTERRUPTED, ending_on_interrupt
from ptorch_ptf._core.options import is_model_file
from ptorch_ptf._core.text import printable
from ptorch_ptf.io.inputs import keeping_streams
from ptorch_ptf.viewing import DESKTOP

Command = TypeVar("Command", bound=Callable[..., None])
_OUR_FAULT, _PIPE_CLOSED = 70, 141  # As other programs have them.


def say(line: str) -> None:
    """Print a line to stderr. A file's name in it cannot send the terminal an escape code."""
    click.echo(printable(line), file=sys.stderr)


class Commands(click.Group):
    """Shows the library's errors as messages, not as tracebacks."""

    def __init__(self, *args: Any, **options: Any) -> None:
        options["context_settings"] = {"help_option_names": ["-h", "--help"], "show_default": True}
        super().__init__(*args, **options)

    def main(self, *args: Any, **options: Any) -> Any:
        owns_the_process = options.get("standalone_mode", True)
        if owns_the_process:  # As Python ends, it would search all of torch's objects for garbage.
            atexit.register(gc.freeze)
        with ending_on_interrupt() if owns_the_process else nullcontext():
            return super().main(*args, **options)

    def invoke(self, ctx: click.Context) -> Any:
        forget_folders()
        try:
            with keeping_streams(), ExitStack() as last:
                last.callback(sys.stdout.flush)  # A closed pipe may show only now.
                return super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)
        except BrokenPipeError:
            with suppress(OSError):  # Python would flush again as it ends, and complain.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(_PIPE_CLOSED)
        except (ValueError, OSError) as error:
            raise Failure(str(error)) from error
        except click.ClickException as error:  # A usage error may quote a file's name.
            vars(error)["message"] = printable(error.message)
            raise
        except click.exceptions.Exit:
            raise
        except Exception:  # Python's own exit code for this is 1.
            for line in traceback.format_exc().splitlines():
                say(line)
            ctx.exit(_OUR_FAULT)


force_option = click.option("--force", is_flag=True, help="Replace an output that exists.")
size_option = click.option(
    "--max-megapixels",
    default=200.0,
    type=click.FloatRange(0, min_open=True),
    help="Refuse larger images before decoding them.",
)


def viewing_options(command: Command) -> Command:
    """Add the viewing conditions."""
    distance = click.option("--ppd", default=DESKTOP.ppd, help="Pixels per degree of visual angle.")
    display = click.option(
        "--peak-luminance", default=DESKTOP.peak_luminance, help="The display's white in cd/m2."
    )
    return distance(display(command))


def is_peak_given(context: click.Context) -> bool:
    """Whether ``--peak-luminance`` was passed. Only then is it also an HDR display's peak."""
    return context.get_parameter_source("peak_luminance") is not ParameterSource.DEFAULT


def read_model(context: click.Context, option: click.Parameter, name: str | None) -> object:
    """The value of ``--model``: a name as it is, or the model in a file."""
    if name is None or not is_model_file(name):
        return name
    from ptorch_ptf.nn.files import load_model

    return load_model(name)


def model_options(command: Command) -> Command:
    """Add the choice of model to :func:`viewing_options`."""
    text = "A model's name, or a file from ptf fit. A wrong name lists all."
    model = click.option("--model", default="default", callback=read_model, help=text)
    return model(viewing_options(command))


def warn(path: Path, notes: Iterable[str]) -> None:
    """Print what was lost or not applied in reading or writing a file."""
    for note in notes:
        say(f"Warning: {path}: {note}")
