"""``ptf-4``: the equations of ``ptf-3``, with newly calibrated values.

``python -m metrics calibrate`` wrote this file. ``ptf3.py`` says what each value means.
"""

from dataclasses import dataclass

from ptorch_ptf.models.ptf3 import PTF3
from ptorch_ptf.models.registry import register


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class PTF4(PTF3):
    """The model ``ptf-4``, whose options are those of :class:`PTF3`.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> ptf.models.PTF4(beta=3.0)
        ptf-4(beta=3.0)
    """

    name = "ptf-4"
    codec_spreads = (0.6634, 0.7631, 0.4318)
    codec_gains = (279.3, 44.3, 34.14)
    codec_base_gains = (0.5426, 10.3, 7.387)
    codec_slopes = (3.075, 2.392, 1.873)

    beta: float = 4.0
    dark_light: float = 0.4
    acuity: float = 40.0
    psychometric_slope: float = 2.5
    sensitivity: float = 543.2
    peak_frequency: float = 8.0
    octaves_below: float = 2.4
    octaves_above: float = 1.554
    red_green_sensitivity: float = 1158.0
    violet_sensitivity: float = 150.7
    chroma_corner: float = 7.0
    chroma_slope: float = 2.3
    base_gain: float = 0.1726
    transition: float = 1.333
    chroma_transition: float = 65.71
    masking_gain: float = 3.87
    masking_slope: float = -2.101
    chroma_masking_gain: float = 1.0
    masking_of_coarser: float = 1.247
    masking_of_chroma: float = 0.00794
    masking_exponent: float = 0.7963
    chroma_masking_exponent: float = 1.0
    unmasking: float = 0.1
    gross_contrast: float = 1.15
    scale: float = 110.0
    weight_frequency: float = 4.118
    weight_octaves: float = 2.317
    red_green_weight: float = 1.596
    violet_weight: float = 0.7412
    chroma_weight_slope: float = -0.6
    base_weight: float = 0.055
    chroma_base_weight: float = 2.074
    floor: float = 0.05
    red_green_floor: float = 6.206
    loss_gain: float = 5.0
    shadow_luminance: float = 88.08
    saturation: float = 0.7858
    violet_saturation: float = 0.05001
    knee: float = 0.01311
    local_exponent: float = 0.4948
    chroma_local_exponent: float = 0.6774
    picture_exponent: float = 0.12
    cell_exponent: float = 1.25
    band_exponent: float = 1.2
    noticed_peak: float = 2.057
