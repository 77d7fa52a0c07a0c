"""The display: the one place where code values become light.

A colour space is a set of primaries and an electro-optical transfer function (EOTF). All of them
have the white point D65.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf.viewing import ColorSpace, Viewing

Chromaticity = tuple[float, float]


class Primaries(NamedTuple):
    """The CIE 1931 chromaticities of a display's red, green and blue."""

    red: Chromaticity
    green: Chromaticity
    blue: Chromaticity


D65: Chromaticity = (0.3127, 0.3290)
REC_709 = Primaries((0.640, 0.330), (0.300, 0.600), (0.150, 0.060))
P3 = Primaries((0.680, 0.320), (0.265, 0.690), (0.150, 0.060))
REC_2020 = Primaries((0.708, 0.292), (0.170, 0.797), (0.131, 0.046))
PRIMARIES: dict[ColorSpace, Primaries] = {
    "srgb": REC_709,
    "display-p3": P3,
    "rec2020": REC_2020,
    "rec2020-pq": REC_2020,
    "rec2020-hlg": REC_2020,
    "linear": REC_709,
}

GAMMA = 2.4
"""The exponent of sRGB's power segment, and of the BT.1886 display that shows Rec. 2020."""

SRGB_KNEE, SRGB_SLOPE, SRGB_OFFSET = 0.04045, 12.92, 0.055
SRGB_TOP_SLOPE = GAMMA / (1 + SRGB_OFFSET)
PQ_M1, PQ_M2 = 2610 / 16384, 2523 / 32
PQ_C2, PQ_C3 = 2413 / 128, 2392 / 128
PQ_WHITE = 10000.0
HLG_A, HLG_B, HLG_C = 0.17883277, 0.28466892, 0.55991073
HLG_LUMA = (0.2627, 0.6780, 0.0593)
PQ_DARKEST, HLG_DARKEST = 1e-6, 1e-12  # Below this code and this luma, the slopes would overflow.
# A display compresses PQ light beyond its peak, and keeps this share of the contrast just above it.
HIGHLIGHT_CONTRAST = 0.1


def rgb_to_xyz(primaries: Primaries, white: Sequence[float] = D65) -> Tensor:
    """The float64 matrix from linear RGB to CIE 1931 XYZ, with a white of ``Y = 1``."""
    x, y = torch.tensor([*primaries, white], dtype=torch.float64).T
    columns = torch.stack([x, y, 1 - x - y])
    return columns[:, :3] * torch.linalg.solve(columns[:, :3], columns[:, 3] / y[3])


def srgb_to_linear(code: Tensor) -> Tensor:
    """The sRGB EOTF (IEC 61966-2-1): relative luminance of code values. Both are 1 at white.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> ptf.color.srgb_to_linear(torch.tensor([0.0, 0.5, 1.0]))
        tensor([0.0000, 0.2140, 1.0000])
    """
    curved = ((code.clamp_min(SRGB_KNEE) + SRGB_OFFSET) / (1 + SRGB_OFFSET)) ** GAMMA
    return torch.where(code <= SRGB_KNEE, code / SRGB_SLOPE, curved)


def linear_to_srgb(light: Tensor) -> Tensor:
    """The inverse of :func:`srgb_to_linear`.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> ptf.color.linear_to_srgb(torch.tensor(0.18))
        tensor(0.4614)
    """
    knee = SRGB_KNEE / SRGB_SLOPE
    curved = (1 + SRGB_OFFSET) * light.clamp_min(knee) ** (1 / GAMMA) - SRGB_OFFSET
    return torch.where(light <= knee, light * SRGB_SLOPE, curved)


def power_law_luminance(code: Tensor, *, peak_luminance: float, dark_offset: float) -> Tensor:
    """Luminance in cd/m² of 8-bit code values, on a display that follows a pure power law.

    This is the approximation of an sRGB display that ``ptf-1`` was calibrated with.
    ``dark_offset`` is added to each code value, and stands for the light of a black screen.
    """
    return peak_luminance * ((code + dark_offset) / (255 + dark_offset)) ** GAMMA


def pq_to_luminance(code: Tensor) -> Tensor:
    """The perceptual quantizer's EOTF (ITU-R BT.2100), in cd/m², for code values in [0, 1]."""
    # The standard's terms are rewritten around 1, where float32 would lose three digits.
    below_one = -torch.expm1(code.clamp_min(PQ_DARKEST).log() / PQ_M2)
    span = PQ_C2 - PQ_C3
    return PQ_WHITE * ((span - below_one) / (span + PQ_C3 * below_one)) ** (1 / PQ_M1)


def hlg_to_luminance(code: Tensor, peak_luminance: float) -> Tensor:
    """The hybrid log-gamma EOTF (ITU-R BT.2100), in cd/m², for ``(B, C, H, W)`` in [0, 1]."""
    scene = torch.where(code <= 0.5, code**2 / 3, (((code - HLG_C) / HLG_A).exp() + HLG_B) / 12)
    return peak_luminance * scene * _luma(scene) ** (hlg_gamma(peak_luminance) - 1)


def _luma(light: Tensor) -> Tensor:
    if light.shape[1] == 3:
        red, green, blue = light.split(1, 1)
        light = HLG_LUMA[0] * red + HLG_LUMA[1] * green + HLG_LUMA[2] * blue
    return light.clamp_min(HLG_DARKEST)


def hlg_gamma(peak_luminance: float) -> float:
    """The system gamma, by the formula for 400 to 2000 cd/m², and never below 1."""
    return max(1.0, 1.2 + 0.42 * math.log10(peak_luminance / 1000))


def to_light(image: Tensor, viewing: Viewing) -> Tensor:
    """The light of a ``(B, C, H, W)`` image: RGB in the display's primaries, grey in cd/m².

    Code values beyond [0, 1], which a network may produce, continue along the sRGB curve's tangents
    at black and white, so that they keep a gradient and cannot overflow.
    """
    space, peak = viewing.color_space, viewing.peak_luminance
    if space == "linear":
        return peak * image
    # Black and white themselves lie on the tangents, because some curves are flat at black.
    code = torch.where((image > 0) & (image < 1), image, image.detach().clamp(0, 1))
    if space == "rec2020-pq":
        coded = pq_to_luminance(code)
        highlights = HIGHLIGHT_CONTRAST * (coded.clamp_min(peak) / peak).log()
        light = torch.where(coded < peak, coded, peak * (1 + highlights))
    elif space == "rec2020-hlg":
        light = hlg_to_luminance(code, peak)
    elif space == "rec2020":
        light = peak * code**GAMMA
    else:
        light = peak * srgb_to_linear(code)
    beyond = image - code
    return light + peak * torch.where(image <= 0, beyond / SRGB_SLOPE, beyond * SRGB_TOP_SLOPE)


def to_light_quickly(image: Tensor, viewing: Viewing) -> Tensor:
    """The same for a model, in the fastest operators. Black and white are off by a rounding."""
    if viewing.color_space not in ("srgb", "display-p3"):
        return to_light(image, viewing)
    above_knee, white = image - SRGB_KNEE, (1 + SRGB_OFFSET) ** GAMMA
    within = F.hardtanh(above_knee, 0.0, 1 - SRGB_KNEE)
    beyond = F.leaky_relu(above_knee, 1 / (SRGB_SLOPE * SRGB_TOP_SLOPE)) - within
    curved = ((within + (SRGB_KNEE + SRGB_OFFSET)).log() * (GAMMA / math.log(2))).exp2()
    return curved.add(beyond, alpha=white * SRGB_TOP_SLOPE) * (viewing.peak_luminance / white)


def from_light(light: Tensor, viewing: Viewing) -> Tensor:
    """The inverse of :func:`to_light`, for light that is first clipped to the display's range."""
    space, relative = viewing.color_space, light / viewing.peak_luminance
    if space == "linear":
        return relative
    relative = relative.clamp(0, 1)
    if space == "rec2020-pq":
        power = (relative * (viewing.peak_luminance / PQ_WHITE)) ** PQ_M1
        below_one = (PQ_C2 - PQ_C3) * (1 - power) / (1 + PQ_C3 * power)
        return (PQ_M2 * torch.log1p(-below_one)).exp()
    if space == "rec2020-hlg":
        scene = relative * _luma(relative) ** (1 / hlg_gamma(viewing.peak_luminance) - 1)
        upper = HLG_A * (12 * scene - HLG_B).clamp_min(HLG_DARKEST).log() + HLG_C
        return torch.where(scene <= 1 / 12, (3 * scene).sqrt(), upper).clamp_max(1)
    return relative ** (1 / GAMMA) if space == "rec2020" else linear_to_srgb(relative).clamp_max(1)
