"""Equations that are written once, and compiled by both numba and Triton.

A portable module uses arithmetic, branches on the EOTF, and calls only its own functions and the
primitives that are declared here. Each compiler supplies its own version of those.
"""

from collections.abc import Callable, Mapping
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

Lanes = Any
"""float32 values that are computed side by side: a SIMD vector, or a block of a Triton kernel."""
Table = Any
"""The vector that ``table.py`` describes."""

entry: Callable[[Table, int], Lanes]
where: Callable[[Lanes, Lanes, Lanes], Lanes]
minimum: Callable[[Lanes, Lanes], Lanes]
maximum: Callable[[Lanes, Lanes], Lanes]
total: Callable[[Lanes], Lanes]
sqrt: Callable[[Lanes], Lanes]
log2: Callable[[Lanes], Lanes]  # For positive, normal numbers.
exp2: Callable[[Lanes], Lanes]
srgb_power: Callable[[Lanes], Lanes]  # The power 0.4, on the curved part of the sRGB EOTF.
PRIMITIVES = ("entry", "where", "minimum", "maximum", "total", "sqrt", "log2", "exp2", "srgb_power")


def specialise(
    module: ModuleType,
    primitives: Mapping[str, Any],
    *,
    jit: Callable[[Any], Any],
    constant: Callable[[Any], Any] = lambda value: value,
) -> Any:
    """A copy of a portable module for one compiler.

    Args:
        module: The portable module.
        primitives: The compiler's versions of the primitives, by name.
        jit: Compiles a function.
        constant: Marks a module's number as known to the compiler.
    """
    names = dict(vars(module)) | dict(primitives)
    for name, value in vars(module).items():
        if isinstance(value, int | float):
            names[name] = constant(value)
        elif isinstance(value, FunctionType) and value.__module__ == module.__name__:
            names[name] = jit(FunctionType(value.__code__, names, name))
    return SimpleNamespace(**names)
