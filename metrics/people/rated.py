"""Sets of images that people have rated."""

from pathlib import Path
from typing import NamedTuple

from metrics.data import require
from metrics.people.look_alikes import look_alike_manifest
from ptorch_ptf import Viewing
from ptorch_ptf.scoring.manifest import read_manifest

# The numbers of the Kodak photographs that LIVE uses under other names.
_KODAK = {
    "caps": 3,
    "womanhat": 4,
    "bikes": 5,
    "sailing1": 6,
    "buildings": 8,
    "sailing2": 9,
    "sailing3": 10,
    "sailing4": 11,
    "stream": 13,
    "rapids": 14,
    "ocean": 16,
    "statue": 17,
    "woman": 18,
    "lighthouse": 19,
    "plane": 20,
    "lighthouse2": 21,
    "house": 22,
    "parrots": 23,
    "paintedhouse": 24,
}


class Rating(NamedTuple):
    """One rated pair. A higher ``score`` is worse."""

    reference: Path
    test: Path
    score: float
    scene: str
    kind: str = "any"


class RatedSet(NamedTuple):
    """Ratings on one scale, under one set of viewing conditions."""

    name: str
    viewing: Viewing
    ratings: list[Rating]


def _ratings(manifest: Path, column: str, sign: int) -> list[Rating]:
    """A public set's ratings, with one name for each scene across all the sets."""
    ratings = []
    for entry in read_manifest(manifest):
        stem = entry.reference.stem
        scene = f"kodim{_KODAK[stem]:02}" if stem in _KODAK else stem.replace("kp", "kodim")
        kind = entry.cells.get("kind") or entry.cells.get("type", "jpeg").lower()
        ratings.append(
            Rating(entry.reference, entry.test, sign * entry.number(column), scene, kind)
        )
    return ratings


def cid22_rated(data: Path) -> RatedSet:
    """The part of CID22's validation set that is in the data folder."""
    ratings = _ratings(require(data, "cid22_rated/scores.csv"), "score", -1)
    return RatedSet("CID22", Viewing(ppd=40), ratings)


def public_sets(data: Path) -> list[RatedSet]:
    """The TID-like set, LIVE's JPEGs with the LIVE-like set, Toyama, and a part of CID22."""
    live = _ratings(require(data, "live_jpeg/scores.csv"), "dmos", 1)
    live += _ratings(look_alike_manifest(data, "live_like"), "score", 1)
    return [
        RatedSet(
            "TID-like",
            Viewing(ppd=40),
            _ratings(look_alike_manifest(data, "tid_like"), "score", -1),
        ),
        RatedSet("LIVE-like", Viewing(ppd=30), live),
        RatedSet(
            "Toyama", Viewing(ppd=36), _ratings(require(data, "toyama/scores.csv"), "mos", -1)
        ),
        cid22_rated(data),
    ]


def checked_set(manifest: Path, name: str, viewing: Viewing, ratings: list[Rating]) -> RatedSet:
    """A set that is large enough for a correlation."""
    if len(ratings) < 5 or len({rating.score for rating in ratings}) < 2:
        raise ValueError(f"{manifest} needs at least five pairs, and scores that differ.")
    return RatedSet(name, viewing, ratings)


def own_set(path: Path, viewing: Viewing) -> RatedSet:
    """A user's manifest, with a column ``score``, ``dmos`` or ``mos`` that may run either way."""
    entries = read_manifest(path)
    column = next((c for c in ("score", "dmos", "mos") if c in entries[0].cells), None)
    if column is None:
        raise ValueError(f"{path} has no ratings: add a column named score.")
    ratings = [
        Rating(entry.reference, entry.test, entry.number(column), str(entry.reference))
        for entry in entries
    ]
    return checked_set(path, path.stem, viewing, ratings)
