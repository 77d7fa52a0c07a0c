"""Writing fitted values as a new model, because a released model's numbers never change."""

import re
from collections.abc import Mapping
from pathlib import Path

from ptorch_ptf import list_models, models
from ptorch_ptf._core.atomic import write_atomically
from ptorch_ptf.models import Model

_SOURCE = '''"""``{name}``: the equations of ``{base.name}``, with newly fitted values."""

from dataclasses import dataclass

from {base.__module__} import {base.__name__}


@dataclass(frozen=True, kw_only=True, repr=False)
class {title}({base.__name__}):
    """Written by ``python -m metrics calibrate``."""

    name = "{name}"

{values}
'''


def new_model_file(name: str, folder: Path = Path(models.__path__[0])) -> Path:
    """Where a model of this name is to go, if the name is free."""
    if not re.fullmatch(r"[a-z][a-z0-9]*(-[a-z0-9]+)+", name):
        raise ValueError(f"{name!r} is no name for a model. Use one such as --name ptf-4.")
    path = folder / f"{name.replace('-', '')}.py"
    if name in list_models() or path.exists():
        raise ValueError(f"{name} exists, and its numbers stay fixed. Choose another --name.")
    return path


def write_model(path: Path, name: str, base: type[Model], values: Mapping[str, float]) -> None:
    """Write a subclass whose defaults are these values, to four digits."""
    lines = "\n".join(f"    {key}: float = {float(f'{x:.4g}')!r}" for key, x in values.items())
    title = path.stem.capitalize()
    write_atomically(path, _SOURCE.format(name=name, base=base, title=title, values=lines).encode())
