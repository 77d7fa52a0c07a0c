"""Thresholds and masking directly in the bands of the cortex transform."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ptorch_ptf._core.grids import block_means, box_mean, resample
from ptorch_ptf.models.base import Context
from ptorch_ptf.models.published import Group, PublishedModel
from ptorch_ptf.models.registry import register
from ptorch_ptf.transforms import Cortex
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.brightness import weber_elevation
from ptorch_ptf.vision.masking import energy_masking
from ptorch_ptf.vision.projection import spectra
from ptorch_ptf.vision.yoz import YOZThresholds

_BANDS_31 = Cortex()
_DETECTION = YOZThresholds()


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class CortexModel(PublishedModel):
    """Thresholds of gratings in the cortex bands, raised by brightness and each band's energy.

    Attributes:
        transform: The filter bank.
        detection: The base thresholds. Fans are alike, and the base band takes the lowest.
        masking_exponent: Of the band's local amplitude in threshold units.
        luminance_exponent: Of the local mean over mid-grey.
        dark_limit: The floor under the local mean.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> model = ptf.models.CortexModel()
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> stripes = grey + 0.1 * (torch.arange(64) // 4 % 2 - 0.5)
        >>> plain, masked = (ptf.thresholds(x, model=model) for x in (grey, stripes))
        >>> bool(masked["2,4"].mean() > plain["2,4"].mean())  # Stripes mask their own band.
        True
    """

    name = "cortex"
    may_be_zero = ("masking_exponent", "luminance_exponent")

    transform: Cortex = _BANDS_31
    detection: YOZThresholds = _DETECTION
    masking_exponent: float = 0.7
    luminance_exponent: float = 0.649
    dark_limit: float = 32.0
    largest_base: float = 32.0  # These coefficients are amplitudes: a quarter of the DCT's.

    def base_thresholds(self, viewing: Viewing) -> Tensor:
        frequency = spectra(self.decomposition(viewing)).centre * viewing.ppd
        frequency[0] = 0
        return self.detection.amplitudes(frequency, torch.zeros_like(frequency))

    def elevated(self, groups: list[Group], context: Context) -> list[Tensor]:
        thresholds = []
        for group in groups:
            # Three cells span about one and a half cycles, so the masker's phase matters little.
            cell = 1 if group is groups[0] else 2
            mean = box_mean(block_means(group.mean(), cell), 3)
            limit = group.base * weber_elevation(
                mean, exponent=self.luminance_exponent, dark_limit=self.dark_limit
            )
            if group is not groups[0]:
                energy = box_mean(block_means(group.coefficients.square(), cell), 3)
                limit = limit * energy_masking(energy / limit**2, exponent=self.masking_exponent)
            thresholds.append(resample(limit, cell, 1, group.coefficients.shape))
        return thresholds
