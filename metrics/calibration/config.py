"""The calibration's settings."""

from dataclasses import dataclass, fields
from pathlib import Path

from ptorch_ptf._core.options import check_choice
from ptorch_ptf._core.settings import from_table, read_toml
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
    table = read_toml(path)
    try:
        config = from_table(Config, table)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    # The cells are measured once, with these two at the model's own values.
    fittable = [field.name for field in fields(PTF2) if field.name not in ("beta", "dark_light")]
    for name in config.start:
        check_choice("fitted parameter", name, fittable)
    for name in config.limits:
        check_choice("fitted parameter", name, config.start)
    PTF2(**config.start)
    return config
