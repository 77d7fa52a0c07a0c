"""Models by name."""

from difflib import get_close_matches

from ptorch_ptf.models.base import Model
from ptorch_ptf.models.cortex import CortexModel
from ptorch_ptf.models.default import PTF1, PTF1Codec
from ptorch_ptf.models.hahn_mathews import HahnMathews
from ptorch_ptf.models.hahn_mathews_empirical import HahnMathewsEmpirical
from ptorch_ptf.models.hontsch_karam import HontschKaram, HontschKaramQMF
from ptorch_ptf.models.mathews import Mathews
from ptorch_ptf.models.peterson import Peterson
from ptorch_ptf.models.safranek_johnston import SafranekJohnston
from ptorch_ptf.models.solomon import Solomon
from ptorch_ptf.models.tran import Tran
from ptorch_ptf.models.watson import Watson

_NAMED = (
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


def list_models() -> list[str]:
    """Every name that ``model=`` accepts. ``default`` is an alias of ``ptf-1``."""
    return list(_MODELS)


def resolve(model: str | Model) -> Model:
    """The model with this name, or the model itself."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise TypeError(f"model must be a name or an instance from ptorch_ptf.models; got {model}.")
    if model not in _MODELS:
        close = get_close_matches(model.lower(), _MODELS, n=1)
        hint = f"Did you mean {close[0]!r}? " if close else ""
        raise ValueError(f"No model is named {model!r}. {hint}Choose from: {', '.join(_MODELS)}.")
    return _MODELS[model]
