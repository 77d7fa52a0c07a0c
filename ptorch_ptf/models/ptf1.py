"""``ptf-1``: errors in a Laplacian pyramid, over thresholds that were calibrated on people.

Each band of the pyramid is divided into small square cells. From the reference alone, a cell gets
a sensitivity ``S`` (the CSF with luminance masking) and a masker ``M`` (its own contrast energy, in
threshold units). An error whose mean square in the cell is ``E`` then has the squared visibility

    V = S² E / (1 + M)^p,

summed over three opponent colour channels. There are two scores, both in JND:

- The map is ``(Σ over bands of the mean of V^(β/2) in a 2° square)^(1/β)``, which is probability
  summation. The peak is its maximum. The evaluator does this pooling, from ``minkowski_terms``.
- The distortion is a weighted sum of the bands' RMS errors, with milder masking.

Both give extra weight to an error that erases detail. Our lists run from the finest band to the
base, and a transform's groups the other way. docs/ptf-1.md says how the parameters were found.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.grids import (
    block_means,
    crop_to_image,
    grid_shape,
    mirror_to_multiple,
    resample,
)
from ptorch_ptf.color import mix_channels, rgb_to_opponent, to_channels
from ptorch_ptf.models.base import Context, Model, Sampling
from ptorch_ptf.models.registry import register
from ptorch_ptf.transforms import LaplacianPyramid
from ptorch_ptf.transforms.pyramid import Level, laplacian_levels
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.brightness import squared_contrast_step
from ptorch_ptf.vision.masking import energy_masking
from ptorch_ptf.vision.pooling import root
from ptorch_ptf.vision.sensitivity import band_pass_sensitivity, low_pass_sensitivity


class ReferenceBand(NamedTuple):
    """What the reference decides in one band. All but ``pattern`` have one value for each cell."""

    pattern: Tensor  # The achromatic coefficients.
    visibility_weight: Tensor  # S² / (1 + M)^p, which is one over the squared threshold.
    distortion_weight: Tensor  # The same with milder masking, for the distortion.
    detail_weight: Tensor  # The factor on the squared overlap of the error with the pattern.
    activity: Tensor  # log(1 + M) of the achromatic channel.


class AnalysedReference(NamedTuple):
    """The reference, its gain for each primary, and its bands."""

    image: Tensor
    gains: Tensor
    bands: list[ReferenceBand]


class BandError(NamedTuple):
    """The error in one band, as ``(B, 1, h, w)`` cells."""

    visibility: Tensor  # V, the squared error over the squared threshold.
    weighted: Tensor  # The squared error times the distortion's weight.
    lost_detail: Tensor  # The weighted error for the part of the error that cancels the pattern.
    activity: Tensor  # The reference's, as above.


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class PTF1(Model[AnalysedReference, BandError]):
    """The first calibrated model, for sRGB images. Its numbers are fixed, so that it can be cited.

    Frequencies are in cycles per degree, luminances in cd/m², and amplitudes in 8-bit code values.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> ptf.compare(grey + 0.1, grey, model=ptf.models.PTF1(chroma_weight=2.0)).model
        'ptf-1(chroma_weight=2.0)'
    """

    name = "ptf-1"
    codec_surrogate = "ptf-1-codec"
    channels = ("achromatic", "red-green", "yellow-violet")
    may_be_zero = ("picture_exponent",)
    signed = ("transition_slope", "masking_slope", "detail_slope")

    # Colour and bands.
    gain_floor: float = 0.2  # Added to each primary, so that an error in a dark one is not free.
    band_frequency: float = 0.35  # The finest band's centre, in cycles per pixel.
    pivot: float = 3.0  # The frequency at which each parameter that has a slope takes its value.

    # The achromatic CSF is a Gaussian in log frequency.
    sensitivity: float = 579.9  # Its peak, in bright light.
    peak_frequency: float = 11.13  # Where that peak lies.
    octaves_below: float = 2.403  # Its standard deviation towards low frequencies.
    octaves_above: float = 0.6849  # Its standard deviation towards high frequencies.
    base_gain: float = 0.6592  # A factor on it in the base band.

    # The two chromatic CSFs are low-pass.
    red_green_sensitivity: float = 1001.0  # To L - M cone contrast at low frequencies.
    red_green_corner: float = 1.855  # The frequency at which it starts to fall.
    red_green_slope: float = 1.26  # The power of frequency with which it falls.
    violet_sensitivity: float = 258.1  # The same three for S cone contrast.
    violet_corner: float = 1.051
    violet_slope: float = 1.188
    chroma_base_gain: float = 0.6298  # A factor on both in the base band.
    least_sensitivity: float = 1e-3  # Keeps float32 from underflowing beyond the limit of acuity.

    # Luminance masking follows Weber's law above a transition, and De Vries and Rose's below it.
    transition: float = 6.292  # The achromatic channel's transition luminance.
    transition_slope: float = 2.708  # It grows as this power of frequency.
    red_green_transition: float = 46.77  # The red-green channel's.
    violet_transition: float = 32.23  # The yellow-violet channel's.
    dark_offset: float = 12.39  # Code values added to every pixel for the light of a black screen.

    # Contrast masking.
    masking_gain: float = 0.3133  # The weight of a masker's energy in threshold units.
    masking_slope: float = -1.78  # It grows as this power of frequency.
    masking_of_chroma: float = 0.06045  # The share of the achromatic masker that masks colour.
    masking_of_coarser: float = 0.4981  # The share of a band's masker that masks the next coarser.
    masking_exponent: float = 0.95  # p: thresholds grow as this power of a masker's contrast.
    chroma_masking_exponent: float = 0.6  # p in the colour channels.
    base_masking_exponent: float = 0.4  # p in the base band, which the coarsest level masks.
    most_chroma_masking: float = 8.0  # A limit, or a colour edge would hide any blotch beside it.

    # Lost detail: blur looks worse than noise of the same visibility.
    detail_gain: float = 0.869  # The extra weight of an error that erases detail.
    detail_slope: float = 0.09821  # It grows as this power of frequency.
    detail_exponent: float = 0.6  # p for erased detail.
    detail_floor: float = 0.01  # The mean square below which a cell has no detail to lose.

    # The map and its peak.
    beta: float = 3.5  # The exponent of probability summation over the fovea and the bands.
    detail_in_map: float = 0.2  # The share of the penalty for lost detail that the map counts.
    search_corner: float = 4.91  # The frequency whose squared threshold doubles in a picture.
    blank_activity: float = 0.002  # The activity half way between a blank field and a picture.
    uniform_share: float = 0.01  # The share of the base band's V that a uniform shift keeps.
    varying_gain: float = 100.0  # Times the coarsest level's V, it restores the base band's.

    # The distortion.
    scale: float = 0.5719  # JND for a unit of RMS error in the heaviest band.
    weight_frequency: float = 1.774  # The frequency of the heaviest band.
    weight_octaves: float = 1.65  # The standard deviation of the bands' weights around it.
    base_weight: float = 0.3292  # A factor on the base band's weight.
    least_weight: float = 1e-6  # Added to each band's weight, since the floor is divided by it.
    chroma_weight: float = 1.5  # The weight of squared colour errors.
    local_share: float = 0.45  # The share of p that acts cell by cell.
    picture_exponent: float = 0.45  # The exponent with which a band's mean activity masks it.
    floor: float = 0.04  # The weight of each band's plain RMS error, so that no error is free.

    # The weights of a codec's quantizer, relative to the distortion's.
    quantizer_level_gain: float = 1.7  # A factor for each coarser band.
    quantizer_chroma_gain: float = 1.8  # A factor for colour.

    def decomposition(self, viewing: Viewing) -> LaplacianPyramid:
        """As many levels as put the base band below about half a cycle per degree."""
        return LaplacianPyramid(levels=max(2, round(math.log2(viewing.ppd))))

    def sampling(self, context: Context) -> Sampling:
        """Cells are 4 by 4 coefficients in the finest band, and 2 by 2 in the other levels."""
        levels = len(context.transform.layout) - 1
        strides = [4, *(2 * 2**level for level in range(1, levels)), 2**levels]
        return Sampling(strides, context.transform.reach, period=2**levels)

    def tables(self, viewing: Viewing) -> dict[str, Tensor]:
        """The CSF and the other values that depend on frequency, with one row for each band."""
        index = torch.arange(self.decomposition(viewing).levels + 1, dtype=torch.float64)
        frequency = (self.band_frequency * viewing.ppd / 2**index).view(-1, 1, 1, 1)
        relative, is_base = frequency / self.pivot, frequency == frequency[-1]

        def channels(*values: Tensor | float) -> Tensor:
            return torch.cat([value * torch.ones_like(frequency) for value in values], 1)

        csf = channels(
            band_pass_sensitivity(
                frequency,
                peak=self.sensitivity,
                at=self.peak_frequency,
                octaves_below=self.octaves_below,
                octaves_above=self.octaves_above,
            ),
            low_pass_sensitivity(
                frequency,
                peak=self.red_green_sensitivity,
                corner=self.red_green_corner,
                slope=self.red_green_slope,
            ),
            low_pass_sensitivity(
                frequency,
                peak=self.violet_sensitivity,
                corner=self.violet_corner,
                slope=self.violet_slope,
            ),
        )
        csf = torch.where(
            is_base, csf * channels(self.base_gain, *[self.chroma_base_gain] * 2), csf
        )
        transition = self.transition * relative**self.transition_slope
        exponent = channels(self.masking_exponent, *[self.chroma_masking_exponent] * 2)
        exponent = exponent.masked_fill(is_base, self.base_masking_exponent)
        octaves = (frequency / self.weight_frequency).log2()
        weight = torch.exp(-0.5 * (octaves / self.weight_octaves) ** 2)
        weight = torch.where(is_base, self.base_weight * weight, weight) + self.least_weight
        mean_square_in_rgb = rgb_to_opponent().inverse().square().mean(0)
        return {
            "colour": rgb_to_opponent() * 255,
            "csf": csf.clamp_min(self.least_sensitivity),
            "transition": channels(transition, self.red_green_transition, self.violet_transition),
            "masking_gain": self.masking_gain * relative**self.masking_slope,
            "masking_of_chroma": channels(0, *[self.masking_of_chroma] * 2),
            "masking_exponent": exponent,
            "most_masking": channels(math.inf, *[self.most_chroma_masking] * 2),
            "detail_gain": self.detail_gain * relative**self.detail_slope,
            "search": (frequency / self.search_corner) ** 2,
            "channel_weight": channels(1, *[self.chroma_weight] * 2),
            "floor": channels(*mean_square_in_rgb) * (self.floor / weight) ** 2,
            "band_weight": weight.flatten(),
            # The base band's is smaller in the ratio of its own masking exponent.
            "picture_exponent": self.picture_exponent * exponent[:, 0] / self.masking_exponent,
        }

    def _gains(self, reference: Tensor, context: Context) -> Tensor:
        """The slope of each primary's EOTF over that of luminance, roughly.

        A code value moves less light where its primary is darker than the rest. These gains make
        the error proportional to light without taking either image out of code values.
        """
        if reference.shape[1] == 1:
            return torch.ones_like(reference)
        lifted = reference.clamp_min(0) + self.gain_floor
        return lifted / mix_channels(lifted, context.tables["colour"][:1] / 255)

    def error_in_channels(self, error: Tensor, reference: Tensor, context: Context) -> Tensor:
        return to_channels(error * self._gains(reference, context), context.tables["colour"])

    def _reference_levels(self, reference: Tensor, context: Context) -> list[Level]:
        """The reference's pyramid in opponent colour.

        Colour does not mask itself in the finest band, where its thresholds are high already. So
        the colour channels enter the pyramid at half resolution, as means of 2 by 2 pixels.
        """
        count = len(context.transform.layout) - 1
        planes = to_channels(mirror_to_multiple(reference, 2**count), context.tables["colour"])
        (finest,) = laplacian_levels(planes[:, :1], 1)
        halved = torch.cat([finest.low_pass, block_means(planes, 2)[:, 1:]], 1)
        no_colour = F.pad(finest.band_pass, (0, 0, 0, 0, 0, planes.shape[1] - 1))
        return [Level(no_colour, halved), *laplacian_levels(halved, count - 1)]

    def analyse(self, reference: Tensor, context: Context) -> AnalysedReference:
        """Luminance masking and contrast masking, band by band."""
        levels, strides = self._reference_levels(reference, context), self.sampling(context).strides
        # The base band has no pattern of its own. A level's low-pass image has one sample for each
        # 2 by 2 cell and is its local mean. The finest band's larger cells take the next level's.
        patterns = [*(level.band_pass for level in levels), torch.zeros_like(levels[-1].low_pass)]
        means = [level.low_pass[:, :1] for level in (levels[1], *levels[1:], levels[-1])]
        bands: list[ReferenceBand] = []
        for index, (pattern, mean) in enumerate(zip(patterns, means, strict=True)):
            table = context.band_tables(index, channels=reference.shape[1])
            squared_sensitivity = table["csf"] ** 2 / squared_contrast_step(
                mean,
                table["transition"],
                peak_luminance=context.viewing.peak_luminance,
                dark_offset=self.dark_offset,
            )

            energy = block_means(pattern**2, strides[index] // 2**index)
            own = table["masking_gain"] * squared_sensitivity * energy
            own = own + table["masking_of_chroma"] * own[:, :1]
            if index == 0:
                masker = own
            elif index < len(levels):  # The base band keeps the coarsest level's masker.
                finer = block_means(masker, strides[index] // strides[index - 1])
                masker = own + self.masking_of_coarser * finer

            exponent = table["masking_exponent"]
            elevation = energy_masking(masker, exponent=exponent).minimum(table["most_masking"])
            milder = energy_masking(masker, exponent=exponent * self.local_share)
            weight = table["channel_weight"] * squared_sensitivity / milder**2 + table["floor"]
            # An overlap's square, over the pattern's energy, is the energy of the erased part.
            detail = table["detail_gain"] * squared_sensitivity / (energy + self.detail_floor)
            detail = detail[:, :1] / (1 + masker[:, :1]) ** self.detail_exponent
            bands.append(
                ReferenceBand(
                    pattern=pattern[:, :1],
                    visibility_weight=squared_sensitivity / elevation**2,
                    distortion_weight=weight,
                    detail_weight=detail,
                    activity=masker[:, :1].log1p(),
                )
            )
        return AnalysedReference(reference, self._gains(reference, context), bands)

    def band_errors(
        self, test: Tensor, reference: AnalysedReference, context: Context
    ) -> list[BandError]:
        """Decompose the error, and weigh each cell's mean square."""
        error = to_channels((test - reference.image) * reference.gains, context.tables["colour"])
        groups = context.transform.split(error)  # Each is (B, C, 1, h, w), with a single band.
        coefficients = [group[:, :, 0] for group in reversed(groups)]
        errors = []
        for index, stride in enumerate(self.sampling(context).strides):
            band, cell = reference.bands[index], stride // 2**index
            energy = block_means(coefficients[index] ** 2, cell)
            overlap = block_means(coefficients[index][:, :1] * band.pattern, cell)
            cells = BandError(
                visibility=(band.visibility_weight * energy).sum(1, keepdim=True),
                weighted=(band.distortion_weight * energy).sum(1, keepdim=True),
                lost_detail=band.detail_weight * overlap.clamp_max(0) ** 2,
                activity=band.activity.expand_as(overlap),
            )
            errors.append(BandError(*(crop_to_image(grid, stride, test.shape) for grid in cells)))
        return errors

    def distortion(self, errors: list[BandError], context: Context) -> Tensor:
        """The weighted sum of the bands' RMS errors. A busy band excuses some of its error."""
        terms = []
        for index, band in enumerate(errors):
            exponent = context.tables["picture_exponent"][index, 0, 0]
            excuse = torch.exp(-exponent * band.activity.mean((1, 2, 3)))
            mean_square = excuse * band.weighted.mean((1, 2, 3)) + band.lost_detail.mean((1, 2, 3))
            terms.append(context.tables["band_weight"][index] * root(mean_square, 2.0))
        return self.scale * torch.stack(terms).sum(0)

    def _search_cost(self, activity: Tensor, index: int, like: Tensor, context: Context) -> Tensor:
        """The factor on a band's squared thresholds where the base band's activity shows a picture.

        On a blank field an observer looks straight at the error. In a picture it has to be found,
        away from the point of gaze, where fine detail is seen worst. The base band's masker holds a
        share of every finer band's, so it is zero only where the field is blank at all scales.
        """
        strides = self.sampling(context).strides
        is_picture = activity / (activity + self.blank_activity)
        cost = 1 + is_picture * context.tables["search"][index]
        return resample(cost, strides[-1], strides[index], like.shape)

    def minkowski_terms(self, errors: list[BandError], context: Context) -> list[Tensor]:
        """Each band's visibility to the power ``beta``."""
        squares = [band.visibility + self.detail_in_map * band.lost_detail for band in errors]
        # A uniform shift has no contrast. The coarsest level tells it from an error that varies.
        *levels, base = squares
        base = base.minimum(self.uniform_share * base + self.varying_gain * levels[-1])
        activity = errors[-1].activity
        return [
            (square / self._search_cost(activity, index, square, context)) ** (self.beta / 2)
            for index, square in enumerate([*levels, base])
        ]

    def thresholds(self, reference: Tensor, context: Context) -> list[Tensor]:
        """The RMS error that is just visible if it fills the fovea in one band alone."""
        bands, strides = self.analyse(reference, context).bands, self.sampling(context).strides
        groups = []
        for index, band in enumerate(bands):
            cost = self._search_cost(bands[-1].activity, index, band.activity, context)
            cells = (cost / band.visibility_weight).sqrt()
            groups.append(resample(cells, strides[index], 2**index, band.pattern.shape)[:, :, None])
        return groups[::-1]

    def codec_weights(self, reference: Tensor, context: Context, stride: int) -> Tensor:
        """The distortion's weights, for a codec that adds squares where the distortion adds roots.

        A root is steepest where the error is least, which is in coarse bands and in colour. The
        two gains that stand for this were tuned on the CID22 images.
        """
        bands, strides = self.analyse(reference, context).bands, self.sampling(context).strides
        shape = grid_shape(reference.shape, stride)
        grids = []
        for index, band in enumerate(bands):
            gain = context.tables["band_weight"][index] * self.quantizer_level_gain**index
            grid = gain * band.distortion_weight
            grid = torch.cat([grid[:, :1], self.quantizer_chroma_gain * grid[:, 1:]], 1)
            grids.append(resample(grid, strides[index], stride, shape))
        return torch.stack(grids[::-1], 2)


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class PTF1Codec(PTF1):
    """``ptf-1`` set up for a codec to minimise. It places errors better, and ranks pictures worse.

    It weighs fine detail more, penalises lost faint texture less, and lets no picture's
    activity excuse its errors.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> ptf.PerceptualLoss(model=ptf.models.PTF1Codec())
        PerceptualLoss(ptf-1-codec at 40 ppd, 200 cd/m2, reduction='mean')
    """

    name = "ptf-1-codec"

    masking_gain: float = 0.3
    masking_slope: float = -0.5
    masking_of_coarser: float = 0.4
    detail_gain: float = 0.1
    search_corner: float = 8.646
    scale: float = 0.1169
    weight_frequency: float = 8.0
    weight_octaves: float = 2.3
    base_weight: float = 0.8
    chroma_weight: float = 1.1
    local_share: float = 0.3
    picture_exponent: float = 0.0
    floor: float = 0.02
