"""``ptf decompress``."""

from pathlib import Path

import click

from ptorch_ptf.cli.common import PATH, check_distinct, check_new, force_option, size_option

_LOSSLESS = {".png": "PNG", ".tif": "TIFF", ".tiff": "TIFF", ".bmp": "BMP"}
_LOSSLESS |= dict.fromkeys((".ppm", ".pgm", ".pnm"), "PPM")


@click.command()
@click.argument("source", metavar="IN", type=PATH)
@click.argument("output", metavar="OUT", type=PATH)
@click.option("--partial", is_flag=True, help="Accept the first part of an ezw or spiht file.")
@size_option
@force_option
def decompress(
    *, source: Path, output: Path, partial: bool, max_megapixels: float, force: bool
) -> None:
    """Decode a .ptf file or a JPEG to PNG, TIFF, BMP or PNM."""
    if output.suffix.lower() not in _LOSSLESS:
        raise ValueError(f"{output} names no lossless format. End it in {', '.join(_LOSSLESS)}.")
    if not source.is_file():
        raise ValueError(f"{source} is no file. Check the path.")
    check_distinct([output], [source])
    check_new(output, force=force)

    from ptorch_ptf.codecs.api import decode_named
    from ptorch_ptf.io.atomic import atomic_file
    from ptorch_ptf.io.draw import to_pillow

    data = source.read_bytes()
    pixels = decode_named(data, str(source), partial=partial, max_megapixels=max_megapixels)
    with atomic_file(output) as file:
        to_pillow(pixels).save(file, format=_LOSSLESS[output.suffix.lower()])
