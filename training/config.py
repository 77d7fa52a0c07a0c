"""The settings of training runs, from a TOML file."""

import os
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ptorch_ptf import Viewing, list_models, load_model
from ptorch_ptf._core.options import check_choice, is_model_file, positive
from ptorch_ptf._core.settings import from_table, read_toml

ARCHITECTURES = (
    "lapped-hyperprior",
    "bmshj2018-factorized",
    "bmshj2018-hyperprior",
    "mbt2018-mean",
    "mbt2018",
    "cheng2020-anchor",
    "cheng2020-attn",
)
RESTORERS = ("denoiser", "upscaler")
_RESTORERS_PEERS = ["l1", "l1+ms-ssim", "l1+lpips", "unsteered"]
MULTIPLE = 64  # Of the sides of an image, for every one of them.
_POSITIVE = "steps batch crop learning_rate clip checkpoint_every validate_every"


def data_folder() -> Path:
    """Where the public data of docs/data.md lies. A config names it as ``{data}``."""
    return Path(os.environ.get("PTF_DATA") or "../shared/data")


@dataclass(frozen=True, kw_only=True)
class Run:
    """One training run. docs/training.md explains each key."""

    name: str
    output: str
    images: str
    steps: int
    lmbda: float = 0.0  # A codec needs one.
    test_images: str = ""
    validation_images: int = 4
    architecture: str = "lapped-hyperprior"
    channels: list[int] = field(default_factory=list)
    initialisation: str = "random"
    start_from: str = ""
    loss: str = "default"
    target: float = 0.0  # The mean distortion in JND to train to. With 0, lmbda stays fixed.
    ppd: float = 40.0
    batch: int = 8
    crop: int = 256
    learning_rate: float = 1e-4
    decay: float = 0.2
    clip: float = 1.0
    seed: int = 0
    precision: str = "float32"
    device: str = "auto"
    workers: int = 0
    checkpoint_every: int = 1000
    validate_every: int = 1000

    def __post_init__(self) -> None:
        for key in _POSITIVE.split():
            positive(key, getattr(self, key))
        for key in ("validation_images", "target", "seed", "workers"):
            if not getattr(self, key) >= 0:
                raise ValueError(f"{key} must be 0 or more; got {getattr(self, key)}.")
        check_choice("architecture", self.architecture, (*ARCHITECTURES, *RESTORERS))
        if self.is_codec:
            positive("lmbda", self.lmbda)
        elif self.lmbda or self.target:
            raise ValueError(f"A {self.architecture} has no rate. Leave lmbda and target out.")
        check_choice("initialisation", self.initialisation, ["random", "principal-components"])
        if self.initialisation != "random" and self.architecture != "bmshj2018-hyperprior":
            raise ValueError("Only bmshj2018-hyperprior can start from principal components.")
        peers = ["mse", "ms-ssim"] if self.is_codec else _RESTORERS_PEERS
        if not is_model_file(self.loss):
            check_choice("loss", self.loss, [*peers, *list_models()])
        elif not self.checkpoint.exists():  # A checkpoint holds its own copy of the file.
            load_model(self.loss)
        check_choice("precision", self.precision, ["float32", "bfloat16", "float16"])
        Viewing(ppd=self.ppd)
        if self.crop % MULTIPLE:
            raise ValueError(f"crop must be a multiple of {MULTIPLE}; got {self.crop}.")
        if self.loss.endswith("ms-ssim") and self.crop <= 160:
            raise ValueError("The five scales of ms-ssim need a crop of 192 or more.")
        if self.target and self.loss in ("mse", "ms-ssim"):
            raise ValueError(f"target is in JND, which {self.loss} is not. Use loss = 'default'.")
        if not 0 <= self.decay <= 1:
            raise ValueError(f"decay is a share of the steps, from 0 to 1; got {self.decay}.")
        if not all(type(count) is int and count >= 4 for count in self.channels):
            raise ValueError(f"channels must be whole numbers from 4 up; got {self.channels}.")

    @property
    def is_codec(self) -> bool:
        """Whether the network has a rate, or only restores images."""
        return self.architecture not in RESTORERS

    @property
    def folder(self) -> Path:
        """Where all that the run writes goes."""
        return Path(self.output, self.name)

    @property
    def checkpoint(self) -> Path:
        """Its latest state."""
        return self.folder / "checkpoint.pt"

    @property
    def start(self) -> Path | None:
        """The checkpoint whose weights it starts from: a file, or another run's."""
        if not self.start_from:
            return None
        if self.start_from.endswith(".pt"):
            return Path(self.start_from)
        return Path(self.output, self.start_from, self.checkpoint.name)


def _run(name: str, table: dict[str, Any]) -> Run:
    rate = "" if table.get("architecture") in RESTORERS else "lmbda"
    for key in ("images", "test_images"):
        if isinstance(table.get(key), str):
            table[key] = table[key].replace("{data}", str(data_folder()))
    return from_table(Run, table, also_needed=rate, name=name)


def parse_setting(text: str) -> tuple[str, Any]:
    """``KEY=VALUE``, with the value in TOML or as a bare string."""
    key, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--set takes KEY=VALUE, such as steps=100; got {text!r}.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value


def read_runs(
    path: Path, *, names: Iterable[str] = (), settings: Mapping[str, Any] | None = None
) -> list[Run]:
    """The named runs, or all. Each ``[runs.NAME]`` table overrides the keys above the tables."""
    shared = read_toml(path)
    tables = shared.pop("runs", {path.stem: {}})
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise ValueError(f"{path}: write each run as a table, such as [runs.first].")
    runs = []
    for name in list(names) or tables:
        check_choice("run", name, tables)
        try:
            runs.append(_run(name, {**shared, **tables[name], **(settings or {})}))
        except ValueError as error:
            raise ValueError(f"{path}, run {name}: {error}") from error
    return runs
