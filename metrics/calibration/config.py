"""The calibration's settings."""

import tomllib
from dataclasses import dataclass, fields
from pathlib import Path

from ptorch_ptf._core.options import check_choice
from ptorch_ptf.models import PTF2


@dataclass(frozen=True)
class Config:
    """``configs/ptf-2.toml`` gives the meaning of each key."""

    steps: int
    folds: int
    teachers: list[str]
    weights: dict[str, float]
    kind_weights: dict[str, float]
    limits: dict[str, list[float]]
    start: dict[str, float]


def read_config(path: Path) -> Config:
    """Read and check a TOML file."""
    try:
        table = tomllib.loads(path.read_text("utf-8-sig"))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}.") from error
    keys = [field.name for field in fields(Config)]
    for key in table:
        check_choice("key", key, keys)
    if missing := [key for key in keys if key not in table]:
        raise ValueError(f"{path}: add {', '.join(missing)}.")
    config = Config(**table)
    # The cells are measured once, with these two at the model's own values.
    fittable = [field.name for field in fields(PTF2) if field.name not in ("beta", "dark_light")]
    for name in config.start:
        check_choice("fitted parameter", name, fittable)
    for name in config.limits:
        check_choice("fitted parameter", name, config.start)
    PTF2(**config.start)
    return config
