"""``ptf fit``: the options."""

from typing import Any

import click

from ptorch_ptf._core.commands import PATH
from ptorch_ptf._core.isolation import isolating
from ptorch_ptf.cli.common import force_option, model_options, size_option


@click.command()
@click.argument("manifest", metavar="RATINGS", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, help="The model's file, as mine.toml.")
@click.option("--column", help="That of the ratings.  [default: rating, score, mos or dmos]")
@click.option("--lower-is-better", is_flag=True, help="A lower rating is better, as in DMOS.")
@click.option("--folds", default=3, type=click.IntRange(2), help="Groups of scenes to hold out.")
@click.option(
    "--plot", type=PATH, help="The PNG of the check.  [default: OUTPUT's stem + -fit.png]"
)
@force_option
@model_options
@size_option
def fit(**options: Any) -> None:
    """Fit a model to RATINGS: a CSV of pairs, as ptf score reads it, with a column of ratings.

    Each group of scenes is scored by a fit to the others, which tells whether fitting helps. The
    file that is written is fitted to all pairs. Use it as --model OUTPUT in any command.
    """
    click.get_current_context().with_resource(isolating())
    from ptorch_ptf.cli.fit_job import FitJob

    FitJob(**options).run()
