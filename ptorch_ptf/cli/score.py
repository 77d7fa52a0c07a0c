"""``ptf score``."""

import math
import os
import sys
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from ptorch_ptf._core.commands import PATH
from ptorch_ptf._core.isolation import isolating
from ptorch_ptf.cli.common import is_peak_given, model_options, size_option
from ptorch_ptf.viewing import DESKTOP, Viewing

_PATIENCE = timedelta(days=2)  # One process may have a whole film to score.


class _Score(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Threads that spin while they wait would starve the decoders. torch reads this as it is
        # imported, which a model's file already brings about.
        if "torch" not in sys.modules:
            os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
        return super().parse_args(ctx, args)


@click.command(cls=_Score)
@click.argument("reference", type=PATH)
@click.argument("tests", type=PATH, nargs=-1)
@model_options
@size_option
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
@click.option("--frames", type=PATH, help="Write the scores of each frame of each clip as CSV.")
@click.option("--scale", is_flag=True, help="Enlarge a smaller test to its reference's size.")
@click.option("--curves", type=PATH, help="Write the codecs' curves and BD-rates as JSON.")
@click.option("--crop", metavar="WxH+X+Y", help="Compare only this part of the reference.")
@click.option(
    "--from",
    "--start",
    "start",
    default=0.0,
    help="The second of a clip at which to begin. Under torchrun, use --from.",
)
@click.option("--duration", type=float, help="The seconds of a clip to score.")
@click.option("--every", type=float, help="Score one second in so many.")
@click.option("--offset", default=0, help="The frames by which the test is late.")
@click.option(
    "--assume",
    metavar="KEY=VALUE,...",
    help="What a clip does not state: size, format, rate, matrix, primaries, transfer, range or "
    "siting.",
)
@click.option("--fail-above", type=click.FloatRange(0), help="Exit with 1 above this many JND.")
@click.option(
    "--fail-on",
    type=click.Choice(["peak", "distortion", "peak_p95", "distortion_p95"]),
    default="peak",
    help="The score that --fail-above limits.",
)
@click.option("--device", default="auto", help="A torch device, such as cpu or cuda:1.")
@click.option("--workers", type=click.IntRange(1), help="Threads that decode and score.")
def score(
    *,
    tests: tuple[Path, ...],
    ppd: float,
    peak_luminance: float,
    white_luminance: float | None,
    as_json: bool,
    style: str | None,
    fail_above: float | None,
    fail_on: str,
    **options: Any,
) -> None:
    """Score TESTS against REFERENCE: files, folders, pipes, - for stdin, or one CSV of pairs.

    The reference comes first here, although Python's compare takes the test first.

    The distortion sums up the whole picture. The peak is its worst region, which is just visible
    at 1. The files are pictures or clips, and in folders they pair by relative path and stem. The
    exit code is 2 if any pair could not be scored.
    """
    if as_json and style not in (None, "jsonl"):
        raise ValueError(f"--json contradicts --format {style}. Keep one.")
    if math.isnan(fail_above or 0) or math.isnan(options["max_megapixels"]):
        raise ValueError("--fail-above and --max-megapixels must be numbers, not nan.")
    style, context = "jsonl" if as_json else style, click.get_current_context()
    context.with_resource(isolating())
    from ptorch_ptf._core.distributed import join_world
    from ptorch_ptf.cli import score_display as display
    from ptorch_ptf.scoring.api import score_files

    run = score_files(
        test=tests or None,
        viewing=Viewing(ppd=ppd, peak_luminance=white_luminance or peak_luminance),
        white_luminance=white_luminance or DESKTOP.peak_luminance,
        hdr_peak_luminance=peak_luminance if is_peak_given(context) else None,
        format=style,
        **options,
    )
    world = context.with_resource(join_world(patience=_PATIENCE))
    finished = display.show_progress(context.with_resource(closing(run._job.events(world))))
    if finished is None:
        return
    if options["output"] is None:
        display.print_rows(finished, style)
    code = display.exit_code(finished.rows, fail_on, fail_above)
    is_aside = bool(options["output"]) or style in ("csv", "jsonl")
    if any(test.is_dir() for test in tests):
        display.print_summary(finished, err=is_aside)
    display.print_comparison(finished, err=is_aside)
    context.exit(code)
