"""Models by name. A class adds itself with :func:`register`, and the package imports them all."""

from typing import TYPE_CHECKING, Any, TypeVar, cast

import torch

from ptorch_ptf._core.options import check_choice, is_model_file
from ptorch_ptf.models.base import MODELS, Model
from ptorch_ptf.models.module import AnyModel, ModelModule
from ptorch_ptf.viewing import Viewing

if TYPE_CHECKING:
    from ptorch_ptf.models import PTF3Video, PTF4Video

Registered = TypeVar("Registered", bound=type[Model[Any, Any]])

_HOST = torch.device("cpu")
DEFAULT = "ptf-4"
FORMER_DEFAULT = "ptf-3"
"""What ``default`` meant to release 0.3.0, whose JPEGs and update records name their model."""
FIRST_DEFAULT = "ptf-1"
"""What ``default`` meant to release 0.1.0, whose checkpoints and journals do not record it."""


def register(kind: Registered) -> Registered:
    """Make a model's class, with its default options, available under its name."""
    MODELS[kind.name] = kind()
    return kind


def list_models() -> list[str]:
    """Every name that ``model=`` accepts.

    ``default`` is an alias of ``ptf-4``, and for clips of ``ptf-4-video``. Given still pictures, a
    video model is the still model that it extends.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> {"default", "ptf-4", "ptf-4-video", "ptf-1", "watson"} <= set(ptf.list_models())
        True
    """
    return ["default", *sorted(MODELS, key=lambda name: (name != DEFAULT, name))]


def resolve(model: AnyModel, device: torch.device = _HOST) -> Model:
    """The still model of this name, the model itself, or a module's present values for a device."""
    if isinstance(model, Model):
        return model
    if isinstance(model, ModelModule):
        return model._snapshot(device)
    if not isinstance(model, str):
        raise TypeError(
            f"model must be a name, or an instance from ptf.models or ptf.nn; got {model}."
        )
    if is_model_file(model):
        raise ValueError(f"{model} is a file and no model's name. Pass ptf.load_model({model!r}).")
    if model not in MODELS:
        check_choice("model", model, list_models())
    named = MODELS[DEFAULT if model == "default" else model]
    return MODELS[named.still_model or named.name]


def resolve_for_video(model: AnyModel) -> "PTF3Video | PTF4Video":
    """The video model with this name, or the one that adds a temporal stage to this still model."""
    given = resolve(model)
    if given.still_model:
        return cast("PTF3Video | PTF4Video", given)
    for video in MODELS.values():
        if video.still_model and type(given) is type(MODELS[video.still_model]):
            return cast("PTF3Video | PTF4Video", type(video)(**vars(given)))
    raise ValueError(
        f"{given} has no temporal stage. For video use {DEFAULT}-video or {FORMER_DEFAULT}-video, "
        "or score each frame as a still picture."
    )


def codec_model(model: Model) -> Model:
    """The model that gives a codec its weights, when this one measures its target."""
    return resolve(model.surrogate("codec") or model)


def check_color_space(model: Model, viewing: Viewing) -> None:
    """Refuse a colour space that the model would misread as sRGB."""
    if viewing.color_space != "srgb" and not model.any_color_space:
        raise ValueError(
            f"{model} knows only sRGB code values, not {viewing.color_space}: use "
            f"model={DEFAULT!r} or convert the images to sRGB."
        )
