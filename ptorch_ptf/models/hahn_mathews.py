"""Hahn and Mathews 1998: the analytical perceptual threshold function."""

import math
from dataclasses import dataclass

from torch import Tensor

from ptorch_ptf._core.grids import box_mean
from ptorch_ptf.models.base import Context, Sampling
from ptorch_ptf.models.published import Group, ProjectedModel
from ptorch_ptf.models.registry import register
from ptorch_ptf.transforms import Transform, Wavelet97
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.brightness import weber_elevation
from ptorch_ptf.vision.masking import variance_masking
from ptorch_ptf.vision.projection import log_polar_shares, spectra, variance_gains

_FIVE_LEVELS = Wavelet97(levels=5)


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class HahnMathews(ProjectedModel):
    """A base threshold times luminance masking times masking within the band (eq. 1).

    Attributes:
        transform: Any transform, a user's own included.
        masking_gain: ``K`` of eq. 9, for contrasts of luminance. It is fitted to measured
            masking curves.
        masking_exponent: ``d`` of eq. 9, likewise.
        degrees: The difference in orientation at which masking ends.
        octaves: The difference in frequency at which masking ends.
        dark_limit: The floor under the local mean.
        masked_stride: Bands whose coefficients lie more pixels apart than this are not masked.
            Their variance comes from the outlines of objects, which hide little.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> model = ptf.models.HahnMathews(transform=ptf.transforms.Wavelet97(levels=2))
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> dim, bright = (ptf.thresholds(x, model=model) for x in (grey, grey + 0.4))
        >>> list(dim)
        ['LL2', 'LH2', 'HL2', 'HH2', 'LH1', 'HL1', 'HH1']
        >>> bool(bright["HH1"].mean() > dim["HH1"].mean())  # Weber's law.
        True
    """

    name = "hahn-mathews"
    may_be_zero = ("masking_gain",)
    discrete = ("masked_stride",)

    transform: Transform = _FIVE_LEVELS
    masking_gain: float = 21.3
    masking_exponent: float = 0.84
    degrees: float = 30.0
    octaves: float = 1.0
    dark_limit: float = 64.0
    masked_stride: int = 8

    def tables(self, viewing: Viewing) -> dict[str, Tensor]:
        bands = spectra(self.decomposition(viewing))
        options = {
            "exponent": self.masking_exponent,
            "degrees": self.degrees,
            "octaves": self.octaves,
        }
        masking = variance_gains(
            log_polar_shares(bands), bands.gain, gain=self.masking_gain, **options
        )
        masking = masking * (bands.stride <= self.masked_stride)
        masking[0] = 0  # The band that carries the mean does not mask itself.
        return {**super().tables(viewing), "masking": masking[:, None, None]}

    def elevated(self, groups: list[Group], context: Context) -> list[Tensor]:
        thresholds = []
        for group in groups:
            window = 2 * group.bands[0].support / group.stride
            brightness = weber_elevation(box_mean(group.mean(), window), dark_limit=self.dark_limit)
            gains, exponent = context.tables["masking"][group.indices], self.masking_exponent
            masking = variance_masking(group.coefficients, brightness, gains, window, exponent)
            thresholds.append(group.base * brightness * masking)
        return thresholds

    def sampling(self, context: Context) -> Sampling:
        window = max(math.ceil(band.support) + band.stride for band in self.transform.bands)
        return super().sampling(context).widened(window)
