"""Models as small TOML files. docs/model-files.md gives the format. Reading one runs no code."""

import inspect
import json
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from ptorch_ptf import transforms
from ptorch_ptf._core.atomic import write_atomically
from ptorch_ptf._core.options import check_choice
from ptorch_ptf._core.settings import read_toml
from ptorch_ptf._core.text import printable
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.models.base import MODELS
from ptorch_ptf.models.module import AnyModel
from ptorch_ptf.models.registry import resolve
from ptorch_ptf.nn.brightness import BrightnessMasking
from ptorch_ptf.nn.contrast import ContrastMasking
from ptorch_ptf.nn.learnable import Learnable
from ptorch_ptf.nn.options import OptionsModule
from ptorch_ptf.nn.pooling import MinkowskiPooling
from ptorch_ptf.nn.sensitivity import ContrastSensitivity
from ptorch_ptf.nn.threshold_model import ThresholdModel
from ptorch_ptf.viewing import DESKTOP
from ptorch_ptf.vision import YOZThresholds

FORMAT = 1
_COMPOSED = "composed"
_TRANSFORMS = ("BlockDCT", "Cortex", "LaplacianPyramid", "QMF", "Wavelet", "Wavelet97")
# The classes that a file may name, by the key under which they may stand.
_KINDS: dict[str, list[type]] = {
    "transform": [getattr(transforms, name) for name in _TRANSFORMS],
    "detection": [YOZThresholds],
    "sensitivity": [ContrastSensitivity],
    "masking": [BrightnessMasking, ContrastMasking],
    "pooling": [MinkowskiPooling],
}
# Larger transforms would take minutes or gigabytes to measure.
_LARGEST = {"size": 16, "levels": 8, "scales": 8, "orientations": 12}


def _described(key: str, value: Any) -> Any:
    """A value as TOML holds it. An object is a table of its kind and its arguments."""
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [_described(key, each) for each in value]
    if type(value) not in _KINDS.get(key, ()):
        raise ValueError(
            f"A model file holds no code, so it cannot hold the {key} {type(value).__name__}. "
            "Keep the code that builds this model, and save its state_dict with torch.save."
        )
    if isinstance(value, OptionsModule):
        options = value._options()
    else:
        options = {name: getattr(value, name) for name in inspect.signature(type(value)).parameters}
    return {"kind": type(value).__name__} | {k: _described(k, v) for k, v in options.items()}


def _description(model: AnyModel) -> dict[str, Any]:
    if type(model) is ThresholdModel:
        parts = {name: getattr(model, name) for name in ("transform", "sensitivity", "pooling")}
        parts["masking"] = list(model.masking)
        return {"model": _COMPOSED} | {key: _described(key, part) for key, part in parts.items()}
    named = resolve(model)
    if type(MODELS.get(named.name)) is not type(named):
        raise ValueError(
            f"A model file holds no code, so it cannot hold a model of the class "
            f"{type(model).__name__}. Give a released model's class the values as its options."
        )
    options = {each.name: getattr(named, each.name) for each in fields(named)}
    kept = {k: _described(k, v) for k, v in options.items() if k != "label" and v is not None}
    return {"model": named.name, "options": kept}


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(each)}' for key, each in value.items())} }}"
    return json.dumps(value, allow_nan=False)  # JSON spells numbers, text and arrays as TOML does.


def model_text(model: AnyModel) -> str:
    """The contents of a model's file. The same values always give the same text."""
    top, tables = [f"format = {FORMAT}"], []
    for key, value in _description(model).items():
        if isinstance(value, str):
            top.append(f"{key} = {_toml(value)}")
            continue
        for table in value if isinstance(value, list) else [value]:
            header = f"[[{key}]]" if isinstance(value, list) else f"[{key}]"
            tables += ["", header, *(f"{name} = {_toml(each)}" for name, each in table.items())]
    return "\n".join([*top, *tables, ""])


def save_model(model: AnyModel, path: str | os.PathLike[str]) -> None:
    """Write a model's present values as a TOML file, for :func:`load_model` and ``--model``.

    The model is a named one with any options, a :class:`~ptorch_ptf.nn.Learnable`, or a
    :class:`~ptorch_ptf.nn.ThresholdModel` of this library's own transforms and stages.

    Raises:
        ValueError: The model has code of your own, which no file holds.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> ptf.save_model(ptf.models.PTF3(scale=100.0), "mine.toml")
        >>> from pathlib import Path
        >>> print(Path("mine.toml").read_text()[:26])
        format = 1
        model = "ptf-3"
    """
    write_atomically(path, model_text(model).encode())


def _numbers(key: str, value: Any, like: Any) -> Any:
    """A number or nested tuples of them, in the form of ``like`` unless that is None."""
    if isinstance(value, list) and value and (like is None or isinstance(like, tuple)):
        if like is not None and len(value) != len(like) and not key.endswith("white_points"):
            raise ValueError(f"{key} must have {len(like)} values; got {value!r}.")
        return tuple(_numbers(f"{key}[{at}]", x, like and like[0]) for at, x in enumerate(value))
    if type(value) not in (int, float) or isinstance(like, tuple):
        wanted = "a list of numbers" if isinstance(like, tuple) else "a number"
        raise ValueError(f"{key} must be {wanted}; got {value!r}.")
    if type(like) is int and type(value) is not int:
        raise ValueError(f"{key} must be a whole number; got {value!r}.")
    return float(value) if type(like) is float else value


def _value(key: str, name: str, value: Any, default: Any) -> Any:
    if name in ("transform", "detection"):  # The only options that are objects themselves.
        return _object(key, value, _KINDS[name])
    if isinstance(default, str) or name == "name":
        if not isinstance(value, str):
            raise ValueError(f"{key} must be text in quotes; got {value!r}.")
        return value
    number = _numbers(key, value, None if name == "maximum" else default)  # One or one a band.
    if name in _LARGEST and number > _LARGEST[name]:
        raise ValueError(f"{key} may be at most {_LARGEST[name]} in a file; got {number}.")
    return number


def _built(key: str, kind: type, table: Any) -> Any:
    """A class called with a table's keys as its arguments."""
    if not isinstance(table, dict):
        raise ValueError(f"{key} must be a table, such as [{key}]; got {table!r}.")
    known = {k: v.default for k, v in inspect.signature(kind).parameters.items()}
    for name in table:
        check_choice(f"key of {key}", name, [k for k in known if k not in ("label", "csf")])
    options = {name: _value(f"{key}.{name}", name, x, known[name]) for name, x in table.items()}
    try:
        return kind(**options)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{key}: {error}") from error


def _object(key: str, table: Any, kinds: list[type]) -> Any:
    if not isinstance(table, dict):
        raise ValueError(f"{key} must be a table with a kind; got {table!r}.")
    by_name, options = {kind.__name__: kind for kind in kinds}, dict(table)
    name = options.pop("kind", kinds[0].__name__ if len(kinds) == 1 else None)
    check_choice(f"{key}.kind", name, by_name)
    return _built(key, by_name[name], options)


def _model_of(table: Mapping[str, Any], label: str) -> Learnable | ThresholdModel:
    version, name = table.get("format"), table.get("model")
    if type(version) is not int or version < 1:
        raise ValueError(f"format must be {FORMAT}; got {version!r}. Is this a model file?")
    if version > FORMAT:
        raise ValueError(f"format is {version}, and this release reads {FORMAT}. Use a later one.")
    check_choice("model", name, [*MODELS, _COMPOSED])
    own = ["transform", "sensitivity", "masking", "pooling"] if name == _COMPOSED else ["options"]
    for key in table:
        check_choice("key", key, ["format", "model", *own])
    if name != _COMPOSED:
        named = _built("options", type(MODELS[str(name)]), table.get("options", {}))
        return Learnable(replace(named, label=label))
    if not isinstance(stages := table.get("masking", []), list):
        raise ValueError("masking must be a list of tables. Write [[masking]] above each stage.")
    model = ThresholdModel(
        _object("transform", table.get("transform"), _KINDS["transform"]),
        sensitivity=_object("sensitivity", table.get("sensitivity", {}), _KINDS["sensitivity"]),
        masking=[_object(f"masking[{at}]", x, _KINDS["masking"]) for at, x in enumerate(stages)],
        pooling=_object("pooling", table.get("pooling", {}), _KINDS["pooling"]),
    )
    model._label = label
    return model


def model_from_table(
    table: Mapping[str, Any], path: str | os.PathLike[str]
) -> Learnable | ThresholdModel:
    """The model in the parsed contents of the file at ``path``."""
    try:
        model = _model_of(table, printable(Path(path).name))
        get_evaluator(model, DESKTOP)  # Some options are checked only as its tables are made.
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    return model


def load_model(path: str | os.PathLike[str]) -> Learnable | ThresholdModel:
    """Read the file of :func:`save_model` as a frozen module. No code in the file is run.

    Results cite the model by the file's name and a digest of its values.

    Raises:
        ValueError: The file is no model of this release. The message names the key at fault.
        OSError: It cannot be opened.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> ptf.save_model(ptf.nn.ThresholdModel(ptf.transforms.QMF()), "mine.toml")
        >>> ptf.compare(*torch.rand(2, 3, 32, 32), model=ptf.load_model("mine.toml")).model[:10]
        'mine.toml#'
    """
    try:
        table = read_toml(Path(path))
    except OSError as error:
        raise type(error)(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    return model_from_table(table, path)
