"""The calibration's settings, and the parameter file that it writes."""

import tomllib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ptorch_ptf.models import PTF1, PTF1Codec


@dataclass(frozen=True)
class Config:
    """See ``configs/ptf-1.toml`` for the meaning of each key."""

    output: str
    steps: int
    folds: int
    fixed: list[str]
    teachers: list[str]
    weights: dict[str, float]
    parameters: dict[str, tuple[float, str]]
    codec: dict[str, float]

    @property
    def start(self) -> dict[str, float]:
        """Each parameter's first value, which is also the centre of its prior."""
        return {name: float(value) for name, (value, _) in self.parameters.items()}


_ANCHORED = {"scale", "search_corner"}
_WEIGHTS = {"modelfest", "castlecsf", "masking", "ratings", "cross_codec", "consensus", "prior"}


def _check_keys(given: dict[str, Any], wanted: set[str], where: str) -> None:
    if unknown := sorted(set(given) - wanted):
        raise ValueError(f"{where}: unknown key {unknown[0]!r}. Use: {', '.join(sorted(wanted))}.")
    if missing := sorted(wanted - set(given)):
        raise ValueError(f"{where}: add {', '.join(missing)}.")


def read_config(path: Path) -> Config:
    """Read and check a TOML file."""
    try:
        table = tomllib.loads(path.read_text("utf-8-sig"))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}.") from error
    _check_keys(table, {field.name for field in fields(Config)}, str(path))
    _check_keys(table["weights"], _WEIGHTS, f"{path}, [weights]")
    _check_keys(table["parameters"], {f.name for f in fields(PTF1)}, f"{path}, [parameters]")
    config = Config(**table)
    if not {"beta", *_ANCHORED} <= set(config.fixed):
        raise ValueError(
            f"{path}: fixed must hold beta, scale and search_corner, which descent cannot fit."
        )
    _check_keys(config.codec, set(PTF1Codec.__annotations__) - _ANCHORED, f"{path}, [codec]")
    PTF1(**config.start)
    PTF1(**config.codec)
    return config


def parameter_file(config: Config, values: dict[str, float]) -> str:
    """The text of a file of these parameters, each with its meaning."""
    header = (
        "# Written by `python -m metrics calibrate`. docs/default-model.md has the equations.\n"
    )
    return header + "".join(
        f"\n# {meaning}\n{name} = {float(f'{values[name]:.4g}')!r}\n"
        for name, (_, meaning) in config.parameters.items()
        if name in values
    )
