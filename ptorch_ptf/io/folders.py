"""Finding the images in a folder."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ptorch_ptf.io.formats.registry import is_image

RECORD = ".ptf-update"
"""The file in which ``ptf compress --update`` notes what it wrote to a folder."""


@dataclass
class Listing:
    """What lies in and below a folder.

    Attributes:
        root: The folder.
        paths: The files that are wanted.
        skipped: The number of other files, and of hidden folders and circular links.
        problems: Why a folder could not be listed, by its path.
    """

    root: Path
    paths: list[Path] = field(default_factory=list)
    skipped: int = 0
    problems: dict[Path, str] = field(default_factory=dict)

    def by_stem(self) -> dict[str, list[str]]:
        """The paths by their relative path without suffix."""
        found = defaultdict(list)
        for path in self.paths:
            found[stem_key(path.relative_to(self.root))].append(str(path))
        return dict(found)


def _is_hidden(path: Path) -> bool:
    return path.name.startswith(".") or path.name == "__MACOSX"


def _is_special(path: Path) -> bool:
    """Nothing may ever come from a pipe. A broken link is no such thing, and fails when read."""
    return os.path.exists(path) and not os.path.isfile(path)


def list_folder(
    root: Path, others: Sequence[Path] = (), is_wanted: Callable[[Path], bool] = is_image
) -> Listing:
    """List a folder, without the folders ``others``.

    A linked folder is listed under each of its names, unless it holds the link. Within a linked
    folder, a link is followed only to somewhere new, since a few could make countless names.
    """
    listing, seen = Listing(root), set[str]()
    excluded = {os.path.realpath(other) for other in others}
    waiting: list[tuple[Path, tuple[str, ...], bool]] = [(root, (os.path.realpath(root),), False)]
    while waiting:
        folder, ancestors, is_linked = waiting.pop()
        seen.add(ancestors[-1])
        try:
            entries = sorted(folder.iterdir())
        except OSError as error:
            cause = f"Cannot list {folder}: {error.strerror}. Check its permissions."
            listing.problems[folder] = cause
            continue
        below = []
        for path in entries:
            if _is_hidden(path):
                listing.skipped += path.name != RECORD
            elif os.path.isdir(path):
                real, is_link = os.path.realpath(path), os.path.islink(path)
                if real in ancestors or (is_link and is_linked and real in seen):
                    listing.skipped += 1
                elif real not in excluded:
                    below.append((path, (*ancestors, real), is_linked or is_link))
            elif not _is_special(path) and is_wanted(path):
                listing.paths.append(path)
            else:
                listing.skipped += 1
        waiting += reversed(below)
    return listing


def list_images(
    root: Path, others: Sequence[Path] = (), is_wanted: Callable[[Path], bool] = is_image
) -> Listing:
    """The same for a folder that must hold some. A .ptf file beside its decoded copy is skipped."""
    listing = list_folder(root, others, is_wanted)
    if not listing.paths:
        cause = next(iter(listing.problems.values()), f"{root} holds no images. Check the path.")
        raise ValueError(cause)
    coded = {path for path in listing.paths if path.suffix.lower() == ".ptf"}
    decoded = {stem_key(path) for path in listing.paths if path not in coded}
    twins = {path for path in coded if stem_key(path) in decoded}
    listing.paths = [path for path in listing.paths if path not in twins]
    listing.skipped += len(twins)
    return listing


def stem_key(relative: Path) -> str:
    """The name by which an image is matched with its copies in other formats."""
    # macOS stores an accent apart from its letter, and other systems do not.
    return unicodedata.normalize("NFC", relative.with_suffix("").as_posix())
