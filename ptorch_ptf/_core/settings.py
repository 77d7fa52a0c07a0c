"""Reading a TOML file into a dataclass, with errors that name the key at fault."""

import tomllib
from collections.abc import Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any, TypeVar, get_origin

from ptorch_ptf._core.options import check_choice

Settings = TypeVar("Settings")


def read_toml(path: Path) -> dict[str, Any]:
    """A file's tables. It may start with a byte-order mark."""
    try:
        return tomllib.loads(path.read_text("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}.") from error


def from_table(
    kind: type[Settings], table: Mapping[str, Any], *, also_needed: str = "", **given: Any
) -> Settings:
    """A dataclass from a table's keys, and from the ``given`` fields, which are no keys."""
    known = {each.name: each for each in fields(kind) if each.name not in given}  # type: ignore[arg-type]
    for key, value in table.items():
        check_choice("key", key, known)
        wanted: Any = get_origin(known[key].type) or known[key].type
        if type(value) is not wanted and (wanted, type(value)) != (float, int):
            raise ValueError(f"{key} must be of type {wanted.__name__}; got {value!r}.")
    needed = [k for k, each in known.items() if each.default is each.default_factory is MISSING]
    if missing := [key for key in (*needed, *also_needed.split()) if key not in table]:
        raise ValueError(f"Add {' and '.join(missing)}.")
    return kind(**given, **table)
