"""Loops that numba compiles on first use, and keeps on disk for later runs."""

import hashlib
from collections.abc import Callable
from pathlib import Path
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


def compiled_kernel(*sources: Path) -> Callable[[Function], Function]:
    """Compile the entry to a kernel, which allocates nothing. Its stored copy holds all its parts.

    numba notices a change only in the entry's own file, so the copy is named after these sources.
    """
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()

    def decorate(function: Function) -> Function:
        function.__qualname__ += f"_{digest[:12]}"
        return _compile(function, _nrt=False, no_cfunc_wrapper=True)

    return decorate


def _internal(function: Function, *, inline: bool) -> Function:
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", forceinline=inline, **options)(function))


def compiled_loop(function: Function) -> Function:
    """Compile a loop of a kernel. Python cannot call the result, which saves compiling time."""
    return _internal(function, inline=False)


def compiled_part(function: Function) -> Function:
    """The same for a small function, which is inlined."""
    return _internal(function, inline=True)
