"""Viewing conditions: how large a pixel looks, how bright the display is, and what it is sent."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from ptorch_ptf._core.options import check_choice, positive

ColorSpace = Literal["srgb", "display-p3", "rec2020", "rec2020-pq", "rec2020-hlg", "linear"]
COLOR_SPACES: tuple[ColorSpace, ...] = get_args(ColorSpace)


@dataclass(frozen=True, kw_only=True)
class Viewing:
    """A display and an observer's distance from it.

    The defaults are a desktop monitor at arm's length.

    Attributes:
        ppd: Image pixels per degree of visual angle, from 1 to 1000.
        peak_luminance: The luminance of the display's white, in cd/m². Give it for HDR, since the
            default is that of an ordinary monitor.
        color_space: What the images' values mean. ``srgb`` and ``display-p3`` have the sRGB curve,
            and ``rec2020`` has a gamma of 2.4. ``rec2020-pq`` is absolute light, which the display
            compresses above its peak, and ``rec2020-hlg`` reaches the peak at 1. ``linear`` has
            Rec. 709 primaries and is ``peak_luminance`` at 1; it may be negative or above 1.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> print(ptf.Viewing(ppd=60, peak_luminance=1000, color_space="rec2020-pq"))
        60 ppd, 1000 cd/m2, rec2020-pq
    """

    ppd: float = 40.0
    peak_luminance: float = 200.0
    color_space: ColorSpace = "srgb"

    def __post_init__(self) -> None:
        check_choice("color_space", self.color_space, COLOR_SPACES)
        for name in ("ppd", "peak_luminance"):
            object.__setattr__(self, name, positive(name, getattr(self, name)))
        if not 1 <= self.ppd <= 1000:
            raise ValueError(
                f"ppd must be from 1 to 1000 pixels per degree; got {self.ppd:g}. "
                "A desktop monitor is near 40 and a phone near 80."
            )

    @classmethod
    def from_image_heights(
        cls,
        distance: float,
        *,
        height: int,
        peak_luminance: float = 200.0,
        color_space: ColorSpace = "srgb",
    ) -> "Viewing":
        """An image ``height`` pixels tall, seen from ``distance`` times its own height.

        Examples:
            >>> import ptorch_ptf as ptf
            >>> round(ptf.Viewing.from_image_heights(6, height=512).ppd, 1)
            53.7
        """
        degrees = 2 * math.degrees(math.atan(0.5 / positive("distance", distance)))
        return cls(
            ppd=positive("height", height) / degrees,
            peak_luminance=peak_luminance,
            color_space=color_space,
        )

    @classmethod
    def from_display(
        cls,
        *,
        diagonal_inches: float,
        resolution: tuple[int, int],
        distance_m: float,
        peak_luminance: float = 200.0,
        color_space: ColorSpace = "srgb",
    ) -> "Viewing":
        """The centre of a display with square pixels, showing the image pixel for pixel.

        Examples:
            >>> import ptorch_ptf as ptf
            >>> monitor = ptf.Viewing.from_display(
            ...     diagonal_inches=24, resolution=(1920, 1080), distance_m=0.6
            ... )
            >>> round(monitor.ppd, 1)
            37.8
        """
        pixels = math.hypot(*(positive("resolution", side) for side in resolution))
        pitch = positive("diagonal_inches", diagonal_inches) * 0.0254 / pixels
        degrees = 2 * math.degrees(math.atan(pitch / 2 / positive("distance_m", distance_m)))
        return cls(ppd=1 / degrees, peak_luminance=peak_luminance, color_space=color_space)

    def __str__(self) -> str:
        space = "" if self.color_space == "srgb" else f", {self.color_space}"
        return f"{self.ppd:g} ppd, {self.peak_luminance:g} cd/m2{space}"


DESKTOP = Viewing()
