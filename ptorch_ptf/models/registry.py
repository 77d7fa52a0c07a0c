"""Models by name. A class adds itself with :func:`register`, and the package imports them all."""

from typing import TYPE_CHECKING, Any, TypeVar, cast

from ptorch_ptf._core.options import check_choice
from ptorch_ptf.models.base import Model
from ptorch_ptf.viewing import Viewing

if TYPE_CHECKING:
    from ptorch_ptf.models.ptf3_video import PTF3Video

Registered = TypeVar("Registered", bound=type[Model[Any, Any]])

DEFAULT = "ptf-3"
FIRST_DEFAULT = "ptf-1"
"""What ``default`` meant to release 0.1.0, whose checkpoints and journals do not record it."""

_MODELS: dict[str, Model] = {}


def register(kind: Registered) -> Registered:
    """Make a model's class, with its default options, available under its name."""
    if kind.name in _MODELS:
        raise ValueError(f"A model is named {kind.name!r} already. Give the new one another name.")
    _MODELS[kind.name] = kind()
    return kind


def list_models() -> list[str]:
    """Every name that ``model=`` accepts. ``default`` is an alias of ``ptf-3``.

    Given still pictures, a video model is the still model that it extends.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> {"default", "ptf-3", "ptf-3-video", "ptf-1", "watson"} <= set(ptf.list_models())
        True
    """
    return ["default", *sorted(_MODELS, key=lambda name: (name != DEFAULT, name))]


def resolve(model: str | Model) -> Model:
    """The model for still pictures that has this name, or the model itself."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise TypeError(f"model must be a name or an instance from ptorch_ptf.models; got {model}.")
    if model not in _MODELS:
        check_choice("model", model, list_models())
    named = _MODELS[DEFAULT if model == "default" else model]
    return _MODELS[named.still_model or named.name]


def resolve_for_video(model: str | Model) -> "PTF3Video":
    """The video model with this name, or the one that adds a temporal stage to this still model."""
    given = resolve(model)
    if given.still_model:
        return cast("PTF3Video", given)
    video_models = [each for each in _MODELS.values() if each.still_model]
    for video in video_models:
        if type(given) is type(resolve(video.name)):
            return cast("PTF3Video", type(video)(**vars(given)))
    raise ValueError(
        f"{given} has no temporal stage. For video use {video_models[-1].name}, or score each "
        "frame as a still picture."
    )


def codec_model(model: Model) -> Model:
    """The model that gives a codec its weights, when this one measures its target."""
    return resolve(model.surrogate("codec") or model)


def check_color_space(model: Model, viewing: Viewing) -> None:
    """Refuse a colour space that the model would misread as sRGB."""
    if viewing.color_space != "srgb" and not model.any_color_space:
        raise ValueError(
            f"{model.name} knows only sRGB code values, not {viewing.color_space}: use "
            f"model={DEFAULT!r} or convert the images to sRGB."
        )
