"""Conversion between the colour spaces that ``Viewing`` names, by way of light."""

from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.inputs import as_float
from ptorch_ptf.color import to_channels
from ptorch_ptf.display import PQ_WHITE, PRIMARIES, from_light, rgb_to_xyz, to_light
from ptorch_ptf.viewing import DESKTOP, ColorSpace, Viewing

SDR_SPACES: tuple[ColorSpace, ...] = ("srgb", "display-p3", "rec2020")  # From the narrowest.
HDR_SPACES = ("rec2020-pq", "rec2020-hlg")
HLG_PEAK = 1000.0  # The reference display of ITU-R BT.2100, in cd/m².
_ROWS = 256  # So many are converted at once, to save memory.
# Rounding moves a colour at a gamut's edge by this share of its brightest channel plus grey.
_ROUNDING, _DARK = 0.01, 0.05
_SHOULDER = 0.6  # Tone mapping leaves light below this share of white alone.


class Display(NamedTuple):
    """The luminances in cd/m² by which relative and absolute images are compared.

    Attributes:
        white: That of SDR white, and of 1 in linear light.
        peak: The brightest light of a PQ or HLG display. By default PQ has no limit.
    """

    white: float = DESKTOP.peak_luminance
    peak: float | None = None

    def viewing(self, space: ColorSpace) -> Viewing:
        """How it shows a colour space."""
        peaks = {"rec2020-pq": self.peak or PQ_WHITE, "rec2020-hlg": self.peak or HLG_PEAK}
        return Viewing(color_space=space, peak_luminance=peaks.get(space, self.white))


def _light(image: Tensor, source: ColorSpace, target: ColorSpace, display: Display) -> Tensor:
    """``(1, C, H, W)`` cd/m² in the target's primaries."""
    light = to_light(as_float(image, torch.float32)[None], display.viewing(source))
    if PRIMARIES[source] == PRIMARIES[target]:
        return light
    matrix = torch.linalg.solve(*(rgb_to_xyz(PRIMARIES[space]) for space in (target, source)))
    return to_channels(light, matrix.float())


def _is_inside(light: Tensor, target: ColorSpace, display: Display) -> bool:
    if target == "linear":
        return True
    inside = light.clamp(0, display.viewing(target).peak_luminance)
    allowed = _ROUNDING * (inside.amax(1, True) + _DARK * display.white)
    return not ((light - inside).abs() > allowed).any()


def holds(image: Tensor, source: ColorSpace, target: ColorSpace, display: Display) -> bool:
    """Whether a ``(C, H, W)`` image fits into another space with no clipping but of rounding."""
    lights = (_light(rows, source, target, display) for rows in image.split(_ROWS, 1))
    return target in (source, "linear") or all(_is_inside(x, target, display) for x in lights)


def convert_and_check(
    image: Tensor, source: ColorSpace, target: ColorSpace, display: Display
) -> tuple[Tensor, bool]:
    """:func:`convert` and :func:`holds` in one pass."""
    if source == target:
        return image, True
    parts, is_held = [], True
    for rows in image.split(_ROWS, 1):
        light = _light(rows, source, target, display)
        is_held = is_held and _is_inside(light, target, display)
        parts.append(from_light(light, display.viewing(target))[0])
    return torch.cat(parts, 1), is_held


def convert(image: Tensor, source: ColorSpace, target: ColorSpace, display: Display) -> Tensor:
    """A ``(C, H, W)`` image in another space. What that cannot hold is clipped."""
    return convert_and_check(image, source, target, display)[0]


def for_showing(image: Tensor, viewing: Viewing) -> Tensor:
    """A ``(C, H, W)`` image in sRGB for a report. The highlights of HDR are compressed to fit."""
    space = viewing.color_space
    if space not in (*HDR_SPACES, "linear"):
        return convert(image, space, "srgb", Display())
    display = Display(peak=viewing.peak_luminance)
    light = convert(image, space, "linear", display)
    brightest = light.amax(0, True).clamp_min(_SHOULDER)
    excess = (brightest - _SHOULDER) / (1 - _SHOULDER)
    compressed = _SHOULDER + (1 - _SHOULDER) * excess / (1 + excess)
    return convert(light * (compressed / brightest), "linear", "srgb", display)
