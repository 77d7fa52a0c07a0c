"""The calibration's settings."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from ptorch_ptf._core.options import check_choice
from ptorch_ptf._core.settings import from_table, read_toml
from ptorch_ptf.fitting.samples import UNSAMPLED
from ptorch_ptf.models import PTF2, PTF3
from ptorch_ptf.models.pyramid import PyramidModel

# Each model that can be fitted, and the earlier one whose scale it keeps.
_MODELS: dict[str, tuple[type[PyramidModel[Any]], str]] = {
    "ptf-3": (PTF3, "ptf-2"),
    "ptf-2": (PTF2, "ptf-1"),
}


@dataclass(frozen=True)
class Config:
    """``configs/ptf-3.toml`` gives the meaning of each key."""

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

    @property
    def kind(self) -> type[PyramidModel[Any]]:
        """The model's class."""
        return _MODELS[self.model][0]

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
    fittable = [each.name for each in fields(config.kind) if each.name not in (*UNSAMPLED, "label")]
    for name in config.start:
        check_choice("fitted parameter", name, fittable)
    for name in config.limits:
        check_choice("fitted parameter", name, config.start)
    for name in config.left_out:
        check_choice("weighted set", name, config.weights)
    if "prior" not in config.weights:
        raise ValueError(f"{path}: the weights lack prior. Add it.")
    config.kind(**config.start)
    return config
