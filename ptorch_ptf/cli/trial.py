"""``ptf trial``: the options."""

from typing import Any

import click

from ptorch_ptf._core.commands import PATH
from ptorch_ptf._core.isolation import isolating
from ptorch_ptf.cli.common import force_option, model_options, size_option


@click.command()
@click.argument("reference", type=PATH)
@click.argument("test", type=PATH)
@click.option("-o", "--output", type=PATH, default="trial.html", help="The page to write.")
@force_option
@model_options
@size_option
def trial(**options: Any) -> None:
    """Test whether you can tell TEST from REFERENCE: files or folders.

    This writes one self-contained page. Open it in a browser to take a two-alternative
    forced-choice test, side by side or by flicker. It ends with the share correct, its p-value and
    the model's prediction. The exit code is 2 if any pair could not be read or matched.
    """
    click.get_current_context().with_resource(isolating())
    from ptorch_ptf.cli.trial_job import TrialJob

    click.get_current_context().exit(TrialJob(**options).run())
