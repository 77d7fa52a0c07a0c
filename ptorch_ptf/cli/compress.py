"""``ptf compress``: the options."""

from typing import Any

import click

from ptorch_ptf.cli.common import PATH, force_option, viewing_options
from ptorch_ptf.codecs import registry


@click.command()
@click.argument("source", metavar="IN", type=PATH)
@click.argument("output", metavar="OUT", type=PATH)
@click.option(
    "--target",
    type=float,
    help="The highest peak, in JND. For ezw and spiht, the highest ratio of a coefficient's error "
    "to its threshold.  [default: 1]",
)
@click.option("--max-bytes", type=click.IntRange(1), help="Find the best file of this size.")
@click.option(
    "--codec",
    type=click.Choice(registry.names()),
    help="[default: adaptive for a .ptf file, else jpeg]",
)
@click.option(
    "--method",
    type=click.Choice(registry.choices("method")),
    help="How the jpeg codec quantizes.  [default: optimised]",
)
@click.option(
    "--transform",
    type=click.Choice(registry.choices("transform")),
    help="The adaptive codec's transform.  [default: wavelet, or hontsch-karam's own]",
)
@click.option("--model", help="The model that measures visibility.  [default: the codec's own]")
@viewing_options
@click.option("--background", help="Behind transparent pixels: a name such as white, or #rrggbb.")
@force_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a file.")
def compress(**options: Any) -> None:
    """Write the smallest file whose loss is no more visible than the target.

    OUT ends in .jpg for a standard JPEG, or in .ptf. If IN is a folder, OUT gets the same tree.
    Either may be - for stdin or stdout. The exit code is 2 if any image could not be written.
    """
    from ptorch_ptf.cli.compress_job import CompressJob

    click.get_current_context().exit(CompressJob(**options).run())
