"""Finding the images in a folder."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from ptorch_ptf.io.formats.registry import is_image


def _raise(error: OSError) -> None:
    raise type(error)(f"Cannot list {error.filename}: {error.strerror}. Check its permissions.")


def all_images(root: Path, others: Sequence[Path] = ()) -> Iterator[Path]:
    """The images in and below a folder, skipping hidden files and the folders ``others``."""
    seen = {other.resolve() for other in others} | {root.resolve()}
    for folder, folders, names in os.walk(root, onerror=_raise, followlinks=True):
        below = sorted(name for name in folders if not name.startswith(".") and name != "__MACOSX")
        folders[:] = [name for name in below if Path(folder, name).resolve() not in seen]
        seen.update(Path(folder, name).resolve() for name in folders)
        for path in (Path(folder, name) for name in sorted(names) if not name.startswith(".")):
            if is_image(path):
                yield path


def images_in(root: Path, others: Sequence[Path] = ()) -> dict[str, list[str]]:
    """:func:`all_images` by relative path without suffix."""
    found = defaultdict(list)
    for path in all_images(root, others):
        found[stem_key(path.relative_to(root))].append(str(path))
    if not found:
        raise ValueError(f"{root} holds no images. Check the path.")
    # A .ptf file beside its decoded copy is no second image.
    decoded = {
        key: [p for p in paths if not p.lower().endswith(".ptf")] for key, paths in found.items()
    }
    return {key: decoded[key] or paths for key, paths in found.items()}


def stem_key(relative: Path) -> str:
    """The name by which an image is matched with its copies in other formats."""
    # macOS stores an accent apart from its letter, and other systems do not.
    return unicodedata.normalize("NFC", relative.with_suffix("").as_posix())
