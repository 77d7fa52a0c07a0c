"""The calibration's settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from ptorch_ptf._core.options import check_choice
from ptorch_ptf._core.settings import from_table, read_toml
from ptorch_ptf.fitting.samples import UNSAMPLED
from ptorch_ptf.models import PTF2, PTF3
from ptorch_ptf.models.pyramid import PyramidModel

# Each model that can be fitted: the class with its equations, and the model whose scale it keeps.
_MODELS: dict[str, tuple[type[PyramidModel[Any]], str]] = {
    "ptf-4": (PTF3, "ptf-3"),
    "ptf-3": (PTF3, "ptf-2"),
    "ptf-2": (PTF2, "ptf-1"),
}


@dataclass(frozen=True)
class Config:
    """``configs/ptf-4.toml`` gives the meaning of each key."""

    steps: int
    folds: int
    teachers: list[str]
    weights: dict[str, float]
    kind_weights: dict[str, float]
    limits: dict[str, list[float]]
    start: dict[str, Any]
    model: str = "ptf-2"  # The configs of release 0.2.0 have no such key.
    codec_teachers: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    fixed: dict[str, Any] = field(default_factory=dict)
    searches: int = 0
    scenes_a_search: int = 70
    most_gain: float = 0.0

    @property
    def kind(self) -> type[PyramidModel[Any]]:
        """The class with the model's equations, and with the values that are not fitted."""
        return _MODELS[self.model][0]

    def model_with(self, values: Mapping[str, Any]) -> PyramidModel[Any]:
        """The model with the fixed values and these."""
        return self.kind(**self.fixed, **values)

    @property
    def anchor(self) -> str:
        """The released model whose scale it is to keep."""
        return _MODELS[self.model][1]


def read_config(path: Path) -> Config:
    """Read and check a TOML file."""
    table = read_toml(path)
    try:
        config = from_table(Config, table)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    check_choice("model", config.model, _MODELS)
    options = [each.name for each in fields(config.kind) if each.name != "label"]
    fittable = [name for name in options if name not in UNSAMPLED]
    for name in config.start:
        check_choice("fitted parameter", name, fittable)
    for name in config.fixed:
        check_choice("fixed parameter", name, sorted({*options} - {*config.start}))
    config.model_with(config.start)
    for name, (least, most) in config.limits.items():
        check_choice("fitted parameter", name, config.start)
        if not least <= config.start[name] <= most:
            raise ValueError(f"{path}: {name} starts outside its limits. Change one of the two.")
    for name in config.left_out:
        check_choice("weighted set", name, config.weights)
    if "prior" not in config.weights:
        raise ValueError(f"{path}: the weights lack prior. Add it.")
    if (config.searches > 0) != ("holes" in config.weights):
        raise ValueError(f"{path}: searches and the weight of holes need each other. Give both.")
    return config
