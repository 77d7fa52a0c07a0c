"""``ptf compress``: the options."""

from typing import Any

import click

from ptorch_ptf._core.commands import PATH
from ptorch_ptf._core.isolation import isolating
from ptorch_ptf.cli.common import force_option, is_peak_given, read_model, viewing_options
from ptorch_ptf.codecs import registry


@click.command()
@click.argument("sources", metavar="IN...", type=PATH, nargs=-1, required=True)
@click.argument("output", metavar="OUT", type=click.Path(allow_dash=True))
@click.option(
    "--target",
    type=float,
    help="The highest peak, in JND. For ezw and spiht, the highest ratio of a coefficient's error "
    "to its threshold.  [default: 1]",
)
@click.option("--max-bytes", type=click.IntRange(1), help="Find the best file of this size.")
@click.option(
    "--format",
    "suffix",
    type=click.Choice(["jpg", "jpeg", "avif", "webp", "jxl", "ptf"]),
    help="For a folder or stdout.  [default: by OUT's suffix, else jpg]",
)
@click.option(
    "--codec",
    type=click.Choice(registry.names()),
    help="[default: the format's own, which is adaptive for .ptf]",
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
@click.option("--baseline", is_flag=True, help="Write a sequential JPEG, not a progressive one.")
@click.option(
    "--metadata",
    type=click.Choice(registry.METADATA_RULES),
    default="none",
    help="credit keeps the author and the copyright; all keeps everything, a GPS position too.",
)
@click.option(
    "--model",
    callback=read_model,
    help="The model that measures visibility: a name or a file.  [default: the codec's own]",
)
@viewing_options
@click.option("--background", help="Behind transparent pixels: a name such as white, or #rrggbb.")
@click.option("--max-size", metavar="WxH", help="Scale a larger picture down to fit, as 1600x1200.")
@click.option("--keep-time", is_flag=True, help="Give each output its input's time of change.")
@click.option("--update", is_flag=True, help="Skip outputs that are current, and replace the rest.")
@click.option("--workers", type=click.IntRange(1), help="Files at once.  [default: the cores]")
@force_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a file.")
def compress(**options: Any) -> None:
    """Write the smallest file whose loss is no more visible than the target.

    OUT ends in .jpg, .avif, .webp, .jxl or .ptf. For a folder or several inputs it is a folder,
    and gets the same tree. Either may be - for stdin or stdout. The exit code is 2 if any image
    could not be written.
    """
    context = click.get_current_context()
    context.with_resource(isolating())
    from ptorch_ptf.cli.compress_job import CompressJob

    context.exit(CompressJob(**options, is_peak_given=is_peak_given(context)).run())
