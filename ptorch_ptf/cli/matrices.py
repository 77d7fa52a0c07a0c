"""``ptf matrices``."""

import shlex
from pathlib import Path

import click

from ptorch_ptf._core.commands import PATH
from ptorch_ptf._core.text import printable
from ptorch_ptf.cli.common import force_option, model_options
from ptorch_ptf.codecs.video.encoders import ENCODERS, jpeg_tables
from ptorch_ptf.io.inputs import STANDARD
from ptorch_ptf.io.outputs import check_new, write_output
from ptorch_ptf.viewing import Viewing


def _command(codec: str, file: str) -> str:
    if codec not in ENCODERS:
        words = ["cjpeg", "-qtables", file, "-qslots", "0,1,2", "-quality", "75", "-optimize"]
        return shlex.join([*words, "-progressive", "-outfile", "out.jpg", "in.ppm"])
    encoder = ENCODERS[codec]
    words = ["ffmpeg", "-i", "in.mov", "-c:v", encoder.name, "-crf", "23"]
    return shlex.join([*words, f"-{encoder.option}", encoder.joined(file), "out.mp4"])


@click.command()
@click.option(
    "--codec",
    type=click.Choice([*ENCODERS, "jpeg"]),
    default="hevc",
    help="For x265, x264 or cjpeg.",
)
@click.option("-o", "--output", type=PATH, default=STANDARD, help="The file of matrices.")
@model_options
@force_option
def matrices(
    *, codec: str, output: Path, model: str, ppd: float, peak_luminance: float, force: bool
) -> None:
    """Write the model's quantization matrices, and print a command that uses them.

    Without -o they go to stdout, and the command goes to stderr.
    """
    check_new(output, force=force)
    from ptorch_ptf.codecs.matrices import jpeg_matrices, video_matrices
    from ptorch_ptf.engine.evaluator import get_evaluator
    from ptorch_ptf.models.registry import resolve

    evaluator = get_evaluator(resolve(model), Viewing(ppd=ppd, peak_luminance=peak_luminance))
    if codec in ENCODERS:
        text = ENCODERS[codec].lists(video_matrices(evaluator))
    else:
        text = jpeg_tables(jpeg_matrices(evaluator))
    if is_printed := str(output) == STANDARD:
        click.echo(text, nl=False)
    else:
        write_output(output, text.encode())
    click.echo(
        printable(_command(codec, "matrices.txt" if is_printed else str(output))), err=is_printed
    )
