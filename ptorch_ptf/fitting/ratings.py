"""A manifest of pairs with a column of ratings."""

from pathlib import Path
from typing import NamedTuple

from ptorch_ptf._core.options import check_choice
from ptorch_ptf.io.outputs import identity
from ptorch_ptf.scoring.manifest import Entry, read_manifest

_COLUMNS = ("rating", "score", "mos", "dmos", "mcos", "ratings", "scores")
_OTHER_COLUMNS = ("", "reference", "test", "scene", "codec", "setting", "bytes")


class Ratings(NamedTuple):
    """A manifest's rows, the column of their ratings, its values, and each row's scene."""

    entries: list[Entry]
    column: str
    values: list[float]
    scenes: list[str]


def _column(path: Path, names: list[str], wanted: str | None) -> str:
    if wanted is not None:
        check_choice(f"column of {path}", wanted.lower(), names)
        return wanted.lower()
    found = [name for name in names if name in _COLUMNS]
    found = found or [name for name in names if name not in _OTHER_COLUMNS]
    if not found:
        raise ValueError(f"{path} has no ratings. Add a column named rating.")
    if len(found) > 1:
        raise ValueError(
            f"{path}: the ratings could be {' or '.join(found)}. Name one with --column."
        )
    return found[0]


def read_ratings(path: Path, column: str | None = None) -> Ratings:
    """Read and check every row. Pairs are of one scene if they share a reference or a ``scene``."""
    entries = read_manifest(path)
    column = _column(path, list(dict.fromkeys(k for each in entries for k in each.cells)), column)
    for entry in entries:
        if entry.problem or not (entry.cells.get("reference") and entry.cells.get("test")):
            raise ValueError(
                entry.problem or f"{entry.location}: fill in the reference and the test."
            )
        if missing := [each for each in entry[:2] if not each.is_file()]:
            raise ValueError(f"{entry.location}: {missing[0]} does not exist. Check the path.")
    first_names: dict[object, str] = {}  # One file may be listed under several names.
    scenes = []
    for entry in entries:
        reference = first_names.setdefault(identity(entry.reference), entry.cells["reference"])
        scenes.append(entry.cells.get("scene") or reference)
    return Ratings(entries, column, [entry.number(column) for entry in entries], scenes)
