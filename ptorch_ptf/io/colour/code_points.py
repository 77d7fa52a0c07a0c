"""The primaries and transfer functions of ITU-T H.273."""

from collections.abc import Callable

import torch
from torch import Tensor

from ptorch_ptf.display import (
    D65,
    GAMMA,
    P3,
    REC_709,
    REC_2020,
    Primaries,
    pq_to_luminance,
    rgb_to_xyz,
    srgb_to_linear,
)
from ptorch_ptf.io.stored import LINEAR_TRANSFER, PQ_TRANSFER, SRGB_TRANSFER, Coding, unsupported

_ILLUMINANT_C, _EQUAL_ENERGY, _DCI_WHITE = (0.310, 0.316), (1 / 3, 1 / 3), (0.314, 0.351)
_SMPTE_C = Primaries((0.630, 0.340), (0.310, 0.595), (0.155, 0.070))
_PRIMARIES = {
    **dict.fromkeys((0, 1, 2), (D65, REC_709)),  # Viewers take 0 and 2, which say nothing, as 1.
    4: (_ILLUMINANT_C, Primaries((0.67, 0.33), (0.21, 0.71), (0.14, 0.08))),
    5: (D65, Primaries((0.64, 0.33), (0.29, 0.60), (0.15, 0.06))),
    6: (D65, _SMPTE_C),
    7: (D65, _SMPTE_C),
    8: (_ILLUMINANT_C, Primaries((0.681, 0.319), (0.243, 0.692), (0.145, 0.049))),
    9: (D65, REC_2020),
    10: (_EQUAL_ENERGY, Primaries((1, 0), (0, 1), (0, 0))),
    11: (_DCI_WHITE, P3),
    12: (D65, P3),
    22: (D65, Primaries((0.630, 0.340), (0.295, 0.605), (0.155, 0.077))),
}
_BRADFORD = ((0.8951, 0.2664, -0.1614), (-0.7502, 1.7135, 0.0367), (0.0389, -0.0685, 1.0296))

VIDEO_TRANSFERS = (1, 6, 7, 11, 12, 14, 15)
"""These name a camera's curve. Their display is that of ITU-R BT.1886."""
_GAMMAS = {**dict.fromkeys(VIDEO_TRANSFERS, GAMMA), 4: 2.2, 5: 2.8, LINEAR_TRANSFER: 1.0}
_CURVES: dict[int, Callable[[Tensor], Tensor]] = {
    **dict.fromkeys((0, 2, SRGB_TRANSFER), srgb_to_linear),
    9: lambda code: 10 ** (2 * (code - 1)) * (code > 0),
    10: lambda code: 10 ** (2.5 * (code - 1)) * (code > 0),
    PQ_TRANSFER: lambda code: pq_to_luminance(code.clamp_max(1)),
    17: lambda code: 52.37 / 48 * code**2.6,
}


def _white_and_primaries(coding: Coding) -> tuple[tuple[float, ...], Primaries]:
    if isinstance(coding.primaries, tuple):
        white, *points = zip(coding.primaries[::2], coding.primaries[1::2], strict=True)
        return white, Primaries(*points)
    if coding.primaries not in _PRIMARIES:
        raise unsupported(f"the code point {coding.primaries} for colour primaries")
    return _PRIMARIES[coding.primaries]


def has_primaries(coding: Coding, primaries: Primaries) -> bool:
    """Whether a coding has these primaries and the white D65, to the precision of files."""
    white, own = _white_and_primaries(coding)
    return bool((torch.tensor([white, *own]) - torch.tensor([D65, *primaries])).abs().max() < 0.002)


def bradford(white: Tensor, new_white: Tensor) -> Tensor:
    """The float64 matrix that adapts XYZ from one white to another."""
    cones = torch.tensor(_BRADFORD, dtype=torch.float64)
    return cones.inverse() @ (((cones @ new_white) / (cones @ white))[:, None] * cones)


def matrix_to(primaries: Primaries, coding: Coding) -> Tensor:
    """The float64 matrix from a coding's linear RGB to these primaries, with white kept white."""
    white, own = _white_and_primaries(coding)
    to_xyz, target = rgb_to_xyz(own, white), rgb_to_xyz(primaries)
    if own.blue != (0, 0):  # XYZ is colorimetry as it stands, and has no white of its own.
        to_xyz = bradford(to_xyz.sum(1), target.sum(1)) @ to_xyz
    return torch.linalg.solve(target, to_xyz)


def has_srgb_curve(coding: Coding) -> bool:
    """With sRGB's primaries, files that give an exponent of 2.2 mean sRGB's curve.

    With other primaries they mean what they say, as for Adobe RGB.
    """
    if coding.gamma is not None:
        return abs(coding.gamma - 2.2) < 0.03 and has_primaries(coding, REC_709)
    return _CURVES.get(coding.transfer) is srgb_to_linear


def to_linear(code: Tensor, coding: Coding) -> Tensor:
    """Apply any transfer function but HLG's. A negative value mirrors the positive one."""
    gamma = coding.gamma or _GAMMAS.get(coding.transfer)
    if has_srgb_curve(coding) or gamma is None:
        curve = srgb_to_linear if has_srgb_curve(coding) else _CURVES.get(coding.transfer)
        if curve is None:
            raise unsupported(f"the code point {coding.transfer} for a transfer function")
        return curve(code.abs()).copysign(code)
    return code if gamma == 1 else (code.abs() ** gamma).copysign(code)
