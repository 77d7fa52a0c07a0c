"""Hahn and Mathews 1997: the measured threshold function of their perceptually lossless coder."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ptorch_ptf._core.grids import block_variances, resample
from ptorch_ptf._core.parameters import as_table
from ptorch_ptf.models.base import Context, Sampling
from ptorch_ptf.models.published import Group, ProjectedModel
from ptorch_ptf.models.registry import register
from ptorch_ptf.transforms import Transform, Wavelet97
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.brightness import mid_grey_elevation
from ptorch_ptf.vision.masking import power

_SIX_LEVELS = Wavelet97(levels=6)
_MEASURED_AT = Viewing.from_image_heights(6, height=512)


def _strongest_other(energies: Tensor) -> Tensor:
    """For each of a level's bands, the largest energy among its siblings."""
    if energies.shape[2] == 1:
        return torch.zeros_like(energies)
    return torch.maximum(energies.roll(1, 2), energies.roll(2, 2))


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class HahnMathewsEmpirical(ProjectedModel):
    """A measured threshold times luminance masking times the strongest masker's effect (eq. 3).

    Attributes:
        base_band: The threshold of LL6 at six image heights, in grey levels: that is, for
            analysis filters with a gain of 1 at DC.
        measured: Thresholds of LH or HL, and of HH, from level 6 to level 1, likewise.
        black: Brightness elevation at black.
        white: Brightness elevation at white.
        coupling: The share of a band's energy that masks its own and the neighbouring levels.
        falloff: What remains of that share with each further level.
        masking_exponent: Of the masker's amplitude in threshold units.
        masked_stride: Bands whose coefficients lie more pixels apart than this are not masked.
            Their variance comes from the outlines of objects, which hide little.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> limits = ptf.thresholds(grey, model=ptf.models.HahnMathewsEmpirical())
        >>> bool(limits["HH1"].mean() > limits["HL1"].mean())  # Diagonal detail hides more.
        True
    """

    name = "hahn-mathews-empirical"
    may_be_zero = ("coupling", "falloff")
    discrete = ("masked_stride",)

    base_band: float = 2.5
    measured: tuple[tuple[float, float], ...] = (
        (2.5, 2.3),
        (2.5, 2.3),
        (2.1, 2.1),
        (2.1, 2.1),
        (2.5, 3.2),
        (3.8, 7.6),
    )
    black: float = 2.0
    white: float = 2.0
    coupling: float = 1.0
    falloff: float = 0.04
    masking_exponent: float = 0.4
    masked_stride: int = 8

    def decomposition(self, viewing: Viewing) -> Transform:
        return _SIX_LEVELS

    def base_thresholds(self, viewing: Viewing) -> Tensor:
        """The measurements, carried to another distance by the analytical model's ratio."""
        if len(self.measured) != 6:
            raise ValueError(f"{self.name}: measured needs one pair for each of the six levels.")
        here, there = super().base_thresholds(viewing), super().base_thresholds(_MEASURED_AT)
        details = (value for edge, corner in self.measured for value in (edge, edge, corner))
        # The 9/7 filters here double a flat image with each level.
        dc_gain = here.new_tensor([band.stride for band in _SIX_LEVELS.bands])
        return here / there[0] * as_table([self.base_band, *details]) * dc_gain

    def elevated(self, groups: list[Group], context: Context) -> list[Tensor]:
        energies = [block_variances(g.coefficients, 2) / g.base**2 for g in groups]
        strongest = [energy.amax(2, keepdim=True) for energy in energies]
        thresholds = []
        for group, energy in zip(groups, energies, strict=True):
            masker = _strongest_other(energy)
            for other, theirs in zip(groups, strongest, strict=True):
                if other is not group:
                    levels = abs(other.stride.bit_length() - group.stride.bit_length())
                    felt = theirs * self.falloff ** max(levels - 1, 0)
                    masker = masker.maximum(
                        resample(felt, other.stride, group.stride, energy.shape)
                    )
            coupling = self.coupling if group.stride <= self.masked_stride else 0.0
            masking = power((coupling * masker).clamp_min(1), self.masking_exponent / 2)
            brightness = mid_grey_elevation(group.mean(), black=self.black, white=self.white)
            thresholds.append(
                group.base * brightness * resample(masking, 2, 1, group.coefficients.shape)
            )
        return thresholds

    def sampling(self, context: Context) -> Sampling:
        """Variances are of 2 by 2 coefficients, which doubles the period."""
        sampling = super().sampling(context)
        return sampling._replace(reach=6 * sampling.period, period=2 * sampling.period)
