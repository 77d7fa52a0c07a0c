"""Checks of the values of options. This module does not import torch."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Real


def check_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Raise a ValueError that lists the choices and suggests the nearest, unless ``value`` is one.

    Args:
        what: The kind of thing that is chosen, such as ``"codec"``.
        value: The name that the user gave.
        choices: The valid names, in the order in which the message lists them.
    """
    names = list(choices)
    if value in names:
        return
    by_lower_case = {name.lower(): name for name in names}
    close = get_close_matches(str(value).lower(), by_lower_case, n=1)
    hint = f"Did you mean {by_lower_case[close[0]]!r}? " if close else ""
    raise ValueError(f"No {what} is named {value!r}. {hint}Choose from: {', '.join(names)}.")


def positive(name: str, value: object) -> float:
    """The value of an option as a float, or an error that names the option."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive, finite number; got {value!r}.")
    return float(value)


def not_negative(name: str, value: object) -> float:
    """The same for an option that may also be zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be zero or a positive, finite number; got {value!r}.")
    return float(value)


def is_model_file(name: str) -> bool:
    """Whether a command's or a config's model is given as a file."""
    return name.lower().endswith(".toml")
