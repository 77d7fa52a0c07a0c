"""``ptf-2``'s parameters as one flat vector, and the position of each value in it."""

import torch
from torch import Tensor

from ptorch_ptf.display import hlg_gamma
from ptorch_ptf.models import PTF2, Model
from ptorch_ptf.viewing import ColorSpace, Viewing

SRGB, GAMMA_24, PQ, HLG, LINEAR = range(5)
EOTFS: dict[ColorSpace, int] = {
    "srgb": SRGB,
    "display-p3": SRGB,
    "rec2020": GAMMA_24,
    "rec2020-pq": PQ,
    "rec2020-hlg": HLG,
    "linear": LINEAR,
}

# The vector starts with two 3 by 3 matrices, and with the values that hold for all bands.
TO_CONES, TO_OPPONENT = 0, 9
(
    PEAK,
    HLG_EXPONENT,
    DARK_LIGHT,
    DARK_SLOPE,
    SHADOW_LUMINANCE,
    BRIGHTNESS_EXPONENT,
    FAINT_SQUARED,
    LOCAL_EXPONENT,
    SELF_MASKING_EXPONENT,
    SCALE_SQUARED,
    MASKING_OF_COARSER,
    UNMASKING,
    PICTURE_EXPONENT,
    LOSS_PICTURE_EXPONENT,
    BAND_EXPONENT,
    FIRST_ROW,
) = range(18, 34)
# A row follows for each channel of each band.
(
    SENSITIVITY,
    TRANSITION,
    MASKING_GAIN,
    MASKING_OF_CHROMA,
    MASKING_EXPONENT,
    WEIGHT_SQUARED,
    FLOOR_SQUARED,
    OVER_KNEE_SQUARED,
    SELF_MASKING,
    LOSS_GAIN,
    LOSS_EXPONENT,
    GAIN_DISCOUNT,
    ROW,
) = range(13)


def flat_tables(model: Model, viewing: Viewing) -> dict[str, Tensor]:
    """The float64 vectors for ``rgb`` and ``grey``.

    The kernels take grey as RGB. Its vector leaves the colour channels without any rounding noise.
    """
    if model.fused_kernel() != PTF2.kernel or not isinstance(model, PTF2):
        raise ValueError(
            f"{model.name} names the kernel {model.kernel!r}, but the only one is {PTF2.kernel!r}, "
            "for that model and its subclasses. Set kernel = None."
        )
    tables = model.tables(viewing)
    shared = {
        PEAK: viewing.peak_luminance,
        HLG_EXPONENT: hlg_gamma(viewing.peak_luminance) - 1,
        DARK_LIGHT: model.dark_light,
        DARK_SLOPE: 0.5 / model.dark_light**0.5,
        SHADOW_LUMINANCE: model.shadow_luminance,
        BRIGHTNESS_EXPONENT: model.brightness_exponent,
        FAINT_SQUARED: model.faint_contrast**2,
        LOCAL_EXPONENT: model.local_exponent,
        SELF_MASKING_EXPONENT: model.self_masking_exponent,
        SCALE_SQUARED: model.scale**2,
        MASKING_OF_COARSER: model.masking_of_coarser,
        UNMASKING: model.unmasking,
        PICTURE_EXPONENT: model.picture_exponent,
        LOSS_PICTURE_EXPONENT: model.loss_picture_exponent,
        BAND_EXPONENT: model.band_exponent,
    }
    columns = {
        SENSITIVITY: 4 * tables["csf"] ** 2,
        TRANSITION: tables["transition"],
        MASKING_GAIN: tables["masking_gain"],
        MASKING_OF_CHROMA: tables["masking_of_chroma"],
        MASKING_EXPONENT: tables["masking_exponent"],
        WEIGHT_SQUARED: tables["weight"] ** 2,
        FLOOR_SQUARED: tables["floor"] ** 2,
        OVER_KNEE_SQUARED: tables["knee"] ** -2,
        SELF_MASKING: tables["self_masking"] / tables["knee"] ** 2,
        LOSS_GAIN: tables["loss_gain"],
        LOSS_EXPONENT: tables["loss_exponent"],
        GAIN_DISCOUNT: tables["gain_discount"],
    }
    rows = torch.stack(torch.broadcast_tensors(*(columns[index] for index in range(ROW))), -1)
    scalars = rows.new_tensor([shared[index] for index in range(PEAK, FIRST_ROW)])
    parts = (tables["to_cones"], tables["to_opponent"], scalars, rows)
    rgb = torch.cat([part.flatten() for part in parts])
    grey = rgb.clone()
    grey[TO_OPPONENT + 3 : TO_OPPONENT + 9] = 0
    return {"rgb": rgb, "grey": grey}
