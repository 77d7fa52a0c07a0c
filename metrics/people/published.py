"""CID22, TID2013 and KADID-10k, read from the folders that their archives unpack to.

docs/data.md gives each layout and its source.
"""

import csv
import math
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

from metrics.people.rated import RatedSet, Rating, checked_set
from ptorch_ptf import Viewing


def _rating(manifest: Path, reference: Path, test: Path, score: str, kind: str) -> Rating:
    """In all three sets a higher score is a better picture, though KADID-10k calls it a DMOS."""
    try:
        value = float(score)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(
            f"{manifest}: the score of {test.name} is {score!r}. Unpack the set again."
        )
    return Rating(reference, test, -value, reference.stem.lower(), kind)


def _rows(manifest: Path, *columns: str) -> Iterator[list[str]]:
    reader = csv.DictReader(manifest.read_text("utf-8-sig").splitlines(), restval="")
    if missing := [name for name in columns if name not in (reader.fieldnames or ())]:
        raise ValueError(f"{manifest} has no column named {missing[0]}. Use the published file.")
    return ([row[name] for name in columns] for row in reader)


def _kind(name: str) -> str:
    """The number of the damage, in a name such as ``i01_08_3.bmp``."""
    return name.partition("_")[2].partition("_")[0]


def _cid22(manifest: Path) -> Iterator[Rating]:
    for reference, test, encoder, score in _rows(
        manifest, "reference_img", "distorted_img", "encoder", "MCOS"
    ):
        if encoder != "Reference":  # The originals were rated too.
            yield _rating(
                manifest, manifest.parent / reference, manifest.parent / test, score, encoder
            )


def _tid2013(manifest: Path) -> Iterator[Rating]:
    @cache
    def files(folder: str) -> dict[str, Path]:
        return {path.name.lower(): path for path in (manifest.parent / folder).glob("*")}

    def find(folder: str, name: str) -> Path:
        """The list and the files do not agree on capitals."""
        return files(folder).get(name.lower(), manifest.parent / folder / name)

    for line in filter(str.strip, manifest.read_text("utf-8-sig").splitlines()):
        score, _, name = (part.strip() for part in line.strip().partition(" "))
        reference = find("reference_images", f"{name.partition('_')[0]}.bmp")
        yield _rating(manifest, reference, find("distorted_images", name), score, _kind(name))


def _kadid(manifest: Path) -> Iterator[Rating]:
    images = manifest.parent / "images"
    for reference, test, score in _rows(manifest, "ref_img", "dist_img", "dmos"):
        yield _rating(manifest, images / reference, images / test, score, _kind(test))


_LAYOUTS: dict[str, tuple[str, Callable[[Path], Iterator[Rating]]]] = {
    "CID22_validation_set.csv": ("CID22", _cid22),
    "mos_with_names.txt": ("TID2013", _tid2013),
    "dmos.csv": ("KADID-10k", _kadid),
}


def published_set(folder: Path, viewing: Viewing) -> RatedSet:
    """The set in a folder, which is told by the name of its list of ratings."""
    manifest = next((folder / name for name in _LAYOUTS if (folder / name).is_file()), None)
    if manifest is None:
        known = ", ".join(f"{file} ({name})" for file, (name, _) in _LAYOUTS.items())
        raise ValueError(f"{folder} holds none of {known}. Name the folder that has that file.")
    name, read = _LAYOUTS[manifest.name]
    ratings = list(read(manifest))
    if lost := [p for each in ratings for p in (each.reference, each.test) if not p.is_file()]:
        raise ValueError(f"{manifest} lists {lost[0]}, which is missing. Unpack the whole set.")
    return checked_set(manifest, name, viewing, ratings)
