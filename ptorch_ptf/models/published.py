"""The frame of every paper's model: base thresholds, their elevation, and a Minkowski sum."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._grids import resample
from ptorch_ptf.color import RGB_TO_YCBCR, to_channels
from ptorch_ptf.models.base import Context, Model
from ptorch_ptf.transforms import QMF, Band, BlockDCT, Transform
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.brightness import display_elevation
from ptorch_ptf.vision.pooling import FOVEA, root
from ptorch_ptf.vision.projection import projected_thresholds, spectra
from ptorch_ptf.vision.yoz import YOZThresholds

DCT = BlockDCT()
QMF_BANK = QMF()
# For models that sum over coefficients themselves, and so must not count that summation twice.
ONE_BLOCK = YOZThresholds(summation=1.0)
ONE_BLOCK_LARGEST = 4 * 127.5


class _Powers(torch.autograd.Function):
    """``|errors / limits| ** beta`` as planes, summed or apart, with few temporaries."""

    @staticmethod
    def forward(ctx: Any, errors: Tensor, limits: Tensor, beta: float, apart: bool) -> Tensor:
        ctx.save_for_backward(errors, limits)
        ctx.beta, ctx.apart = beta, apart
        powers = (errors / limits).square_().pow_(beta / 2)
        return powers.flatten(1, 2) if apart else powers.sum(2).sum(1, keepdim=True)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
        errors, limits = ctx.saved_tensors
        gradient = gradient.unflatten(1, errors.shape[1:3] if ctx.apart else (1, 1)) * ctx.beta
        ratios = errors / limits
        slopes = ratios.pow_(3) if ctx.beta == 4 else ratios * ratios.abs() ** (ctx.beta - 2)
        return slopes.div_(limits).mul_(gradient), None, None, None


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
class PublishedModel(Model):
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

    def decomposition(self, viewing: Viewing) -> Transform:
        transform: Transform = getattr(self, "transform", DCT)
        if not isinstance(transform, Transform):
            raise TypeError(f"{self.name}: transform must be a Transform, such as Wavelet97().")
        return transform

    def tables(self, viewing: Viewing) -> dict[str, Tensor]:
        base = self.base_thresholds(viewing) * display_elevation(viewing.peak_luminance)
        return {
            "colour": torch.tensor(RGB_TO_YCBCR, dtype=torch.float64) * 255,
            "base": base.clamp_max(self.largest_base)[..., None, None],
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

    def prepare(self, reference: Tensor, context: Context) -> list[Tensor]:
        return self.thresholds(reference, context)

    def evidence(self, error: Tensor, prepared: list[Tensor], context: Context) -> list[Tensor]:
        groups = context.transform.split(to_channels(error, context.tables["colour"]))
        apart = self.strongest_band
        return [
            _Powers.apply(coefficients, limits, self.beta, apart)
            for coefficients, limits in zip(groups, prepared, strict=True)
        ]

    def strides(self, context: Context) -> list[int]:
        return [bands[0].stride for bands in context.transform.layout]

    def _counts(self, context: Context) -> list[float]:
        """What each group's mean over a foveal region is multiplied by."""
        width = FOVEA * context.viewing.ppd
        strides = self.strides(context)
        return [max(width / s, 1.0) ** 2 if self.single_coefficient else 1.0 for s in strides]

    def densities(self, evidence: list[Tensor], context: Context) -> list[Tensor]:
        return [grid * count for grid, count in zip(evidence, self._counts(context), strict=True)]

    def distortion(self, evidence: list[Tensor], context: Context) -> Tensor:
        pairs = zip(evidence, self._counts(context), strict=True)
        totals = [grid.mean((2, 3)).sum(1) * count for grid, count in pairs]
        return root(torch.stack(totals).sum(0), self.beta)


@dataclass(frozen=True, kw_only=True, repr=False)
class ProjectedModel(PublishedModel):
    """A grey model whose base thresholds are derived from its transform's filters.

    Attributes:
        scale: The threshold of a unit-energy band at peak sensitivity. The default is fitted to
            Hahn and Mathews' Table 1.
        chroma: Thresholds of Cb and Cr over those of Y. The defaults are the mean ratios in
            Watson, Yang, Solomon and Villasenor's 1997 wavelet model.
    """

    scale: float = 2.33
    chroma: tuple[float, float] = (3.8, 2.3)

    def base_thresholds(self, viewing: Viewing) -> Tensor:
        bands = spectra(self.decomposition(viewing))
        luma = projected_thresholds(bands, viewing.ppd, scale=self.scale)
        return torch.outer(luma.new_tensor([1.0, *self.chroma]), luma)

    def require_one_group(self, viewing: Viewing) -> None:
        """Refuse a transform whose bands do not all lie on one grid."""
        if len(self.decomposition(viewing).layout) != 1:
            raise ValueError(f"{self.name} needs bands of equal size: use BlockDCT() or QMF().")
