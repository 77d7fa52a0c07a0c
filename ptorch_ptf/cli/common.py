"""Options and error handling that the commands share."""

import os
import sys
import traceback
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from ptorch_ptf._core.commands import Failure
from ptorch_ptf.io.sources import keeping_streams
from ptorch_ptf.viewing import DESKTOP

Command = TypeVar("Command", bound=Callable[..., None])
_OUR_FAULT, _INTERRUPTED, _PIPE_CLOSED = 70, 130, 141  # As other programs have them.


class Commands(click.Group):
    """Shows the library's errors as messages, not as tracebacks."""

    def __init__(self, *args: Any, **options: Any) -> None:
        options["context_settings"] = {"help_option_names": ["-h", "--help"], "show_default": True}
        super().__init__(*args, **options)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with keeping_streams(), ExitStack() as last:
                last.callback(sys.stdout.flush)  # A closed pipe may show only now.
                return super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(_INTERRUPTED)
        except BrokenPipeError:
            with suppress(OSError):  # Python would flush again as it ends, and complain.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(_PIPE_CLOSED)
        except (ValueError, OSError) as error:
            raise Failure(str(error)) from error
        except (click.ClickException, click.exceptions.Exit):
            raise
        except Exception:  # Python's own exit code for this is 1.
            traceback.print_exc()
            ctx.exit(_OUR_FAULT)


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


def warn(path: Path, notes: Iterable[str]) -> None:
    """Print what was lost or not applied in reading or writing a file."""
    for note in notes:
        click.echo(f"Warning: {click.format_filename(path)}: {note}", file=sys.stderr)
