"""``ptf-2``: local contrast errors in the cells of ``pyramid.py``, on absolute light.

In a cell, the error has the squared contrast ``E``. There are two scores, both in JND.

**Can it be seen?** The reference alone gives a cell a sensitivity ``S`` (the CSF at its luminance)
and a masker ``M``. The error over its threshold, squared, is ``V = S² E / (1 + M)^p``, summed over
the channels. The evaluator pools this by probability summation: the map is
``(Σ over bands of the mean of V^(β/2) in a 2° square)^(1/β)``, and the peak is its maximum.

**How bad is it?** Above threshold, people weigh errors differently. Lost contrast is worse than
added noise, gained contrast is hardly a fault, and strong noise masks itself. The distortion takes
the root mean of these weighted errors over the picture, and their Minkowski sum over the bands.

docs/ptf-2.md says how the parameters were found.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf.models.pyramid import (
    LEAST_REMAINING,
    PyramidModel,
    Table,
    by_channel,
    colour_tables,
)
from ptorch_ptf.models.pyramid import (
    AnalysedReference as AnalysedReference,  # Pickles name it here.
)
from ptorch_ptf.models.registry import register
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.cells import (
    ErrorCells,
    ReferenceCells,
)
from ptorch_ptf.vision.masking import power
from ptorch_ptf.vision.pooling import root
from ptorch_ptf.vision.sensitivity import band_pass_sensitivity, low_pass_sensitivity

_CODEC_GAIN = 7.5  # This puts a codec's first guess near its target, as the thresholds would.


class BandError(NamedTuple):
    """The error in one band, as ``(B, 1, h, w)`` cells."""

    visibility: Tensor  # V, the squared error over the squared threshold.
    added: Tensor  # The weighted error in all channels, after masking.
    lost: Tensor  # The extra penalty for achromatic error that cancels the reference's contrast.
    salient: Tensor  # That of errors that draw the eye, to the power beta / 2.
    activity: Tensor  # The log of one plus the achromatic masker.


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class PTF2(PyramidModel[BandError]):
    """The default model of release 0.2.0.

    Frequencies are in cycles per degree, and luminances in cd/m². A parameter that has a slope
    takes its value at 1 cycle per degree, and grows as that power of frequency.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> highlight = torch.full((3, 64, 64), 5.0)  # Five times as bright as white.
        >>> viewing = ptf.Viewing(color_space="linear")
        >>> result = ptf.compare(1.5 * highlight, highlight, model="ptf-2", viewing=viewing)
        >>> bool(result.peak > 1)
        True
    """

    name = "ptf-2"
    codec_surrogate = "ptf-2-codec"
    loss_surrogate = "ptf-2-loss"
    may_be_zero = ("self_masking", "loss_gain", "local_exponent", "masking_of_chroma")
    signed = (
        "transition_slope",
        "masking_slope",
        "chroma_weight_slope",
        "brightness_exponent",
        "knee_slope",
        "picture_exponent",
        "loss_picture_exponent",
    )

    dark_light: float = 0.4  # The luminance of black: the screen's own, reflections and glare.

    # The CSF, which is band-pass for luminance and low-pass for colour.
    sensitivity: float = 410.1  # The achromatic peak, in bright light.
    peak_frequency: float = 6.0  # Where that peak lies.
    octaves_below: float = 2.494  # Its standard deviation towards low frequencies.
    octaves_above: float = 1.028  # Its standard deviation towards high frequencies.
    base_gain: float = 0.1743  # A factor on it in the base band, which holds the mean.
    red_green_sensitivity: float = 856.8  # To L - M cone contrast at low frequencies.
    violet_sensitivity: float = 135.3  # To S cone contrast at low frequencies.
    chroma_corner: float = 2.023  # The frequency at which both start to fall.
    chroma_slope: float = 1.45  # The power of frequency with which they fall.
    chroma_base_gain: float = 0.2591  # A factor on both in the base band.

    # Luminance masking follows Weber's law above a transition, and De Vries and Rose's below it.
    transition: float = 0.3841  # The achromatic channel's transition luminance.
    transition_slope: float = 2.0
    chroma_transition: float = 21.53  # That of colour, and of a uniform shift.

    # Contrast masking.
    masking_gain: float = 0.4384  # The weight of the surround's energy in threshold units.
    masking_slope: float = -0.4624
    chroma_masking_gain: float = 0.06748  # A factor on that weight in the colour channels.
    masking_of_coarser: float = 5.81  # The weight of the next finer band, beside the surround's.
    masking_of_chroma: float = 0.1185  # The share of the achromatic masker that masks colour.
    masking_exponent: float = 0.7767  # p: thresholds grow as this power of a masker's contrast.
    chroma_masking_exponent: float = 0.2369  # p in the colour channels.
    unmasking: float = 0.5206  # An erased pattern stops masking, as this power of what is left.

    # Probability summation, and the chance that a person notices the peak in a whole picture.
    beta: float = 4.0  # The Minkowski exponent.
    noticed_peak: float = 1.925  # The peak that is noticed half of the time.
    psychometric_slope: float = 2.5  # The exponent of the Weibull function around it.

    # The distortion's weights on contrast, which replace the CSF above threshold.
    scale: float = 122.1  # JND for a unit of achromatic RMS contrast in the heaviest band.
    weight_frequency: float = 1.698  # The frequency of that band.
    weight_octaves: float = 1.359  # The standard deviation of the bands' weights around it.
    base_weight: float = 0.05718  # A factor on the achromatic base band's weight.
    red_green_weight: float = 0.7909  # The weight of L - M contrast.
    violet_weight: float = 0.05  # The weight of S contrast.
    chroma_weight_slope: float = -0.3617
    chroma_base_weight: float = 4.484  # A factor on both in the base band.
    shadow_luminance: float = 21.52  # Below this luminance, contrast looks weaker.
    brightness_exponent: float = 0.3077  # Squared contrast counts as this power of luminance.
    band_exponent: float = 1.445  # The Minkowski exponent with which the bands' errors add.
    floor: float = 0.003859  # The weight of unmasked achromatic contrast, so that no error is free.

    # Masking in the distortion.
    knee: float = 0.004542  # The contrast of the cell and its surround at which it sets in.
    knee_slope: float = 0.8285
    chroma_knee: float = 0.6673  # A factor on that contrast in the colour channels.
    local_exponent: float = 1.0  # Its exponent p.
    self_masking: float = 1.809  # The weight with which an error masks itself, unless it is violet.
    self_masking_exponent: float = 0.75  # Its p. At 1, a gross error would stop growing.
    picture_exponent: float = 0.5179  # The part of p that a band's mean activity takes back.

    # Changes of contrast, which keep the picture's structure.
    loss_gain: float = 26.49  # The extra weight of lost contrast.
    chroma_loss_gain: float = 4.415  # A factor on that weight in the colour channels.
    loss_corner: float = 2.817  # Above this frequency, p for an achromatic loss falls as 1/f.
    loss_picture_exponent: float = 0.5629  # The exponent with which the mean activity masks a loss.
    faint_contrast: float = 0.03876  # A pattern that is fainter than this is not missed.
    gain_share: float = 0.1  # The share of its weight that gained achromatic contrast keeps.

    def tables(self, viewing: Viewing) -> Table:
        """The colour matrices, and ``(bands, channels, 1, 1)`` values that depend on frequency."""
        frequency, is_base = self.frequencies(viewing)
        channels = partial(by_channel, frequency)
        achromatic = band_pass_sensitivity(
            frequency,
            peak=self.sensitivity,
            at=self.peak_frequency,
            octaves_below=self.octaves_below,
            octaves_above=self.octaves_above,
        )
        chroma = low_pass_sensitivity(
            frequency, peak=1.0, corner=self.chroma_corner, slope=self.chroma_slope
        )
        csf = channels(
            achromatic, self.red_green_sensitivity * chroma, self.violet_sensitivity * chroma
        )
        octaves = (frequency / self.weight_frequency).log2() / self.weight_octaves
        chroma = frequency**self.chroma_weight_slope
        weight = channels(
            torch.exp(-0.5 * octaves**2),
            self.red_green_weight * chroma,
            self.violet_weight * chroma,
        )
        transition = self.transition * frequency**self.transition_slope
        transition = transition + self.chroma_transition * is_base
        masking_gain = self.masking_gain * frequency**self.masking_slope
        return {
            **colour_tables(viewing),
            "csf": csf * channels(self.base_gain, self.chroma_base_gain) ** is_base,
            "transition": channels(transition, self.chroma_transition),
            "masking_gain": masking_gain * channels(1, self.chroma_masking_gain),
            "masking_of_chroma": channels(0, self.masking_of_chroma),
            "masking_exponent": channels(self.masking_exponent, self.chroma_masking_exponent),
            "weight": weight * channels(self.base_weight, self.chroma_base_weight) ** is_base,
            "floor": self.floor * self.base_weight**is_base,
            "knee": self.knee * frequency**self.knee_slope * channels(1, self.chroma_knee),
            "self_masking": self.self_masking * (1 - is_base) * channels(1, 1, 0),
            "loss_gain": self.loss_gain * channels(1, self.chroma_loss_gain),
            "loss_exponent": channels((self.loss_corner / frequency).clamp_max(1), 1),
            "gain_discount": channels(1 - self.gain_share, 0),
        }

    def visibility_weight(
        self, cells: ReferenceCells, table: Table, erased: Tensor | None = None
    ) -> Tensor:
        """One over the squared threshold: the CSF, luminance masking and contrast masking.

        ``erased`` is the energy that the test lacks, which can only make an error more visible.
        """
        sensitivity = table["csf"] ** 2 * 4 / (self.luminance(cells) + table["transition"])
        energy = cells.surround + self.masking_of_coarser * cells.finer
        masker = table["masking_gain"] * sensitivity * energy
        if erased is not None:
            remaining = 1 - sensitivity * erased / (1 + sensitivity * cells.energy)
            masker = masker * power(remaining.clamp_min(LEAST_REMAINING), self.unmasking)
        masker = masker + table["masking_of_chroma"] * masker[:, :1]
        return sensitivity * power(1 + masker, -table["masking_exponent"])

    def _appearance(self, cells: ReferenceCells, table: Table) -> tuple[Tensor, Tensor]:
        """The factor from a squared response to squared apparent contrast, and the masker."""
        luminance = self.luminance(cells)
        brightness = power(luminance / self.shadow_luminance, self.brightness_exponent)
        to_contrast = 4 * brightness / (luminance + self.shadow_luminance)
        masker = to_contrast * (cells.energy + cells.surround) / table["knee"] ** 2
        return to_contrast, masker + table["masking_of_chroma"] * masker[:, :1]

    def weigh(self, cells: ReferenceCells, error: ErrorCells, table: Table) -> BandError:
        """Turn one band's cells into its visibility and its weighted errors."""
        to_contrast, masker = self._appearance(cells, table)
        contrast, overlap = to_contrast * error.energy, to_contrast * error.overlap
        pattern = to_contrast * cells.energy + self.faint_contrast**2
        # These are the squared parts of the error that run against the pattern, and along it. A
        # gain is excused only while it is small beside the pattern.
        lost = overlap.clamp_max(0) ** 2 / pattern
        gained = overlap.clamp_min(0) ** 2 / (pattern + contrast)

        own_masker = table["self_masking"] * contrast / table["knee"] ** 2 / (1 + masker)
        added = contrast - table["gain_discount"] * gained
        added = added * power(1 + masker, -self.local_exponent)
        added = table["weight"] ** 2 * added * power(1 + own_masker, -self.self_masking_exponent)
        lost = table["loss_gain"] * lost * power(1 + masker, -table["loss_exponent"])
        lost = table["weight"] ** 2 * lost
        # Lost colour and gross errors draw the eye, so one large fault outweighs many small ones.
        salient = lost[:, 1:].sum(1, True) + table["floor"] ** 2 * contrast[:, :1]
        erased = (-2 * error.overlap - error.energy).clamp_min(0)
        return BandError(
            visibility=(self.visibility_weight(cells, table, erased) * error.energy).sum(1, True),
            added=added.sum(1, True),
            lost=lost[:, :1],
            salient=(self.scale**2 * salient) ** (self.beta / 2),
            activity=masker[:, :1].log1p().expand_as(salient),
        )

    def pool(self, means: BandError) -> Tensor:
        """The distortion, from each band's means over the picture, with the bands on axis 0.

        People judge noise by the picture's smoothest parts, however small those are. So masking is
        partly relative to the band's mean activity.
        """
        added = means.added * torch.exp(self.picture_exponent * means.activity)
        masked = torch.exp(-self.loss_picture_exponent * means.activity)
        lost, salient = means.lost * masked, root(means.salient, self.beta / 2) * masked
        weighted_errors = root(torch.cat([self.scale**2 * (added + lost), salient]), 2.0)
        return root((weighted_errors**self.band_exponent).sum(0), self.band_exponent)

    def error_weight(self, cells: ReferenceCells, table: Table) -> Tensor:
        """The squared distortion's weight on a small error that does not change the contrast."""
        to_contrast, masker = self._appearance(cells, table)
        masked = table["weight"] ** 2 * power(1 + masker, -self.local_exponent)
        return (_CODEC_GAIN * self.scale) ** 2 * to_contrast * masked


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class PTF2Codec(PTF2):
    """``ptf-2`` with a distortion for a codec to minimise. Its thresholds and peak are the same.

    A codec puts its error wherever that is cheapest, and so it finds every discount that suits
    unplanned damage. This model grants fewer, and ranks different pictures less well for it.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> ptf.PerceptualLoss(model=ptf.models.PTF2Codec())
        PerceptualLoss(ptf-2-codec at 40 ppd, 200 cd/m2, reduction='mean')
    """

    name = "ptf-2-codec"

    # Masking is weaker, and comes from the reference's local contrast alone.
    local_exponent: float = 0.3
    chroma_knee: float = 1.3
    self_masking: float = 0.0
    picture_exponent: float = 0.0
    # A change of contrast counts as any other error, so nothing is gained by sharpening.
    loss_gain: float = 0.0
    gain_share: float = 1.0
    # Fine detail, slow changes of colour and brightness, and shadows all count for more.
    band_exponent: float = 2.0
    weight_frequency: float = 2.35
    base_weight: float = 0.5
    red_green_weight: float = 1.4
    violet_weight: float = 0.4
    chroma_weight_slope: float = -1.0
    chroma_base_weight: float = 2.0
    brightness_exponent: float = 0.2
    scale: float = 128.0


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class PTF2Loss(PTF2Codec):
    """``ptf-2-codec`` with weights that gradient descent can follow.

    A quantizer finds its optimum however unequal the weights are. A network hardly learns what has
    a far smaller weight than the rest, and would leave fine colour noise in its output.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> ptf.PerceptualLoss(model=ptf.models.PTF2Loss())
        PerceptualLoss(ptf-2-loss at 40 ppd, 200 cd/m2, reduction='mean')
    """

    name = "ptf-2-loss"

    # The weights fall more slowly towards fine detail, above all in colour.
    weight_octaves: float = 1.8
    chroma_weight_slope: float = -0.35
    red_green_weight: float = 1.0
    violet_weight: float = 0.28
    # Masking hides less, and the worst places count for more.
    local_exponent: float = 0.25
    floor: float = 0.1
    scale: float = 100.0  # This gives JPEGs about the distortion that ptf-2 gives them.
