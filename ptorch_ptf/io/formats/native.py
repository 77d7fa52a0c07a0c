"""Calling the C libraries that imagecodecs brings, where its own functions leave options out."""

import ctypes
from importlib import import_module
from typing import Any


def fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    """Consecutive fields of one type, for a structure."""
    return [(name, kind) for name in names.split()]


def library_of(module: str, symbol: str) -> Any:
    """The library that one of imagecodecs' modules loads, if it exports this symbol.

    It is None where imagecodecs links its libraries statically, as on Windows.
    """
    try:
        found = ctypes.CDLL(import_module(f"imagecodecs.{module}").__file__)
    except (ImportError, OSError):
        return None
    return found if hasattr(found, symbol) else None
