"""Where the heat maps go."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from ptorch_ptf._core.atomic import check_folder, check_writable, write_atomically
from ptorch_ptf.io.draw import png_bytes
from ptorch_ptf.io.formats.registry import SUFFIXES
from ptorch_ptf.scoring.pair import Pair


class Maps(NamedTuple):
    """Where maps go: one file, or a folder that mirrors the tests below ``root``."""

    target: Path
    root: str | None

    @classmethod
    def plan(cls, target: Path, pairs: Sequence[Pair]) -> "Maps":
        """A file if ``target`` is named like a PNG, and a folder if it has no image suffix."""
        tests = [os.path.abspath(pair.test) for pair in pairs if not pair.problem]
        if target.suffix.lower() == ".png" and len(pairs) == 1:
            check_writable(target)
            return cls(target, None)
        if target.suffix.lower() in SUFFIXES or target.is_file():
            wanted = (
                "a name that ends in .png" if len(pairs) == 1 else "a folder, for several pairs"
            )
            raise ValueError(f"Cannot write maps to {target}: give --map {wanted}.")
        if len(set(tests)) < len(tests):
            raise ValueError("A test is listed twice, so its maps would collide. List it once.")
        check_folder(next(each for each in (target, *target.parents) if each.exists()), target)
        return cls(target, os.path.commonpath([os.path.dirname(t) for t in tests] or [os.sep]))

    def path(self, test: str) -> Path:
        """The file for this test's map."""
        if self.root is None:
            return self.target
        return self.target / f"{os.path.relpath(test, self.root)}.png"

    def write(self, test: str, picture: Image.Image) -> None:
        """Write this test's map."""
        self.path(test).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self.path(test), png_bytes(picture))
