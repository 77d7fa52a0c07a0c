"""Which codec writes which file."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ptorch_ptf.codecs import registry
from ptorch_ptf.io.folders import list_images, stem_key
from ptorch_ptf.io.formats.registry import SUFFIXES
from ptorch_ptf.io.inputs import STANDARD, is_stream
from ptorch_ptf.io.outputs import check_distinct, identity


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


class Plan(NamedTuple):
    """The tasks, the folder of their outputs, and how many files in the inputs were skipped.

    ``is_tree`` says that the inputs are several or a folder, so that there is a total to tell.
    """

    tasks: list[Task]
    folder: Path
    skipped: int = 0
    is_tree: bool = False


def _absent(source: Path) -> str:
    return (
        "" if source.exists() or is_stream(source) else f"{source} does not exist. Check the path."
    )


def _one_file(source: Path, output: Path, codec: str, *, is_chosen: bool) -> Plan:
    suffixes = registry.load(codec).suffixes
    if output.suffix.lower() not in suffixes and str(output) != STANDARD:
        others = "" if is_chosen else ", .avif, .webp or .jxl, or in .ptf for the adaptive codec"
        raise ValueError(f"{output} would hold {codec}. End it in {suffixes[0]}{others}.")
    return Plan([Task(source, output)], output.parent)


def _without_clashes(tasks: list[Task]) -> list[Task]:
    """One task for each output. Links may give it several names, and one input several too."""
    by_output: dict[object, list[Task]] = defaultdict(list)
    for index, task in enumerate(tasks):
        by_output[index if task.problem else stem_key(task.output.resolve())].append(task)
    kept = []
    for first, *others in by_output.values():
        rivals = [t for t in others if identity(t.source) != identity(first.source)]
        names = " and ".join(str(task.source) for task in (first, *rivals))
        clash = f"{names} would both become {first.output}. Rename one."
        kept.append(first._replace(problem=clash) if rivals else first)
    return kept


def _into_folder(sources: Sequence[Path], folder: Path, codec: str) -> Plan:
    """A folder's tree goes into ``folder`` itself, as a file does."""
    suffix, tasks, skipped = registry.load(codec).suffixes[0], [], 0
    for source in sources:
        if not source.is_dir():
            tasks.append(Task(source, folder / (source.stem + suffix), _absent(source)))
            continue
        try:
            listing = list_images(source, [folder])
        except ValueError as error:
            tasks.append(Task(source, folder, str(error)))
            continue
        for path in listing.paths:
            tasks.append(Task(path, (folder / path.relative_to(source)).with_suffix(suffix)))
        tasks += [Task(path, folder, problem) for path, problem in listing.problems.items()]
        skipped += listing.skipped
    is_tree = len(sources) > 1 or sources[0].is_dir()
    return Plan(_without_clashes(tasks), folder, skipped, is_tree)


def plan(
    sources: Sequence[Path], output: Path, codec: str, *, is_chosen: bool, is_folder: bool
) -> Plan:
    """The tasks for files and folders.

    ``is_chosen`` says that an option named the codec, and ``is_folder`` that ``output`` was
    written as one.
    """
    first, is_several = sources[0], len(sources) > 1
    if not is_several and (problem := _absent(first)):
        raise FileNotFoundError(problem)
    is_folder = is_folder or output.is_dir()
    if not (is_several or is_folder or first.is_dir()):
        found = _one_file(first, output, codec, is_chosen=is_chosen)
    else:
        seems_file = is_several and not is_folder and output.suffix.lower() in SUFFIXES
        if str(output) == STANDARD or seems_file or (output.exists() and not output.is_dir()):
            given = "There are several inputs" if is_several else f"{first} needs a folder"
            raise ValueError(f"{given}, and {output} is no folder. Name a folder last.")
        found = _into_folder(sources, output, codec)
    check_distinct(
        (t.output for t in found.tasks if not t.problem), (t.source for t in found.tasks)
    )
    return found
