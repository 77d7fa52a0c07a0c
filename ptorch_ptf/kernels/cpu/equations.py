"""The portable equations, compiled for SIMD vectors."""

from ptorch_ptf._core.compiled import compiled_part
from ptorch_ptf.kernels import bands as _bands
from ptorch_ptf.kernels import portable
from ptorch_ptf.kernels import responses as _responses
from ptorch_ptf.kernels import weighting as _weighting
from ptorch_ptf.kernels.cpu import places, simd

_PRIMITIVES = {name: (vars(simd) | vars(places))[name] for name in portable.PRIMITIVES}
responses, bands, weighting = (
    portable.specialise(module, _PRIMITIVES, jit=compiled_part)
    for module in (_responses, _bands, _weighting)
)
