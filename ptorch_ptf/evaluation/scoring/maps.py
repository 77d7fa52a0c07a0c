"""Where the heat maps go."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from ptorch_ptf._core.atomic import check_writable, write_atomically
from ptorch_ptf.evaluation.scoring.pairs import Pair
from ptorch_ptf.io.draw import png_bytes
from ptorch_ptf.io.formats.registry import SUFFIXES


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
        return cls(target, os.path.commonpath([os.path.dirname(t) for t in tests] or [os.sep]))

    def path(self, pair: Pair) -> Path:
        """The file for this pair's map."""
        if self.root is None:
            return self.target
        return self.target / f"{os.path.relpath(pair.test, self.root)}.png"

    def write(self, pair: Pair, picture: Image.Image) -> None:
        """Write this pair's map."""
        self.path(pair).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self.path(pair), png_bytes(picture))
