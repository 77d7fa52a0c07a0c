"""The portable equations, compiled for SIMD vectors."""

from ptorch_ptf._core.compiled import compiled_part
from ptorch_ptf.kernels import charges, portable, responses
from ptorch_ptf.kernels.cpu import simd

_PRIMITIVES = {name: getattr(simd, name) for name in portable.PRIMITIVES}
_responses = portable.specialise(responses, _PRIMITIVES, jit=compiled_part)
_charges = portable.specialise(charges, _PRIMITIVES, jit=compiled_part)

srgb_curve = _responses.srgb_curve
respond, pixel_gradient = _responses.respond, _responses.pixel_gradient
weigh, visibility, pool = _charges.weigh, _charges.visibility, _charges.pool
spread_of = _charges.spread_of
