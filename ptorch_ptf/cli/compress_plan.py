"""``ptf compress``: which codec writes which file."""

from pathlib import Path
from typing import NamedTuple

from ptorch_ptf.codecs import registry
from ptorch_ptf.io.folders import images_in
from ptorch_ptf.io.sources import STANDARD, is_stream


class Task(NamedTuple):
    """One input and its output, or the reason why it cannot have one."""

    source: Path
    output: Path
    problem: str = ""


def codec_for(output: Path, codec: str | None, suffix: str | None) -> str:
    """The codec that is named, or else the one for ``--format`` or for the output's suffix."""
    if codec and suffix and f".{suffix}" not in registry.load(codec).suffixes:
        raise ValueError(f"--codec {codec} does not write {suffix}. Leave one of the two out.")
    return codec or registry.name_for_suffix(f".{suffix}" if suffix else output.suffix)


def plan(source: Path, output: Path, codec: str, *, is_chosen: bool) -> list[Task]:
    """The tasks for a file or a folder. ``is_chosen`` says that an option named the codec."""
    suffixes = registry.load(codec).suffixes
    if not source.exists() and not is_stream(source):
        raise FileNotFoundError(f"{source} does not exist. Check the path.")
    if not source.is_dir():
        if output.is_dir():
            return [Task(source, output / (source.stem + suffixes[0]))]
        if output.suffix.lower() not in suffixes and str(output) != STANDARD:
            others = (
                "" if is_chosen else ", .avif, .webp or .jxl, or in .ptf for the adaptive codec"
            )
            raise ValueError(f"{output} would hold {codec}. End it in {suffixes[0]}{others}.")
        return [Task(source, output)]
    if str(output) == STANDARD or (output.exists() and not output.is_dir()):
        raise ValueError(f"{source} is a folder, and {output} is not. Name a folder.")
    tasks = []
    for same_stem in images_in(source, [output]).values():
        first = Path(same_stem[0])
        target = (output / first.relative_to(source)).with_suffix(suffixes[0])
        clash = f"{' and '.join(same_stem)} would both become {target}. Rename one."
        tasks.append(Task(first, target, clash if len(same_stem) > 1 else ""))
    return tasks
