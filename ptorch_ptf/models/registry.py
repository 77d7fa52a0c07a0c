"""Models by name. To add one, give an instance a line in ``_NAMED``."""

from ptorch_ptf._core.options import check_choice
from ptorch_ptf.models.base import Model
from ptorch_ptf.models.cortex import CortexModel
from ptorch_ptf.models.hahn_mathews import HahnMathews
from ptorch_ptf.models.hahn_mathews_empirical import HahnMathewsEmpirical
from ptorch_ptf.models.hontsch_karam import HontschKaram, HontschKaramQMF
from ptorch_ptf.models.mathews import Mathews
from ptorch_ptf.models.peterson import Peterson
from ptorch_ptf.models.ptf1 import PTF1, PTF1Codec
from ptorch_ptf.models.ptf2 import PTF2, PTF2Codec, PTF2Loss
from ptorch_ptf.models.ptf3 import PTF3
from ptorch_ptf.models.ptf3_video import PTF3Video
from ptorch_ptf.models.safranek_johnston import SafranekJohnston
from ptorch_ptf.models.solomon import Solomon
from ptorch_ptf.models.tran import Tran
from ptorch_ptf.models.watson import Watson
from ptorch_ptf.viewing import Viewing

_NAMED = (
    PTF3(),
    PTF2(),
    PTF2Codec(),
    PTF2Loss(),
    PTF1(),
    PTF1Codec(),
    HahnMathews(),
    HahnMathewsEmpirical(),
    HontschKaram(),
    HontschKaramQMF(),
    Watson(),
    Solomon(),
    Peterson(),
    Tran(),
    SafranekJohnston(),
    Mathews(),
    CortexModel(),
)
_MODELS: dict[str, Model] = {"default": _NAMED[0], **{model.name: model for model in _NAMED}}
_FOR_VIDEO = dict.fromkeys(("default", PTF3.name, PTF3Video.name), PTF3Video())

FIRST_DEFAULT = "ptf-1"
"""What ``default`` meant to release 0.1.0, whose checkpoints and journals do not record it."""


def list_models() -> list[str]:
    """Every name that ``model=`` accepts. ``default`` is an alias of ``ptf-3``.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> {"default", "ptf-3", "ptf-2", "ptf-1", "watson"} <= set(ptf.list_models())
        True
    """
    return list(_MODELS)


def resolve(model: str | Model) -> Model:
    """The model with this name, or the model itself."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise TypeError(f"model must be a name or an instance from ptorch_ptf.models; got {model}.")
    if model == PTF3Video.name:  # Without time it is the still model.
        return _MODELS[PTF3.name]
    check_choice("model", model, _MODELS)
    return _MODELS[model]


def resolve_for_video(model: str | Model) -> PTF3Video:
    """The video model with this name, or the one that adds time to this still model."""
    if isinstance(model, PTF3Video):
        return model
    if isinstance(model, str) and model in _FOR_VIDEO:
        return _FOR_VIDEO[model]
    if type(still := resolve(model)) is PTF3:
        return PTF3Video(**vars(still))
    raise ValueError(
        f"{still} has no temporal stage. For video use {PTF3Video.name}, or score each frame as a "
        "still picture."
    )


def steering_model(model: Model) -> Model:
    """The model whose error weights steer a codec, when this one judges its target."""
    return resolve(model.steering("codec") or model)


def check_color_space(model: Model, viewing: Viewing) -> None:
    """Refuse a colour space that the model would misread as sRGB."""
    if viewing.color_space != "srgb" and not model.any_color_space:
        others = [f"use model={each.name!r}" for each in _NAMED if each.any_color_space]
        mend = " or ".join([*others[:1], "convert the images to sRGB"])
        raise ValueError(
            f"{model.name} knows only sRGB code values, not {viewing.color_space}: {mend}."
        )
