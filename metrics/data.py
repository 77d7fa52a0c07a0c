"""Finding the public data, which is not part of the project."""

from pathlib import Path

from torch import Tensor

from ptorch_ptf import read_image

DEFAULT = Path("../shared/data")


def require(data: Path, name: str) -> Path:
    """A file or folder of the data, or an error that says where to get it."""
    if not (data / name).exists():
        raise ValueError(
            f"{data / name} is missing. Point --data at the folder that docs/data.md describes."
        )
    return data / name


def photographs(data: Path, name: str, chosen: slice = slice(None)) -> list[Tensor]:
    """Some of a folder's PNG files, in the order of their names."""
    paths = sorted(require(data, name).glob("*.png"))[chosen]
    if not paths:
        raise ValueError(f"{data / name} holds too few PNG files. See docs/data.md.")
    return [read_image(path) for path in paths]
