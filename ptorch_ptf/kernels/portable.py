"""Equations that are written once, and compiled by both numba and Triton.

A portable module uses arithmetic, branches and loops on plain numbers, and calls only its own
functions and the primitives that are declared here. Each compiler supplies its own version of
those, and decides which samples lie in the lanes and where the grids are kept.
"""

from collections.abc import Callable, Mapping
from types import FunctionType, ModuleType
from typing import Any

Lanes = Any
"""float32 values that are computed side by side: a SIMD vector, or a block of a Triton kernel."""
Table = Any
"""The vector that ``table.py`` describes."""
Place = Any
"""For each lane, one position ``(y, x)`` in a grid of several planes."""
Two = tuple[Lanes, Lanes]
Three = tuple[Lanes, Lanes, Lanes]
Four = tuple[Lanes, Lanes, Lanes, Lanes]

# The arguments are a place, a plane, and steps down and across. A grid's edges are repeated.
near: Callable[[Place, int, int, int], Lanes]  # The sample at (y + down, x + across).
under: Callable[[Place, int, int, int], Lanes]  # That at (2 y + down, 2 x + across).
is_inside: Callable[[Place, int, int], Lanes]  # Whether (y + down, x + across) is in the grid.
put: Callable[[Place, int, Lanes], None]  # Write the sample at (y, x).
entry: Callable[[Table, int], Lanes]
where: Callable[[Lanes, Lanes, Lanes], Lanes]
minimum: Callable[[Lanes, Lanes], Lanes]
maximum: Callable[[Lanes, Lanes], Lanes]
total: Callable[[Lanes], Lanes]
fma: Callable[[Lanes, Lanes, Lanes], Lanes]  # a b + c, which LLVM does not fuse if a b is shared.
sqrt: Callable[[Lanes], Lanes]
log2: Callable[[Lanes], Lanes]  # For positive, normal numbers.
exp2: Callable[[Lanes], Lanes]
rough_log2: Callable[[Lanes], Lanes]  # These two serve weights, of which no difference is taken.
rough_exp2: Callable[[Lanes], Lanes]
srgb_power: Callable[[Lanes], Lanes]  # The power 0.4. It holds only on sRGB's curved part.
PRIMITIVES = (
    *("near", "under", "is_inside", "put", "entry", "where", "minimum", "maximum", "total"),
    *("fma", "sqrt", "log2", "exp2", "rough_log2", "rough_exp2", "srgb_power"),
)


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
    copy = ModuleType(module.__name__)
    vars(copy).update(names)
    return copy
