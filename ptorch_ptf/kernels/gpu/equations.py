"""The portable equations, compiled for the blocks of a Triton kernel."""

import triton
import triton.language as tl

from ptorch_ptf.display import GAMMA
from ptorch_ptf.kernels import bands as _bands
from ptorch_ptf.kernels import portable
from ptorch_ptf.kernels import responses as _responses
from ptorch_ptf.kernels import weighting as _weighting
from ptorch_ptf.kernels.gpu import grids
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
def fma(first: Lanes, second: Lanes, addend: Lanes) -> Lanes:
    return first * second + addend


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


rough_log2, rough_exp2 = log2, exp2

_PRIMITIVES = {name: (vars(grids) | globals())[name] for name in portable.PRIMITIVES}
# Triton's interpreter looks for its language among the globals, and its compiler reads annotations.
_TYPES = ("bool", "Lanes", "Table", "Place", "Two", "Three", "Four")
_PRIMITIVES |= {"tl": tl, **dict.fromkeys(_TYPES, tl.tensor)}
_RESPONSES, _BANDS, _WEIGHTING = (
    portable.specialise(module, _PRIMITIVES, jit=triton.jit, constant=constant)
    for module in (_responses, _bands, _weighting)
)

respond, pixel_gradient = _RESPONSES.respond, _RESPONSES.pixel_gradient
code_value = _RESPONSES.code_value
weigh, visibility, pool = _WEIGHTING.weigh, _WEIGHTING.visibility, _WEIGHTING.pool
reduced, less_expanded, coefficients = _BANDS.reduced, _BANDS.less_expanded, _BANDS.coefficients
product, optics_of, retinal_energy = _BANDS.product, _BANDS.optics_of, _BANDS.retinal_energy
record, measure_base, base_gradient = _BANDS.record, _BANDS.measure_base, _BANDS.base_gradient
cell_slopes, coefficient_gradient = _BANDS.cell_slopes, _BANDS.coefficient_gradient
