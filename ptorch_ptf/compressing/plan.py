"""Which input becomes which output."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from ptorch_ptf.io.folders import list_images, stem_key
from ptorch_ptf.io.formats.registry import SUFFIXES
from ptorch_ptf.io.inputs import STANDARD, is_stream
from ptorch_ptf.io.outputs import check_distinct, identity
from ptorch_ptf.io.video import sniffing
from ptorch_ptf.io.video.sequences import is_sequence


class Task(NamedTuple):
    """One input and its output, or the reason why it cannot have one.

    If the format is not chosen yet, the output may get any of the ``other_suffixes`` instead.
    """

    source: Path
    output: Path
    problem: str = ""
    other_suffixes: tuple[str, ...] = ()

    @property
    def outputs(self) -> list[Path]:
        """Every name that the output may get."""
        return [self.output, *map(self.output.with_suffix, self.other_suffixes)]


class Plan(NamedTuple):
    """The tasks, and how many files in the inputs were skipped.

    ``is_tree`` says that the inputs are several or a folder, so that there is a total to tell.
    """

    tasks: list[Task]
    skipped: int = 0
    is_tree: bool = False


class Rules(NamedTuple):
    """What a kind of job takes and writes.

    Attributes:
        is_wanted: Whether a file of a folder is an input.
        suffixes_for: Those that an input's output may have.
        check_name: Refuses an input's output if the user has named it wrongly.
    """

    is_wanted: Callable[[Path], bool]
    suffixes_for: Callable[[Path], Sequence[str]]
    check_name: Callable[[Path, Path], None]


IsOutput = Callable[[Path, Path], bool]
"""Whether the second file is one that we wrote, perhaps from the first."""


def _absent(source: Path) -> str:
    is_there = source.exists() or is_stream(source) or is_sequence(source)
    return "" if is_there else f"{source} does not exist. Check the path."


def _without_clashes(tasks: list[Task]) -> list[Task]:
    """One task for each output. Links may give it several names, and one input several too."""
    by_output: dict[object, list[Task]] = defaultdict(list)
    for index, task in enumerate(tasks):
        path = task.output.resolve()
        key = stem_key(path), "" if task.other_suffixes else path.suffix
        by_output[index if task.problem else key].append(task)
    kept = []
    for first, *others in by_output.values():
        rivals = [t for t in others if identity(t.source) != identity(first.source)]
        names = " and ".join(str(task.source) for task in (first, *rivals))
        clash = f"{names} would both become {first.output}. Rename one."
        kept.append(first._replace(problem=clash) if rivals else first)
    return kept


def _beside_inputs(tasks: list[Task], is_output: IsOutput) -> list[Task]:
    """The tasks without those for our earlier outputs, or for a file that would be its own."""
    sources = {identity(task.source) for task in tasks if not task.problem}
    skipped, kept = set(), []
    for task in (each for each in tasks if not each.problem):
        own = identity(task.source)
        for output in task.outputs:
            if (found := identity(output)) == own:
                skipped |= set() if task.other_suffixes else {own}
            elif found in sources and is_output(task.source, output):
                skipped.add(found)
    for task in tasks:
        if task.problem or identity(task.source) not in skipped:
            others = (x for x in task.outputs if identity(x) != identity(task.source))
            taken = [x for x in others if identity(x) in sources and not is_output(task.source, x)]
            problem = (
                f"{taken[0]} is an input, and would be overwritten. Rename it." if taken else ""
            )
            kept.append(task._replace(problem=task.problem or problem))
    return kept


def _into_folder(sources: Sequence[Path], folder: Path, rules: Rules, is_output: IsOutput) -> Plan:
    """A folder's tree goes into ``folder`` itself, as a file does."""

    def task(source: Path, relative: Path) -> Task:
        if problem := _absent(source):
            return Task(source, folder, problem)
        first, *others = rules.suffixes_for(source)
        return Task(source, (folder / relative).with_suffix(first), "", tuple(others))

    tasks, skipped = [], 0
    for source in sources:
        if not source.is_dir():
            tasks.append(task(source, Path(source.name)))
            continue
        try:
            listing = list_images(source, [folder], rules.is_wanted)
        except ValueError as error:
            tasks.append(Task(source, folder, str(error)))
            continue
        tasks += [task(path, path.relative_to(source)) for path in listing.paths]
        tasks += [Task(path, folder, problem) for path, problem in listing.problems.items()]
        skipped += listing.skipped
    is_tree = len(sources) > 1 or sources[0].is_dir()
    if not is_tree and not tasks[0].other_suffixes:
        check_distinct([tasks[0].output], sources)
    wanted = _beside_inputs(tasks, is_output)
    return Plan(_without_clashes(wanted), skipped + len(tasks) - len(wanted), is_tree)


def is_output_folder(sources: Sequence[Path], output: Path, *, is_folder: bool) -> bool:
    """Whether the output is a folder. ``is_folder`` says that it was written as one."""
    first, is_several = sources[0], len(sources) > 1
    if not is_several and (problem := _absent(first)):
        raise FileNotFoundError(problem)
    is_folder = is_folder or output.is_dir()
    if not (is_several or is_folder or first.is_dir()):
        return False
    seems_file = (
        is_several and not is_folder and output.suffix.lower() in SUFFIXES | sniffing.SUFFIXES
    )
    if str(output) == STANDARD or seems_file or (output.exists() and not output.is_dir()):
        given = "There are several inputs" if is_several else f"{first} needs a folder"
        raise ValueError(f"{given}, and {output} is no folder. Name a folder last.")
    return True


def plan(
    sources: Sequence[Path], output: Path, rules: Rules, is_output: IsOutput, *, is_folder: bool
) -> Plan:
    """The tasks for files and folders."""
    if is_folder:
        return _into_folder(sources, output, rules, is_output)
    rules.check_name(sources[0], output)
    check_distinct([output], sources)
    return Plan([Task(sources[0], output)])
