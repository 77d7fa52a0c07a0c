"""The portable equations, compiled for the blocks of a Triton kernel."""

import triton
import triton.language as tl

from ptorch_ptf.display import GAMMA
from ptorch_ptf.kernels import charges, portable, responses
from ptorch_ptf.kernels.gpu.grids import Lanes, Pointer, constant

_SRGB_EXPONENT = constant(GAMMA - 2)


@triton.jit
def entry(table: Pointer, index: int) -> Lanes:
    return tl.load(table + index)


@triton.jit
def where(mask: Lanes, chosen: Lanes, other: Lanes) -> Lanes:
    return tl.where(mask, chosen, other)


@triton.jit
def minimum(first: Lanes, second: Lanes) -> Lanes:
    return tl.minimum(first, second)


@triton.jit
def maximum(first: Lanes, second: Lanes) -> Lanes:
    return tl.maximum(first, second)


@triton.jit
def total(x: Lanes) -> Lanes:
    return tl.sum(x, 0)


@triton.jit
def sqrt(x: Lanes) -> Lanes:
    return tl.sqrt(x)


@triton.jit
def log2(x: Lanes) -> Lanes:
    return tl.log2(x)


@triton.jit
def exp2(x: Lanes) -> Lanes:
    return tl.exp2(x)


@triton.jit
def srgb_power(x: Lanes) -> Lanes:
    return tl.exp2(_SRGB_EXPONENT * tl.log2(x))


_PRIMITIVES = {name: globals()[name] for name in portable.PRIMITIVES}
# Triton's interpreter looks for its language among the globals, and its compiler reads annotations.
_PRIMITIVES |= {"tl": tl, **dict.fromkeys(("Lanes", "Table", "Two", "Three", "Four"), tl.tensor)}
_responses, _charges = (
    portable.specialise(module, _PRIMITIVES, jit=triton.jit, constant=constant)
    for module in (responses, charges)
)

respond, pixel_gradient = _responses.respond, _responses.pixel_gradient
weigh, visibility, pool = _charges.weigh, _charges.visibility, _charges.pool
spread_of = _charges.spread_of
