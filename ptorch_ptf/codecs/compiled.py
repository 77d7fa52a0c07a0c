"""Sequential loops, compiled on first use and kept on disk for later runs."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder can be written, so there is no cache.
        return cast(Function, numba.njit(**options)(function))


def compiled(function: Function) -> Function:
    """Compile with numba. The result releases the interpreter's lock, so threads can share work."""
    return _compile(function)


def compiled_step(function: Function) -> Function:
    """Compile and inline a function that allocates no array, without reference counting.

    That counting would take longer than coding a bit does.
    """
    return _compile(function, _nrt=False, forceinline=True)
