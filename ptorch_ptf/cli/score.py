"""``ptf score``: the options."""

from typing import Any

import click

from ptorch_ptf._core.commands import PATH
from ptorch_ptf._core.isolation import isolating
from ptorch_ptf.cli.common import is_peak_given, model_options


@click.command()
@click.argument("reference", type=PATH)
@click.argument("tests", type=PATH, nargs=-1)
@model_options
@click.option(
    "--white-luminance",
    type=click.FloatRange(0, min_open=True),
    help="The cd/m2 of 1 in a relative HDR file, and of SDR white beside HDR.  [default: 200]",
)
@click.option("--map", "maps", type=PATH, help="Draw the damage: OUT.png, or a folder for many.")
@click.option("--json", "as_json", is_flag=True, help="The same as --format jsonl.")
@click.option(
    "--format", "style", type=click.Choice(["table", "csv", "jsonl"]), help="Of the rows."
)
@click.option(
    "-o",
    "--output",
    type=PATH,
    help="Write the rows to a .csv, .jsonl or .txt file. A killed run then resumes.",
)
@click.option("--report", type=PATH, help="Write a self-contained HTML page.")
@click.option("--frames", type=PATH, help="Write the readings of each frame of each clip as CSV.")
@click.option("--scale", is_flag=True, help="Enlarge a smaller test to its reference's size.")
@click.option("--fail-above", type=click.FloatRange(0), help="Exit with 1 above this many JND.")
@click.option(
    "--fail-on",
    type=click.Choice(["peak", "distortion"]),
    default="peak",
    help="The reading that --fail-above limits.",
)
@click.option("--device", default="auto", help="A torch device, such as cpu or cuda:1.")
@click.option("--workers", type=click.IntRange(1), help="Threads that decode and score.")
def score(**options: Any) -> None:
    """Score TESTS against REFERENCE: files, folders, pipes, - for stdin, or one CSV of pairs.

    The distortion sums up the whole picture. The peak is its worst region, which is just visible
    at 1. The files are pictures or clips, and in folders they pair by relative path and stem. The
    exit code is 2 if any pair could not be scored.
    """
    context = click.get_current_context()
    context.with_resource(isolating())
    from ptorch_ptf.cli.score_job import ScoreJob

    context.exit(ScoreJob(**options, is_peak_given=is_peak_given(context)).run())
