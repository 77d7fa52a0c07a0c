"""Sets of images that people have rated."""

from pathlib import Path
from typing import NamedTuple

from metrics.data import require
from ptorch_ptf import Viewing
from ptorch_ptf.evaluation.sheet import Entry, read_sheet

# LIVE's names for the Kodak photographs that Toyama also uses.
_SAME_SCENE = {
    "kp03": "caps",
    "kp05": "bikes",
    "kp06": "sailing1",
    "kp08": "buildings",
    "kp13": "stream",
    "kp16": "ocean",
    "kp20": "plane",
    "kp21": "lighthouse2",
    "kp22": "house",
    "kp23": "parrots",
    "kp24": "paintedhouse",
}


class Rating(NamedTuple):
    """One rated pair. A higher ``score`` is worse."""

    reference: Path
    test: Path
    score: float
    scene: str


class RatedSet(NamedTuple):
    """Ratings on one scale, under one set of viewing conditions."""

    name: str
    viewing: Viewing
    ratings: list[Rating]


def _rating(entry: Entry, column: str, sign: int) -> Rating:
    scene = _SAME_SCENE.get(entry.reference.stem, str(entry.reference.stem))
    return Rating(entry.reference, entry.test, sign * entry.number(column), scene)


def public_sets(data: Path) -> list[RatedSet]:
    """LIVE JPEG and the two halves of Toyama."""
    live = read_sheet(require(data, "live_jpeg/scores.csv"))
    toyama = read_sheet(require(data, "toyama/scores.csv"))
    halves = [
        RatedSet(
            f"Toyama {name}",
            Viewing(ppd=36),
            [_rating(entry, "mos", -1) for entry in toyama if entry.cells["type"] == code],
        )
        for name, code in (("JPEG", "JPEG"), ("JPEG 2000", "JP2K"))
    ]
    return [RatedSet("LIVE JPEG", Viewing(ppd=30), [_rating(e, "dmos", 1) for e in live]), *halves]


def own_set(path: Path, viewing: Viewing) -> RatedSet:
    """A user's sheet, with a column ``score``, ``dmos`` or ``mos`` that may run either way."""
    entries = read_sheet(path)
    column = next((c for c in ("score", "dmos", "mos") if c in entries[0].cells), None)
    if column is None:
        raise ValueError(f"{path} has no ratings: add a column named score.")
    ratings = [
        Rating(entry.reference, entry.test, entry.number(column), str(entry.reference))
        for entry in entries
    ]
    if len(ratings) < 5 or len({rating.score for rating in ratings}) < 2:
        raise ValueError(f"{path} needs at least five pairs, and scores that differ.")
    return RatedSet(path.stem, viewing, ratings)
