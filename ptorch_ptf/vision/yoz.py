"""The colour thresholds of Peterson, Ahumada and Watson, as in Tran 1994, chapter 4."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from ptorch_ptf._core.parameters import as_constant, as_table
from ptorch_ptf.color import Matrix


@dataclass(frozen=True, kw_only=True)
class YOZThresholds:
    """Detection thresholds in the channels Y, O and Z, carried to YCbCr.

    Triples run Y, O, Z. The defaults are the thesis's Table 4.1 and eq. 4.10.

    Attributes:
        summation: ``s``: how much lower thresholds are for errors in many blocks than in one.
        oblique: ``r``: sensitivity to a diagonal basis function, relative to the others.
        corners: ``f``: cycles per degree of the best sensitivity.
        steepness: ``k``: of the parabola in log frequency.
        fractions: ``b``: the lowest threshold, as a fraction of the white point's Y, Y and Z.
        white_points: Pairs of mean Y and Z. Thresholds are the minimum over them.
        farthest: Thresholds are the minimum over distances up to this many times the given one.
        to_yoz: Rows Y', Cb, Cr: the change in Y, O and Z over a channel's whole range.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> limits = ptf.vision.YOZThresholds().dct(32, 32).view(3, 8, 8)
        >>> bool(limits[0, 7, 7] > limits[0, 0, 1])  # Luma thresholds rise with frequency.
        True
    """

    # The options that have a derivative.
    _learnable: ClassVar[tuple[str, ...]] = (
        "summation",
        "oblique",
        "corners",
        "steepness",
        "fractions",
    )

    summation: float = 0.25
    oblique: float = 0.6
    corners: tuple[float, float, float] = (3.1, 1.0, 1.0)
    steepness: tuple[float, float, float] = (1.34, 3.0, 3.0)
    fractions: tuple[float, float, float] = (0.0219, 0.0080, 0.0647)
    white_points: tuple[tuple[float, float], ...] = ((41.19, 29.65),)
    farthest: float = 1.0
    to_yoz: Matrix = ((66.9, -1.1, 48.2), (-7.0, 0.6, 67.9), (-17.8, 17.1, -4.5))

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            vars(self)[name] = as_constant(name, value)
        if not (self.summation > 0 and self.farthest >= 1 and self.white_points):
            raise ValueError("Give summation above 0, farthest of 1 or more, and a white point.")

    def amplitudes(self, frequency: Tensor, diagonality: Tensor) -> Tensor:
        """``(3, n)`` thresholds in code values of Y', Cb and Cr (eqs. 4.1-4.16).

        Args:
            frequency: ``(n,)`` cycles per degree. Zero takes the lowest threshold.
            diagonality: ``(n,)`` the sine of eq. 4.6's angle: 0 on an axis and 1 on the diagonal.
        """
        corner = as_table(self.corners, frequency)[:, None]
        # Stepping back raises the frequency, which helps only while it is below the corner.
        nearest = corner.clamp(frequency, frequency * self.farthest)
        decades = torch.where(frequency > 0, nearest / corner, 1.0).log10()
        decades = torch.cat([decades[:1], decades[1:].clamp_min(0)])
        whites = frequency.new_tensor([(y, y, z) for y, z in self.white_points]).amin(0)
        lowest = self.summation * as_table(self.fractions, frequency) * whites
        rise = 10 ** (as_table(self.steepness, frequency)[:, None] * decades**2)
        yoz = lowest[:, None] * rise / (1 - (1 - self.oblique) * diagonality**2)
        return 255 * (yoz / frequency.new_tensor(self.to_yoz).abs()[..., None]).amin(1)

    def dct(self, vertical_ppd: float, horizontal_ppd: float) -> Tensor:
        """``(3, 64)`` thresholds of the orthonormal 8x8 DCT's coefficients (eq. 4.17, halved)."""
        vertical, horizontal = dct_indices().T / 16
        vertical, horizontal = vertical * vertical_ppd, horizontal * horizontal_ppd
        frequency = torch.hypot(vertical, horizontal)
        diagonality = 2 * vertical * horizontal / frequency.square().clamp_min(1e-12)
        return self.amplitudes(frequency, diagonality) / dct_amplitudes()


def dct_indices() -> Tensor:
    """``(64, 2)`` the vertical and horizontal index of each band of the 8x8 DCT."""
    index = torch.arange(8, dtype=torch.float64)
    return torch.cartesian_prod(index, index)


def dct_amplitudes() -> Tensor:
    """``(64,)`` the amplitude in the image of each unit coefficient (eq. 5.2)."""
    return ((1 + (dct_indices() > 0).double()) / 8).prod(1).sqrt()
