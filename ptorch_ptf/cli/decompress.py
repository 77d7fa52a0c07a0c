"""``ptf decompress``."""

from pathlib import Path

import click

from ptorch_ptf._core.commands import PATH
from ptorch_ptf._core.failures import described
from ptorch_ptf._core.isolation import isolating
from ptorch_ptf.cli.common import force_option, say, size_option, warn
from ptorch_ptf.io.inputs import STANDARD, is_stream, read_bytes
from ptorch_ptf.io.outputs import check_distinct, check_new, write_output

_LOSSLESS = {".png": "PNG", ".tif": "TIFF", ".tiff": "TIFF", ".bmp": "BMP"}
_LOSSLESS |= dict.fromkeys((".ppm", ".pgm", ".pnm"), "PPM")


def _folder_tasks(source: Path, output: Path) -> tuple[list[tuple[Path, Path]], list[str]]:
    """Each .ptf file and JPEG in a folder with the PNG that it becomes, and what is unlisted."""
    from ptorch_ptf.io.folders import list_folder
    from ptorch_ptf.io.formats.registry import JPEG_SUFFIXES

    if str(output) == STANDARD or (output.exists() and not output.is_dir()):
        raise ValueError(f"{source} is a folder, and {output} is not. Name a folder.")
    found = list_folder(source, [output], lambda p: p.suffix.lower() in (".ptf", *JPEG_SUFFIXES))
    if not found.paths:
        raise ValueError(f"{source} holds no .ptf file and no JPEG. Check the path.")
    tasks = [
        (path, (output / path.relative_to(source)).with_suffix(".png")) for path in found.paths
    ]
    return tasks, list(found.problems.values())


def _file_task(source: Path, output: Path) -> tuple[Path, Path]:
    output = output / f"{source.stem}.png" if output.is_dir() else output
    if output.suffix.lower() not in _LOSSLESS and str(output) != STANDARD:
        raise ValueError(f"{output} names no lossless format. End it in {', '.join(_LOSSLESS)}.")
    if not source.is_file() and not is_stream(source):
        raise ValueError(f"{source} is no file. Check the path.")
    return source, output


@click.command()
@click.argument("source", metavar="IN", type=PATH)
@click.argument("output", metavar="OUT", type=PATH)
@click.option("--partial", is_flag=True, help="Accept the first part of an ezw or spiht file.")
@size_option
@force_option
def decompress(
    *, source: Path, output: Path, partial: bool, max_megapixels: float, force: bool
) -> None:
    """Decode a file of ptf compress to PNG, TIFF, BMP or PNM, at 8 bits.

    If IN is a folder, OUT gets a tree of PNGs for its .ptf files and JPEGs. Either may be - for
    stdin or stdout.
    """
    click.get_current_context().with_resource(isolating())
    if source.is_dir():
        tasks, problems = _folder_tasks(source, output)
    else:
        tasks, problems = [_file_task(source, output)], []
    check_distinct((target for _, target in tasks), (path for path, _ in tasks))

    from ptorch_ptf.codecs.api import decode_named
    from ptorch_ptf.codecs.export import exported
    from ptorch_ptf.io.formats.registry import format_of
    from ptorch_ptf.io.stored import reading

    for problem in problems:
        say(f"Error: {problem}")
    code = 2 if problems else 0
    for path, target in tasks:
        try:
            if source.is_dir():
                target.parent.mkdir(parents=True, exist_ok=True)
            check_new(target, force=force)
            with reading(path):
                data = read_bytes(path, check=format_of)
            kind = _LOSSLESS.get(target.suffix.lower(), "PNG")
            picture = decode_named(data, str(path), partial=partial, max_megapixels=max_megapixels)
            file, notes = exported(picture, data, kind)
            warn(path, notes)
            write_output(target, file)
        except BrokenPipeError:
            raise
        except Exception as error:  # Whatever one file brings about, the others go on.
            say(f"Error: {described(error, f'Cannot decompress {path}')}")
            code = 2
    click.get_current_context().exit(code)
