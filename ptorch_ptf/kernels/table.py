"""``ptf-3``'s parameters, and a format of planes, as flat vectors with a place for each value."""

from dataclasses import fields
from typing import cast

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.planar import PlanarFormat
from ptorch_ptf.display import hlg_gamma
from ptorch_ptf.models import PTF3, Model
from ptorch_ptf.viewing import ColorSpace, Viewing

# With the last of these, the images are no code values but the opponent responses themselves.
SRGB, GAMMA_24, PQ, HLG, LINEAR, RESPONSES = range(6)
EOTFS: dict[ColorSpace, int] = {
    "srgb": SRGB,
    "display-p3": SRGB,
    "rec2020": GAMMA_24,
    "rec2020-pq": PQ,
    "rec2020-hlg": HLG,
    "linear": LINEAR,
}

# The vector starts with the 3 by 3 matrix from light over the display's peak to the cones, and
# with the values that hold for all bands.
TO_CONES = 0
(
    LONG_SHARE,
    PEAK,
    HLG_EXPONENT,
    DARK_LIGHT,
    DARK_SLOPE,
    MASKING_OF_COARSER,
    UNMASKING,
    CHROMA_TRANSITION,
    GROSS_SQUARED,
    SHADOW_LUMINANCE,
    OVER_KNEE_SQUARED,
    CELL_EXPONENT,
    PICTURE_EXPONENT,
    BAND_EXPONENT,
    FIRST_ROW,
) = range(9, 24)
# A row follows for each channel of each band.
(
    SPREAD,
    SENSITIVITY,
    TRANSITION,
    MASKING_GAIN,
    MASKING_OF_CHROMA,
    MASKING_EXPONENT,
    SATURATION,
    WEIGHT_SQUARED,
    FLOOR_SQUARED,
    LOCAL_EXPONENT,
    LOSS_GAIN,
    ROW,
) = range(12)

# The vector of a format of planes starts with its 3 by 4 matrix. Down comes before across.
SAMPLE_BYTES, CHROMA_SIZE, FACTORS, SITING, FORMAT_LENGTH = 12, 13, 15, 17, 19


def flat_format(form: PlanarFormat) -> list[float]:
    """That vector."""
    return [*form.matrix, form.sample_bytes, *form.chroma_size, *form.factors, *form.siting]


def flat_table(given: Model, viewing: Viewing) -> Tensor:
    """The vector, in float64."""
    options = {field.name for field in fields(given)}
    if given.fused_kernel() != PTF3.kernel or not options >= {field.name for field in fields(PTF3)}:
        raise ValueError(
            f"{given.name} names the kernel {given.kernel!r}, but the only one is {PTF3.kernel!r}, "
            "for that model and its subclasses. Set kernel = None."
        )
    model = cast(PTF3, given)
    tables = model.tables(viewing)
    shared = {
        LONG_SHARE: float(tables["to_opponent"][0, 0]),
        PEAK: viewing.peak_luminance,
        HLG_EXPONENT: hlg_gamma(viewing.peak_luminance) - 1,
        DARK_LIGHT: model.dark_light,
        DARK_SLOPE: 0.5 / model.dark_light**0.5,
        MASKING_OF_COARSER: model.masking_of_coarser,
        UNMASKING: model.unmasking,
        CHROMA_TRANSITION: model.chroma_transition,
        GROSS_SQUARED: model.gross_contrast**2,
        SHADOW_LUMINANCE: model.shadow_luminance,
        OVER_KNEE_SQUARED: model.knee**-2,
        CELL_EXPONENT: model.cell_exponent,
        PICTURE_EXPONENT: model.picture_exponent,
        BAND_EXPONENT: model.band_exponent,
    }
    columns = {
        SPREAD: F.pad(tables["spread"], (0, 2)).view(-1, 1, 1, 1),  # The base has no optics.
        SENSITIVITY: 4 * tables["csf"] ** 2,
        TRANSITION: tables["transition"],
        MASKING_GAIN: tables["masking_gain"],
        MASKING_OF_CHROMA: tables["masking_of_chroma"],
        MASKING_EXPONENT: tables["masking_exponent"],
        SATURATION: 4 * tables["saturation"],
        WEIGHT_SQUARED: tables["weight"] ** 2,
        FLOOR_SQUARED: tables["floor"] ** 2,
        LOCAL_EXPONENT: tables["local_exponent"],
        LOSS_GAIN: tables["loss_gain"],
    }
    rows = torch.stack(torch.broadcast_tensors(*(columns[index] for index in range(ROW))), -1)
    scalars = rows.new_tensor([shared[index] for index in range(LONG_SHARE, FIRST_ROW)])
    parts = (viewing.peak_luminance * tables["to_cones"], scalars, rows)
    return torch.cat([part.flatten() for part in parts])
