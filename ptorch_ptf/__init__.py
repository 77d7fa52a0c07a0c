"""What people can see in an image or a clip: a metric in JND, a loss, and codecs."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ptorch_ptf import color, models, nn, transforms, vision
    from ptorch_ptf.bjontegaard import bd_rate
    from ptorch_ptf.codecs.api import decode, encode
    from ptorch_ptf.criterion import RateDistortionLoss
    from ptorch_ptf.engine.backends import use_backend
    from ptorch_ptf.files import read_image
    from ptorch_ptf.fitting.api import fit
    from ptorch_ptf.loss import PerceptualLoss
    from ptorch_ptf.metric import (
        Comparison,
        Reference,
        Thresholds,
        compare,
        difference_map,
        distortion,
        thresholds,
        visibility_map,
    )
    from ptorch_ptf.models.registry import list_models
    from ptorch_ptf.nn.files import load_model, save_model
    from ptorch_ptf.scoring.api import score_files
    from ptorch_ptf.video import VideoComparison, VideoLoss, VideoStream, compare_video
    from ptorch_ptf.viewing import Viewing

__version__ = "0.4.0"

__all__ = [
    "Comparison",
    "PerceptualLoss",
    "RateDistortionLoss",
    "Reference",
    "Thresholds",
    "VideoComparison",
    "VideoLoss",
    "VideoStream",
    "Viewing",
    "bd_rate",
    "color",
    "compare",
    "compare_video",
    "decode",
    "difference_map",
    "distortion",
    "encode",
    "fit",
    "list_models",
    "load_model",
    "models",
    "nn",
    "read_image",
    "save_model",
    "score_files",
    "thresholds",
    "transforms",
    "use_backend",
    "visibility_map",
    "vision",
]

# Names load on first use, so that `ptf --help` does not wait for torch.
_PACKAGES = ("color", "models", "nn", "transforms", "vision")
_HOMES = {
    "PerceptualLoss": "loss",
    "RateDistortionLoss": "criterion",
    **dict.fromkeys(("VideoComparison", "VideoLoss", "VideoStream", "compare_video"), "video"),
    "Viewing": "viewing",
    "bd_rate": "bjontegaard",
    "decode": "codecs.api",
    "encode": "codecs.api",
    "fit": "fitting.api",
    "list_models": "models.registry",
    **dict.fromkeys(("load_model", "save_model"), "nn.files"),
    "read_image": "files",
    "score_files": "scoring.api",
    "use_backend": "engine.backends",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name in _PACKAGES:
            return import_module(f"{__name__}.{name}")
        globals()[name] = getattr(import_module(f"{__name__}.{_HOMES.get(name, 'metric')}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
