"""What a measurement rests on: the public data, which is not part of the project, and the code."""

import hashlib
from functools import cache
from pathlib import Path
from types import ModuleType

from torch import Tensor

from ptorch_ptf import read_image


def require(data: Path, name: str) -> Path:
    """A file or folder of the data, or an error that says where to get it."""
    if not (data / name).exists():
        raise ValueError(
            f"{data / name} is missing. Point PTF_DATA or --data at the folder that docs/data.md "
            "describes."
        )
    return data / name


def photographs(data: Path, name: str, chosen: slice = slice(None)) -> list[Tensor]:
    """Some of a folder's PNG files, in the order of their names."""
    paths = sorted(require(data, name).glob("*.png"))[chosen]
    if not paths:
        raise ValueError(f"{data / name} holds too few PNG files. See docs/data.md.")
    return [read_image(path) for path in paths]


@cache
def source_digest(package: ModuleType, suffixes: tuple[str, ...] = (".py", ".toml")) -> str:
    """A hash that changes with a package's source, to keep results by."""
    paths = sorted(Path(package.__path__[0]).rglob("*"))
    return hashlib.sha256(
        b"".join(p.read_bytes() for p in paths if p.suffix in suffixes)
    ).hexdigest()
