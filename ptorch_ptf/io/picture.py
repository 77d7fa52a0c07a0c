"""A decoded picture, in one of the colour spaces that ``Viewing`` names."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.inputs import as_float
from ptorch_ptf.io.colour import spaces
from ptorch_ptf.io.colour.spaces import HDR_SPACES, Display
from ptorch_ptf.viewing import ColorSpace


class Profiled(NamedTuple):
    """A file's own ``(C, H, W)`` samples, and the ICC profile that describes them."""

    samples: Tensor
    profile: bytes


@dataclass(frozen=True)
class Picture:
    """An upright picture. Each tensor is ``(C, H, W)``, uint8 or float32.

    Attributes:
        colour: Grey or RGB. These are the file's own samples if ``space`` is the file's own.
        alpha: Straight alpha, or None if every pixel is opaque.
        space: What the colour means.
        is_hdr: Whether the file is coded for light above SDR white, or holds any.
        luminance: The cd/m² of 1 in ``linear``, if the file gives it.
        is_tagged: Whether the file describes its colour as other than sRGB.
        untagged: The samples as sRGB, if converters often drop the file's kind of tag.
        profiled: The samples with their profile, if the file has one.
        notes: Full sentences on whatever was not applied, or was lost.
    """

    colour: Tensor
    alpha: Tensor | None = None
    space: ColorSpace = "srgb"
    is_hdr: bool = False
    luminance: float | None = None
    is_tagged: bool = False
    untagged: Tensor | None = None
    profiled: Profiled | None = None
    notes: tuple[str, ...] = ()

    def _relative(self, display: Display) -> Tensor:
        return (
            self.colour
            if self.luminance is None
            else self.colour * (self.luminance / display.white)
        )

    def fits(self, space: ColorSpace, display: Display) -> bool:
        """Whether a colour space holds all of the picture's colours and light."""
        return spaces.holds(self._relative(display), self.space, space, display)

    def to(self, space: ColorSpace, display: Display = Display()) -> "Picture":  # noqa: B008
        """The picture in a colour space, with a note if that clips it."""
        notes, relative = self.notes, self._relative(display)
        colour, is_held = spaces.convert_and_check(relative, self.space, space, display)
        if not is_held:
            lost = "HDR light" if self.is_hdr and space not in HDR_SPACES else "colours"
            notes += (f"Its {lost} beyond {space} had to be clipped.",)
        return replace(self, colour=colour, space=space, luminance=None, notes=notes)

    def over(self, background: float | Tensor, display: Display = Display()) -> Tensor:  # noqa: B008
        """Blended onto an sRGB grey or ``(C, 1, 1)`` colour, in code values as browsers do."""
        if self.alpha is None:
            return self.colour
        background = torch.as_tensor(background, dtype=torch.float32).view(-1, 1, 1)
        background = spaces.convert(background, "srgb", self.space, display)
        alpha = as_float(self.alpha, torch.float32)
        return as_float(self.colour, torch.float32) * alpha + background * (1 - alpha)
