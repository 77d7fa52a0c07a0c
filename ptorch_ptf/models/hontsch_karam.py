"""Höntsch and Karam: foveal masking and foveal probability summation."""

import math
from dataclasses import dataclass

from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._grids import box_mean
from ptorch_ptf.models.base import Context, Sampling
from ptorch_ptf.models.published import (
    DCT,
    ONE_BLOCK,
    ONE_BLOCK_LARGEST,
    QMF_BANK,
    Group,
    ProjectedModel,
)
from ptorch_ptf.transforms import BlockDCT, Transform
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.brightness import mid_grey_elevation
from ptorch_ptf.vision.masking import self_masking
from ptorch_ptf.vision.pooling import FOVEA
from ptorch_ptf.vision.yoz import YOZThresholds


@dataclass(frozen=True, kw_only=True, repr=False)
class HontschKaram(ProjectedModel):
    """Thresholds of eqs. 6-8. The peak is the paper's ``D``: the worst band and region (eq. 5).

    Attributes:
        transform: Any transform.
        detection: The base thresholds of the 8x8 DCT. Other transforms' are projected.
        masking_exponent: Of the mean magnitude over the fovea, in threshold units.
        black: Brightness elevation at black.
        white: Brightness elevation at white.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> model = ptf.models.HontschKaram()
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> stripes = grey + 0.1 * (torch.arange(64) // 4 % 2 - 0.5)
        >>> plain, masked = (ptf.thresholds(x, model=model) for x in (grey, stripes))
        >>> bool(masked["0,1"].mean() > plain["0,1"].mean())  # Stripes mask their own band.
        True
    """

    name = "hontsch-karam"
    may_be_zero = ("masking_exponent",)
    single_coefficient = True
    strongest_band = True

    transform: Transform = DCT
    detection: YOZThresholds = ONE_BLOCK
    largest_base: float = ONE_BLOCK_LARGEST
    masking_exponent: float = 0.6
    black: float = 2.0
    white: float = 2.0

    def base_thresholds(self, viewing: Viewing) -> Tensor:
        if isinstance(self.transform, BlockDCT) and self.transform.size == 8:
            return self.detection.dct(viewing.ppd, viewing.ppd)
        return super().base_thresholds(viewing)

    def elevated(self, groups: list[Group], context: Context) -> list[Tensor]:
        thresholds = []
        for group in groups:
            adapted = group.base * mid_grey_elevation(
                group.mean(), black=self.black, white=self.white
            )
            # Two boxes of half the fovea make a tent that covers it.
            half = FOVEA / 2 * context.viewing.ppd / group.stride
            masker = box_mean(box_mean(group.coefficients.abs(), half), half)
            if group.indices.start == 0:  # The band that carries the mean does not mask itself.
                masker = F.pad(masker[:, :, 1:], (0, 0, 0, 0, 1, 0))
            thresholds.append(
                adapted * self_masking(masker, adapted, exponent=self.masking_exponent)
            )
        return thresholds

    def sampling(self, context: Context) -> Sampling:
        sampling = super().sampling(context)
        return sampling.widened(math.ceil(FOVEA / 2 * context.viewing.ppd) + 2 * sampling.period)


@dataclass(frozen=True, kw_only=True, repr=False)
class HontschKaramQMF(HontschKaram):
    """The same model on the 16-band QMF bank."""

    name = "hontsch-karam-qmf"

    transform: Transform = QMF_BANK
