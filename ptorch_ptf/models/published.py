"""The frame of every paper's model: base thresholds, their elevation, and a Minkowski sum."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.grids import resample
from ptorch_ptf._core.parameters import as_table
from ptorch_ptf.color import RGB_TO_YCBCR, to_channels
from ptorch_ptf.models.base import Context, Model
from ptorch_ptf.transforms import QMF, Band, BlockDCT, Transform
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.brightness import display_elevation
from ptorch_ptf.vision.pooling import FOVEA, band_powers, coefficients_in_fovea, picture_sum
from ptorch_ptf.vision.projection import largest_thresholds, projected_thresholds, spectra
from ptorch_ptf.vision.yoz import YOZThresholds

DCT = BlockDCT()
QMF_BANK = QMF()
# For models that sum over coefficients themselves, and so must not count that summation twice.
ONE_BLOCK = YOZThresholds(summation=1.0)
ONE_BLOCK_LARGEST = 4 * 127.5


def ycbcr_matrix() -> Tensor:
    """The float64 matrix from RGB in [0, 1] to Y, Cb and Cr in 8-bit code values."""
    return torch.tensor(RGB_TO_YCBCR, dtype=torch.float64) * 255


class AnalysedReference(NamedTuple):
    """The reference, and the ``(B, C, bands, h, w)`` thresholds of each group of its bands."""

    image: Tensor
    thresholds: list[Tensor]


class GroupError(NamedTuple):
    """``|error / threshold| ** beta`` in one group, summed over the bands unless they compete."""

    powers: Tensor


class Group(NamedTuple):
    """Bands of the reference that share a grid.

    Attributes:
        coefficients: ``(B, C, bands, h, w)``.
        base: ``(C, bands, 1, 1)`` thresholds on mid-grey.
        bands: Their places.
        indices: Their positions among all of the transform's bands.
        planes: The ``(B, C, H, W)`` reference in YCbCr code values.
    """

    coefficients: Tensor
    base: Tensor
    bands: tuple[Band, ...]
    indices: slice
    planes: Tensor

    @property
    def stride(self) -> int:
        """Pixels between coefficients."""
        return self.bands[0].stride

    def mean(self) -> Tensor:
        """``(B, 1, 1, h, w)`` the mean luma of the pixels that each coefficient stands for."""
        return resample(self.planes[:, :1, None], 1, self.stride, self.coefficients.shape)


@dataclass(frozen=True, kw_only=True, repr=False)
class PublishedModel(Model[AnalysedReference, GroupError]):
    """A model on the YCbCr planes of one fixed transform.

    Attributes:
        largest_base: No base threshold exceeds this, so that no error is free. Twice it is
            JPEG's largest step.
    """

    channels = ("Y", "Cb", "Cr")
    # Whether a threshold holds for one coefficient alone, or for noise that fills its band.
    single_coefficient: ClassVar[bool] = False

    largest_base: float = 127.5

    @abstractmethod
    def base_thresholds(self, viewing: Viewing) -> Tensor:
        """``(3, bands)`` thresholds on mid-grey."""

    @abstractmethod
    def elevated(self, groups: list[Group], context: Context) -> list[Tensor]:
        """Each group's thresholds after brightness and contrast masking."""

    def base_cap(self, viewing: Viewing) -> Tensor:
        """The largest base threshold, of all bands or of each."""
        return as_table(self.largest_base)

    def decomposition(self, viewing: Viewing) -> Transform:
        transform: Transform = getattr(self, "transform", DCT)
        if not isinstance(transform, Transform):
            raise TypeError(f"{self.name}: transform must be a Transform, such as Wavelet97().")
        return transform

    def tables(self, viewing: Viewing) -> dict[str, Tensor]:
        base = self.base_thresholds(viewing) * display_elevation(viewing.peak_luminance)
        return {
            "colour": ycbcr_matrix(),
            "base": base.minimum(self.base_cap(viewing))[..., None, None],
        }

    def groups(self, reference: Tensor, context: Context) -> list[Group]:
        """Decompose the reference."""
        planes = to_channels(reference, context.tables["colour"])
        groups, start = [], 0
        split = context.transform.split(planes)
        for coefficients, bands in zip(split, context.transform.layout, strict=True):
            indices = slice(start, start + len(bands))
            base = context.tables["base"][: planes.shape[1], indices]
            groups.append(Group(coefficients, base, bands, indices, planes))
            start += len(bands)
        return groups

    def thresholds(self, reference: Tensor, context: Context) -> list[Tensor]:
        return self.elevated(self.groups(reference, context), context)

    def analyse(self, reference: Tensor, context: Context) -> AnalysedReference:
        return AnalysedReference(reference, self.thresholds(reference, context))

    def band_errors(
        self, test: Tensor, reference: AnalysedReference, context: Context
    ) -> list[GroupError]:
        planes = to_channels(test - reference.image, context.tables["colour"])
        pairs = zip(context.transform.split(planes), reference.thresholds, strict=True)
        summed = not self.strongest_band
        return [GroupError(band_powers(*pair, self.beta, summed=summed)) for pair in pairs]

    def minkowski_terms(self, errors: list[GroupError], context: Context) -> list[Tensor]:
        """A threshold for one coefficient is summed over the fovea, and one for noise averaged."""
        if not self.single_coefficient:
            return [error.powers for error in errors]
        rates = [context.viewing.ppd / bands[0].stride for bands in context.transform.layout]
        return [e.powers * coefficients_in_fovea(r) for e, r in zip(errors, rates, strict=True)]

    def distortion(self, errors: list[GroupError], context: Context) -> Tensor:
        return picture_sum(self.minkowski_terms(errors, context), self.beta)


@dataclass(frozen=True, kw_only=True, repr=False)
class ProjectedModel(PublishedModel):
    """A grey model whose base thresholds are derived from its transform's filters.

    Attributes:
        scale: The threshold at peak sensitivity of noise that fills a band, as an amplitude in
            the image in code values. The default is fitted to Hahn and Mathews' Table 1.
        chroma: Thresholds of Cb and Cr over those of Y. The defaults are the mean ratios in
            Watson, Yang, Solomon and Villasenor's 1997 wavelet model.
    """

    scale: float = 2.33
    chroma: tuple[float, float] = (3.8, 2.3)

    def base_thresholds(self, viewing: Viewing) -> Tensor:
        bands = spectra(self.decomposition(viewing))
        luma = projected_thresholds(bands, viewing.ppd, scale=self.scale)
        if self.single_coefficient:
            # One coefficient must be as visible as the Minkowski sum of a fovea full of them.
            luma = luma * (FOVEA * viewing.ppd / bands.stride).clamp_min(1) ** (2 / self.beta)
        return torch.outer(as_table([1.0, *self.chroma]), luma)

    def base_cap(self, viewing: Viewing) -> Tensor:
        return largest_thresholds(spectra(self.decomposition(viewing)), self.largest_base)

    def require_one_group(self, viewing: Viewing) -> None:
        """Refuse a transform whose bands do not all lie on one grid."""
        if len(self.decomposition(viewing).layout) != 1:
            raise ValueError(f"{self.name} needs bands of equal size: use BlockDCT() or QMF().")
