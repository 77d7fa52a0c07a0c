"""A vector of 16 floats as a numba type, which LLVM maps to the CPU's own registers.

LLVM's loop vectoriser gives up on loops that read and write as many planes as ours do, so the
vectors are explicit. A number in an operation stands for that value in every lane. Loads and
stores check no bounds.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ptorch_ptf.display import GAMMA, SRGB_KNEE, SRGB_OFFSET

LANES = 16
# Callers leave out an intrinsic's first parameter, which numba's own annotation does not allow for.
intrinsic: Callable[[Any], Any] = extending.intrinsic
_INT, _LONG = ir.IntType(32), ir.IntType(64)
_FLOATS, _INTS, _BITS, _BYTES = (
    ir.VectorType(each, LANES) for each in (ir.FloatType(), _INT, ir.IntType(1), ir.IntType(8))
)
_WORDS = ir.VectorType(ir.IntType(16), LANES)
_FUSED = ("contract",)  # A product and a sum may become one instruction, and nothing is reordered.


class _Vector(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name)


VECTOR, MASK = _Vector("ptf_vector"), _Vector("ptf_mask")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _FLOATS if kind == VECTOR else _BITS)


def _shuffled(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(_INTS, list(order)))


def _broadcast(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INT(0))
    return _shuffled(builder, vector, vector, [0] * LANES)


def _floats(value: float) -> Any:
    return ir.Constant(_FLOATS, [float(value)] * LANES)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _lanewise(emit: Callable[..., Any], function: Any = None, result: Any = VECTOR) -> Any:
    """Define an operator or a new function on vectors, by the instructions that ``emit`` writes."""
    function, count = function or emit, emit.__code__.co_argcount - 1

    def result_type(*kinds: Any) -> Any:
        fits = all(isinstance(kind, _Vector | types.Number) for kind in kinds)
        return result if fits and any(isinstance(kind, _Vector) for kind in kinds) else None

    typers = (
        lambda a: result_type(a),
        lambda a, b: result_type(a, b),
        lambda a, b, c: result_type(a, b, c),
    )
    type_callable(function)(lambda _: typers[count - 1])

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = (
            value
            if isinstance(kind, _Vector)
            else _broadcast(builder, context.cast(builder, value, kind, types.float32))
            for value, kind in zip(arguments, signature.args, strict=True)
        )
        return emit(builder, *vectors)

    for choice in np.ndindex(*[2] * count):
        if not all(choice):
            lower_builtin(function, *((_Vector, types.Number)[each] for each in choice))(lower)
    return function


def _define_operators() -> None:
    def arithmetic(name: str) -> Callable[..., Any]:
        return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FUSED)

    def comparison(sign: str) -> Callable[..., Any]:
        return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)

    for name, instruction in {
        "add": "fadd",
        "sub": "fsub",
        "mul": "fmul",
        "truediv": "fdiv",
    }.items():
        _lanewise(arithmetic(instruction), getattr(operator, name))
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "eq": "=="}.items():
        _lanewise(comparison(sign), getattr(operator, name), MASK)
    _lanewise(lambda builder, a: builder.fneg(a), operator.neg)
    _lanewise(lambda builder, a, b: builder.and_(a, b), operator.and_, MASK)


_define_operators()


def _series(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """The polynomial with these coefficients, of which the constant comes first.

    Horner's rule sums the even and the odd powers apart, so that fewer steps wait for each other.
    """
    square = builder.fmul(x, x)

    def step(result: Any, factor: Any, addend: Any) -> Any:
        return builder.fadd(builder.fmul(result, factor, flags=_FUSED), addend, flags=_FUSED)

    even, odd = (
        reduce(lambda a, b: step(a, square, b), map(_floats, coefficients[first::2][::-1]))
        for first in range(2)
    )
    return step(odd, x, even)


def _polynomial(builder: Any, x: Any, function: Any, span: Sequence[float], degree: int) -> Any:
    """The Chebyshev interpolant of a function."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, span)
    return _series(builder, x, series.convert(kind=np.polynomial.Polynomial).coef)


@_lanewise
def where(builder: Any, mask: Any, chosen: Any, other: Any) -> Any:
    return builder.select(mask, chosen, other)


def _extreme(builder: Any, sign: str, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(sign, first, second), first, second)


@_lanewise
def minimum(builder: Any, first: Any, second: Any) -> Any:
    return _extreme(builder, "<", first, second)


@_lanewise
def maximum(builder: Any, first: Any, second: Any) -> Any:
    return _extreme(builder, ">", first, second)


@_lanewise
def fma(builder: Any, first: Any, second: Any, addend: Any) -> Any:
    return _call(builder, f"llvm.fmuladd.v{LANES}f32", _FLOATS, first, second, addend)


@_lanewise
def sqrt(builder: Any, x: Any) -> Any:
    return _call(builder, f"llvm.sqrt.v{LANES}f32", _FLOATS, x)


def _log2(builder: Any, x: Any, degree: int) -> Any:
    """Split ``x`` into a power of two and a mantissa within a factor of √2 of 1."""
    bits, shift = builder.bitcast(x, _INTS), _INTS([23] * LANES)
    least = _INTS([int(np.float32(math.sqrt(0.5)).view(np.int32))] * LANES)
    exponent = builder.ashr(builder.sub(bits, least), shift)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _FLOATS)
    excess, span = builder.fsub(mantissa, _floats(1)), (math.sqrt(0.5) - 1, math.sqrt(2) - 1)
    ratio = _polynomial(builder, excess, lambda t: np.log2(1 + t) / t, span, degree)
    product = builder.fmul(excess, ratio, flags=_FUSED)
    return builder.fadd(product, builder.sitofp(exponent, _FLOATS), flags=_FUSED)


def _exp2(builder: Any, x: Any, degree: int) -> Any:
    """Adding 1.5 · 2²³ rounds ``x`` to a whole number, which lands in the sum's lowest bits."""
    x = _extreme(builder, "<", _extreme(builder, ">", x, _floats(-125)), _floats(127))
    rounder = _floats(1.5 * 2**23)
    shifted = builder.fadd(x, rounder)
    fraction = builder.fsub(x, builder.fsub(shifted, rounder))
    power = builder.bitcast(_polynomial(builder, fraction, np.exp2, (-0.5, 0.5), degree), _INTS)
    exponent = builder.shl(builder.bitcast(shifted, _INTS), _INTS([23] * LANES))
    return builder.bitcast(builder.add(power, exponent), _FLOATS)


# The first two are good to about 1e-7, and the rough ones to 5e-6.
log2 = _lanewise(lambda builder, x: _log2(builder, x, 7))
exp2 = _lanewise(lambda builder, x: _exp2(builder, x, 5))
rough_log2 = _lanewise(lambda builder, x: _log2(builder, x, 5))
rough_exp2 = _lanewise(lambda builder, x: _exp2(builder, x, 4))


@_lanewise
def srgb_power(builder: Any, x: Any) -> Any:
    """A quartic over a cubic is good to 1e-6, and far cheaper than a logarithm and an exponential.

    It interpolates the power at Chebyshev's points on a logarithmic axis.
    """
    least = (SRGB_KNEE + SRGB_OFFSET) / (1 + SRGB_OFFSET)
    points = least ** ((np.polynomial.chebyshev.chebpts1(8)[:, None] + 1) / 2)
    powers, values = points ** np.arange(5), points ** (GAMMA - 2)
    solution = np.linalg.solve(np.c_[powers, -values * powers[:, 1:4]], values[:, 0]).tolist()
    return builder.fdiv(_series(builder, x, solution[:5]), _series(builder, x, [1, *solution[5:]]))


@_lanewise
def total(builder: Any, x: Any) -> Any:
    """The sum of the lanes, in every lane."""
    for step in (8, 4, 2, 1):
        x = builder.fadd(x, _shuffled(builder, x, x, [lane ^ step for lane in range(LANES)]))
    return x


def _shuffle(order: Sequence[int]) -> Any:
    """A function that picks these lanes from two vectors laid end to end."""
    return _lanewise(lambda builder, first, second: _shuffled(builder, first, second, order))


evens, odds = _shuffle(range(0, 2 * LANES, 2)), _shuffle(range(1, 2 * LANES, 2))
weave_low = _shuffle([lane // 2 + lane % 2 * LANES for lane in range(LANES)])
weave_high = _shuffle([(lane + LANES) // 2 + lane % 2 * LANES for lane in range(LANES)])


def _first_lanes(context: Any, builder: Any, count: Any, kind: Any) -> Any:
    count = _broadcast(builder, context.cast(builder, count, kind, types.int32))
    return builder.icmp_signed("<", _INTS(list(range(LANES))), count)


@intrinsic
def first_lanes(_: Any, count: Any) -> Any:
    """The mask of the first ``count`` lanes."""
    return MASK(count), lambda context, builder, _, values: _first_lanes(
        context, builder, values[0], count
    )


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0, 1, 2 and so on."""
    return VECTOR(), lambda *_: ir.Constant(_FLOATS, [float(lane) for lane in range(LANES)])


@intrinsic
def align_stack(_: Any) -> Any:
    """Make LLVM align the caller's stack, so that no spilled vector straddles two cache lines."""

    def emit(context: Any, builder: Any, *_: Any) -> None:
        slot = cgutils.alloca_once(builder, _FLOATS)
        slot.align = 4 * LANES
        builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], side_effect=True)

    return types.void(), emit


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """A number in every lane."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _broadcast(builder, context.cast(builder, values[0], number, types.float32))

    return VECTOR(number), emit


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())


@intrinsic
def entry(_: Any, array: Any, index: Any) -> Any:
    """One element of a float32 array, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, ir.FloatType())
        return _broadcast(builder, builder.load(address, typ=ir.FloatType()))

    return VECTOR(array, types.intp), emit


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector that starts at this element."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, _FLOATS), align=1)

    return VECTOR(array, types.intp), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an element to be brought into the cache. Any address is safe."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, ir.IntType(8))
        for_reading, locality, of_data = _INT(0), _INT(2), _INT(1)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, locality, of_data)

    return types.void(array, types.intp), emit


@intrinsic
def load_bytes(_: Any, array: Any, index: Any) -> Any:
    """The bytes that start at this element, as floats."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, _BYTES)
        return builder.uitofp(builder.load(address, align=1), _FLOATS)

    return VECTOR(array, types.intp), emit


@intrinsic
def load_words(_: Any, array: Any, index: Any) -> Any:
    """The 16-bit samples that start at this element of an array of bytes, as floats."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, _WORDS)
        return builder.uitofp(builder.load(address, align=1), _FLOATS)

    return VECTOR(array, types.intp), emit


@intrinsic
def look_up(_: Any, table: Any, codes: Any, index: Any, odd: Any) -> Any:
    """A table's entries for the even or the odd bytes from this element on.

    Single loads are faster than a gather on many CPUs, and leave the arithmetic units free. The
    bytes are read eight at a time, and the CPU is taken to be little-endian.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries, bytes_ = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[:2], values, strict=False)
        )
        words = builder.bitcast(builder.gep(bytes_, [values[2]]), _LONG.as_pointer())
        result, shift = _FLOATS(None), builder.mul(values[3], _LONG(8))
        for lane in range(LANES):
            word = builder.lshr(builder.load(builder.gep(words, [_INT(lane // 4)]), align=1), shift)
            code = builder.and_(builder.lshr(word, _LONG(16 * (lane % 4))), _LONG(255))
            value = builder.load(builder.gep(entries, [code]))
            result = builder.insert_element(result, value, _INT(lane))
        return result

    return VECTOR(table, codes, types.intp, types.int64), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from this element on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, _FLOATS), align=1)

    return types.void(array, types.intp, vector), emit
