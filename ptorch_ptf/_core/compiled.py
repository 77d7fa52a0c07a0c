"""Loops that numba compiles on first use, and keeps on disk for later runs.

A stored copy holds the functions and constants of other files too, but numba notices a change only
in the function's own file, and an upgrade leaves the copies behind. So each copy is named after its
module's source and that of all the modules which it imports, directly or not.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^ *from ptorch_ptf\.?([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _source(path: Path) -> tuple[bytes, list[Path]]:
    """A file's text, and the package's files that it imports."""
    text, imported = path.read_bytes(), []
    for module, names in _IMPORT.findall(text):
        stem = _PACKAGE.joinpath(*module.decode().split("."))
        imported += [stem.with_suffix(".py"), stem / "__init__.py"]
        if stem.is_dir():
            imported += [stem / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
    return text, [each for each in imported if each.is_file()]


@cache
def _digest(path: Path) -> str:
    texts, waiting = {}, [path]
    while waiting:
        if (each := waiting.pop()) not in texts:
            texts[each], imported = _source(each)
            waiting += imported
    return hashlib.sha256(b"".join(sorted(texts.values()))).hexdigest()[:12]


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename))}"
        return cast(Function, numba.njit(cache=True, **options)(function))
    except (OSError, RuntimeError):  # There is no source to read, or no folder to write to.
        return cast(Function, numba.njit(**options)(function))


def compiled(function: Function) -> Function:
    """Compile with numba. The result releases the interpreter's lock, so threads can share work."""
    return _compile(function)


def compiled_step(function: Function) -> Function:
    """Compile and inline a function that allocates no array, without reference counting.

    That counting would take longer than coding a bit does.
    """
    return _compile(function, _nrt=False, forceinline=True)


def compiled_kernel(function: Function) -> Function:
    """Compile the entry to a kernel, which allocates nothing. Its stored copy holds all parts."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=True)


def _internal(function: Function, *, inline: bool) -> Function:
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(error_model="numpy", forceinline=inline, **options)(function)
    template = dispatcher.get_call_template
    # numba would build a copy for each constant argument, and LLVM folds those anyway.
    dispatcher.get_call_template = lambda kinds, named: template(
        tuple(map(numba.types.unliteral, kinds)), named
    )
    return cast(Function, dispatcher)


def compiled_loop(function: Function) -> Function:
    """Compile a loop of a kernel. Python cannot call the result, which saves compiling time."""
    return _internal(function, inline=False)


def compiled_part(function: Function) -> Function:
    """The same for a small function, which is inlined."""
    return _internal(function, inline=True)
