"""Höntsch and Karam: local masking and foveal probability summation."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.parameters import as_number, as_table, with_values
from ptorch_ptf.models.base import Context, Sampling
from ptorch_ptf.models.published import (
    DCT,
    ONE_BLOCK_LARGEST,
    QMF_BANK,
    Group,
    ProjectedModel,
)
from ptorch_ptf.models.registry import register
from ptorch_ptf.transforms import BlockDCT, Transform
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.brightness import mid_grey_elevation
from ptorch_ptf.vision.masking import self_masking, tent_magnitude
from ptorch_ptf.vision.pooling import FOVEA
from ptorch_ptf.vision.yoz import YOZThresholds

MANY_BLOCKS = YOZThresholds(summation=0.25)


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class HontschKaram(ProjectedModel):
    """Thresholds of eqs. 6-8. The peak is the paper's ``D``: the worst band and region (eq. 5).

    Attributes:
        transform: Any transform.
        detection: The base thresholds of the 8x8 DCT. As in the paper they are for noise in
            many blocks, except that DC takes a single block's. Other transforms' are projected.
        scale: Of the projected thresholds. With the default, Safranek and Johnston's coder has
            the paper's mean entropy on grey CID22 images.
        masking_exponent: Of the local mean magnitude, in threshold units.
        masker_width: The base of the tent that weights that mean, in degrees. The paper does not
            print its weights, and the default was chosen on grey CID22 images.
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
    detection: YOZThresholds = MANY_BLOCKS
    largest_base: float = ONE_BLOCK_LARGEST
    scale: float = 1.2
    masking_exponent: float = 0.6
    masker_width: float = 0.5
    black: float = 2.0
    white: float = 2.0

    @property
    def _on_jpeg_blocks(self) -> bool:
        return isinstance(self.transform, BlockDCT) and self.transform.size == DCT.size

    def base_cap(self, viewing: Viewing) -> Tensor:
        """The DCT is orthonormal, so its bands need no measured norms."""
        return as_table(self.largest_base) if self._on_jpeg_blocks else super().base_cap(viewing)

    def base_thresholds(self, viewing: Viewing) -> Tensor:
        if not self._on_jpeg_blocks:
            return super().base_thresholds(viewing)
        # The paper codes the image's mean apart, so its D never sees a shift of brightness. Ours
        # does, and would count the summation over blocks twice with DC's threshold for noise.
        one_block, many_blocks = (
            detection.dct(viewing.ppd, viewing.ppd)
            for detection in (with_values(self.detection, summation=1.0), self.detection)
        )
        return torch.cat([one_block[:, :1], many_blocks[:, 1:]], 1)

    def tables(self, viewing: Viewing) -> dict[str, Tensor]:
        """Add ``noise``: the paper's ``t127``, the threshold of noise that fills a band.

        The masker is measured in this unit. A projected base threshold is a single coefficient's,
        which is higher by the Minkowski sum over the fovea.
        """
        tables = super().tables(viewing)
        if self._on_jpeg_blocks:
            return {**tables, "noise": tables["base"]}
        strides = tables["base"].new_tensor([band.stride for band in self.transform.bands])
        summation = (FOVEA * viewing.ppd / strides).clamp_min(1) ** (2 / self.beta)
        return {**tables, "noise": tables["base"] / summation[:, None, None]}

    def masker(self, coefficients: Tensor, samples_per_degree: float) -> Tensor:
        """The ``m`` of eq. 8: a weighted local mean of ``(..., h, w)`` magnitudes."""
        return tent_magnitude(coefficients, self.masker_width * samples_per_degree)

    def elevated(self, groups: list[Group], context: Context) -> list[Tensor]:
        thresholds = []
        for group in groups:
            brightness = mid_grey_elevation(group.mean(), black=self.black, white=self.white)
            noise = context.tables["noise"][: len(group.base), group.indices]
            masker = self.masker(group.coefficients, context.viewing.ppd / group.stride)
            if group.indices.start == 0:  # The band that carries the mean does not mask itself.
                masker = F.pad(masker[:, :, 1:], (0, 0, 0, 0, 1, 0))
            masking = self_masking(masker, noise * brightness, exponent=self.masking_exponent)
            thresholds.append(group.base * brightness * masking)
        return thresholds

    def sampling(self, context: Context) -> Sampling:
        sampling = super().sampling(context)
        reach = math.ceil(as_number(self.masker_width) / 2 * context.viewing.ppd)
        return sampling.widened(reach + 2 * sampling.period)


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class HontschKaramQMF(HontschKaram):
    """The same model on the 16-band QMF bank."""

    name = "hontsch-karam-qmf"

    transform: Transform = QMF_BANK
