"""Writing fitted values as a new model, because a released model's numbers never change."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from ptorch_ptf import list_models, models
from ptorch_ptf._core.atomic import write_atomically
from ptorch_ptf.models import Model

Values = Mapping[str, float | tuple[float, ...]]
"""A model's options, and as tuples its class's gains for the codecs."""

TOLERANCE = 0.03
"""Another machine's rounding may change a fitted value by this share."""

_SOURCE = '''"""``{name}``: the equations of ``{base.name}``, with newly calibrated values.

``python -m metrics calibrate`` wrote this file. ``{module}.py`` says what each value means.
"""

from dataclasses import dataclass

from {base.__module__} import {base.__name__}
from ptorch_ptf.models.registry import register


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class {title}({base.__name__}):
    """The model ``{name}``, whose options are those of :class:`{base.__name__}`.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> ptf.models.{title}(beta=3.0)
        {name}(beta=3.0)
    """

    name = "{name}"
{constants}
{options}
'''


def shown(value: float | tuple[float, ...]) -> str:
    """A value as Python source, to four digits."""
    if isinstance(value, tuple):
        return f"({', '.join(map(shown, value))})"
    return repr(float(f"{value:.4g}"))


def differences(values: Values, model: Model) -> list[str]:
    """The names of the values that the model does not have, or has in its file and these lack."""
    is_close = partial(np.allclose, rtol=TOLERANCE, atol=0)
    unequal = [name for name, x in values.items() if not is_close(x, getattr(model, name))]
    if model.kernel and "kernel" not in vars(type(model)):  # Its file holds nothing but values.
        own = (name for name, x in vars(type(model)).items() if isinstance(x, float | tuple))
        unequal += [name for name in own if name not in values and not name.startswith("_")]
    return unequal


def new_model_file(name: str, folder: Path = Path(models.__path__[0])) -> Path:
    """Where a model of this name is to go, if the name is free."""
    if not re.fullmatch(r"[a-z][a-z0-9]*(-[a-z0-9]+)+", name):
        raise ValueError(f"{name!r} is no name for a model. Use one such as --name ptf-5.")
    path = folder / f"{name.replace('-', '')}.py"
    if name in list_models() or path.exists():
        raise ValueError(f"{name} exists, and its numbers stay fixed. Choose another --name.")
    return path


def write_model(path: Path, name: str, base: type[Model], values: Values) -> None:
    """Write a subclass whose defaults are these values."""
    tuples = {key: x for key, x in values.items() if isinstance(x, tuple)}
    numbers = {key: x for key, x in values.items() if key not in tuples}
    source = _SOURCE.format(
        name=name,
        base=base,
        module=base.__module__.rpartition(".")[2],
        title=path.stem.upper(),
        constants="".join(f"    {key} = {shown(x)}\n" for key, x in tuples.items()),
        options="\n".join(f"    {key}: float = {shown(x)}" for key, x in numbers.items()),
    )
    write_atomically(path, source.encode())
