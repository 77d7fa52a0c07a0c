"""Viewing conditions: how large a pixel looks, and how bright the display is."""

import math
from dataclasses import dataclass
from numbers import Real


def positive(name: str, value: object) -> float:
    """The value of an option as a float, or an error that names the option."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive, finite number; got {value!r}.")
    return float(value)


@dataclass(frozen=True, kw_only=True)
class Viewing:
    """An sRGB display and an observer's distance from it.

    The defaults are a desktop monitor at arm's length.

    Attributes:
        ppd: Image pixels per degree of visual angle, from 1 to 1000.
        peak_luminance: Luminance of white, in cd/m².
    """

    ppd: float = 40.0
    peak_luminance: float = 200.0

    def __post_init__(self) -> None:
        for name in ("ppd", "peak_luminance"):
            object.__setattr__(self, name, positive(name, getattr(self, name)))
        if not 1 <= self.ppd <= 1000:
            raise ValueError(
                f"ppd must be from 1 to 1000 pixels per degree; got {self.ppd:g}. "
                "A desktop monitor is near 40 and a phone near 80."
            )

    @classmethod
    def from_image_heights(
        cls, distance: float, *, height: int, peak_luminance: float = 200.0
    ) -> "Viewing":
        """An image ``height`` pixels tall, seen from ``distance`` times its own height."""
        degrees = 2 * math.degrees(math.atan(0.5 / positive("distance", distance)))
        return cls(ppd=positive("height", height) / degrees, peak_luminance=peak_luminance)

    @classmethod
    def from_display(
        cls,
        *,
        diagonal_inches: float,
        resolution: tuple[int, int],
        distance_m: float,
        peak_luminance: float = 200.0,
    ) -> "Viewing":
        """The centre of a display with square pixels, showing the image pixel for pixel."""
        pixels = math.hypot(*(positive("resolution", side) for side in resolution))
        pitch = positive("diagonal_inches", diagonal_inches) * 0.0254 / pixels
        degrees = 2 * math.degrees(math.atan(pitch / 2 / positive("distance_m", distance_m)))
        return cls(ppd=1 / degrees, peak_luminance=peak_luminance)

    def __str__(self) -> str:
        return f"{self.ppd:g} ppd, {self.peak_luminance:g} cd/m2"


DESKTOP = Viewing()
