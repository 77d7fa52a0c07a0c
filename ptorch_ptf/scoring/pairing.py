"""Finding which test file belongs to which reference."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from ptorch_ptf.io.folders import list_images, stem_key
from ptorch_ptf.io.inputs import is_stream
from ptorch_ptf.io.video.sequences import is_sequence
from ptorch_ptf.io.video.sniffing import SUFFIXES, is_clip, is_image_or_clip, is_picture
from ptorch_ptf.scoring.bitstreams import with_bitstreams, without_twins
from ptorch_ptf.scoring.manifest import read_manifest
from ptorch_ptf.scoring.pair import Pair, stem_pattern

# A folder's name ends in the codec's setting: jpeg_q80, webp-75, jxl_d1.5, avif/crf30, jpeg80.
_SETTING = re.compile(
    r"(?:(?:^|[-_ .])(?:q|d|qp|crf|quality|bpp)?[-_=]?\d+(?:\.\d+)?(?:bpp)?|(?<=[a-z])\d+)$", re.I
)


def codec_of(folder: Path) -> str:
    """A folder's name without its setting, or its parent's name if nothing else is left."""
    folder = Path(os.path.abspath(folder))
    return _SETTING.sub("", folder.name) or folder.parent.name


def _matched(key: str, references: list[str], tests: list[str], folder: Path) -> Iterator[Pair]:
    if max(len(references), len(tests)) > 1:  # A picture and a clip may share their name.
        stills, clips = (
            [
                [p for p in paths if (Path(p).suffix.lower() in SUFFIXES) == is_video]
                for paths in (references, tests)
            ]
            for is_video in (False, True)
        )
        if any(stills) and any(clips):
            yield from chain(*(_matched(key, each[0], each[1], folder) for each in (stills, clips)))
            return
    problem = ""
    if not tests:
        problem = f"{references[0]} is unmatched: {folder} has no image named {key}."
    elif not references:
        problem = f"{tests[0]} is unmatched: no reference is named {key}."
    elif len(references) > 1 or len(tests) > 1:
        same_stem = " and ".join(references if len(references) > 1 else tests)
        problem = (
            f"The name {key} is ambiguous between {same_stem}. Keep one, or use a CSV of pairs."
        )
    reference = references[0] if references else ""
    for test in tests or [""]:
        yield Pair(reference, test, str(folder), codec_of(folder), problem)


def _owner(key: str, references: Iterable[str]) -> str:
    """The longest reference's name within a test's, as in ``jpeg/kodim01_q50``, or else its own."""
    within = (each for each in references if each in key and stem_pattern(each).search(key))
    return max(within, key=len, default=key)


class Pairing(NamedTuple):
    """Pairs, and the number of files in their folders that were skipped."""

    pairs: list[Pair]
    skipped: int = 0


def from_paths(
    reference: Path, tests: Sequence[Path], *, ignore: Sequence[Path] = (), with_clips: bool = False
) -> Pairing:
    """Pair files and folders, reference by reference.

    A single reference file serves every test. In a folder of references, a test finds its own by
    relative path and stem. If no test of a folder does, each finds it by a stem within its path.
    """
    for path in (reference, *tests):
        if not (path.exists() or is_stream(path) or is_sequence(path)):
            raise FileNotFoundError(f"{path} does not exist. Check the path.")
    roots = [reference, *tests, *ignore]
    with_clips = with_clips and (not reference.is_file() or is_clip(str(reference)))
    is_wanted = is_image_or_clip if with_clips else is_picture
    listings = {
        path: list_images(path, roots, is_wanted) for path in (reference, *tests) if path.is_dir()
    }
    references = listings[reference].by_stem() if reference in listings else None
    keyed: list[tuple[str, Pair]] = []
    for test in dict.fromkeys(tests):
        folder, found = test.parent, {stem_key(Path(test.name)): [str(test)]}
        if test in listings:
            folder, found = test, listings[test].by_stem()
            found = {key: list(without_twins(paths)) for key, paths in found.items()}
        if references is None:
            paths = (path for same_stem in found.values() for path in same_stem)
            keyed += [("", Pair(str(reference), p, str(folder), codec_of(folder))) for p in paths]
            continue
        owners = {key: key for key in found}
        if not found.keys() & references.keys():
            owners = {key: _owner(key, references) for key in found}
        missing = references.keys() - owners.values() if test in listings else ()
        for key, owner in chain(sorted(owners.items()), ((key, key) for key in missing)):
            matched = _matched(owner, references.get(owner, []), found.get(key, []), folder)
            keyed += [(owner, pair) for pair in matched]
    pairs = [pair for _, pair in sorted(keyed, key=lambda item: item[0])]
    for root, listing in listings.items():
        for folder, problem in listing.problems.items():
            names = (str(folder), "") if root == reference else ("", str(folder))
            pairs.append(Pair(*names, str(root), codec_of(root), problem))
    return Pairing(with_bitstreams(pairs), sum(listing.skipped for listing in listings.values()))


def from_manifest(path: Path) -> list[Pair]:
    """The pairs of a CSV, which may also have the columns ``codec``, ``setting`` and ``bytes``."""
    if path.is_dir() or (not is_stream(path) and is_image_or_clip(path)):
        raise ValueError(f"Nothing to compare {path} with. Add a TEST, or give a CSV of pairs.")
    pairs = []
    for entry in read_manifest(path):
        cells, folder = entry.cells, entry.test.parent
        codec = cells.get("codec") or codec_of(folder)
        group = f"{codec} {cells['setting']}" if cells.get("setting") else str(folder)
        names = [str(getattr(entry, n)) if cells.get(n) else "" for n in ("reference", "test")]
        problem = (
            "" if all(names) else f"{entry.location}: fill in both the reference and the test."
        )
        size = cells.get("bytes", "")
        # A table with an empty cell is saved with floats. Three zeros could be thousands.
        whole = re.fullmatch(r"(\d+)(?:[.,](?:00?|0{4,}))?", size)
        if size and not whole:
            problem = f"{entry.location}: bytes is {size!r}. Write digits alone, such as 20480."
        problem, coded = problem or entry.problem, int(whole[1]) if whole else None
        pair = Pair(names[0], names[1], group, codec, problem, coded)
        pairs.append(
            pair._replace(codec_name=cells.get("codec", ""), setting=cells.get("setting", ""))
        )
    return with_bitstreams(pairs)
