"""``ptf compress``: the options."""

from typing import Any

import click

from ptorch_ptf._core.commands import PATH
from ptorch_ptf._core.isolation import isolating
from ptorch_ptf.cli.common import (
    force_option,
    is_peak_given,
    read_model,
    size_option,
    viewing_options,
)
from ptorch_ptf.codecs import registry
from ptorch_ptf.codecs.video.encoders import ENCODERS


@click.command()
@click.argument("sources", metavar="IN...", type=PATH, nargs=-1, required=True)
@click.argument("output", metavar="OUT", type=click.Path(allow_dash=True))
@click.option(
    "--target",
    type=float,
    help="The highest peak, in JND. For ezw and spiht, the highest ratio of a coefficient's error "
    "to its threshold.  [default: 1]",
)
@click.option(
    "--distortion",
    type=float,
    help="The highest distortion, in JND, in place of the default target. With --target, "
    "both hold.",
)
@click.option(
    "--effort",
    type=click.Choice(registry.EFFORTS),
    default="medium",
    help="More takes longer, for a smaller file. It does not change JPEG or .ptf.",
)
@click.option("--max-bytes", type=click.IntRange(1), help="Find the best file of this size.")
@click.option(
    "--format",
    "suffix",
    type=click.Choice(["jpg", "jpeg", "avif", "webp", "jxl", "png", "ptf", "auto", "same"]),
    help="For a folder or stdout. auto is the smallest that browsers show, and same is each "
    "input's own.  [default: by OUT's suffix, else jpg]",
)
@click.option(
    "--codec",
    type=click.Choice([*registry.names(), *ENCODERS]),
    help="hevc and h264 are for clips.  [default: the format's own: adaptive for .ptf, and hevc "
    "for a clip]",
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
@size_option
@click.option("--background", help="Behind transparent pixels: a name such as white, or #rrggbb.")
@click.option("--max-size", metavar="WxH", help="Scale a larger picture down to fit, as 1600x1200.")
@click.option(
    "--assume", metavar="KEY=VALUE,...", help="What a clip does not state, as in ptf score."
)
@click.option("--keep-time", is_flag=True, help="Give each output its input's time of change.")
@click.option("--update", is_flag=True, help="Skip outputs that are current, and replace the rest.")
@click.option("--workers", type=click.IntRange(1), help="Files at once.  [default: the cores]")
@force_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a file.")
def compress(**options: Any) -> None:
    """Write the smallest file whose loss is no more visible than the target.

    OUT ends in .jpg, .avif, .webp, .jxl, .png or .ptf, or for a clip in .mp4, .mov or .mkv. For a
    folder or several inputs it is a folder, and gets the same tree. A picture may be - for stdin
    or stdout. The exit code is 2 if any file could not be written.

    The default of --target 1 means no visible change, and gives far larger files than most sites
    ship. If some loss may be seen, --distortion is the more even dial. A typical photograph has:

    \b
    libjpeg's quality   95    90    85    75    50
    --distortion        0.65  0.85  1.0   1.3   1.75
    --target            1.2   1.45  1.7   2.0   2.5

    A picture that is shown at twice the usual density, as on a phone, hides more. Add --ppd 80
    for it, and keep the same dial.
    """
    context = click.get_current_context()
    context.with_resource(isolating())
    from ptorch_ptf.cli.compress_job import CompressJob

    context.exit(CompressJob(**options, is_peak_given=is_peak_given(context)).run())
