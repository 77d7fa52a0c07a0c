"""Checks of the options that users pass. This module does not import torch."""

from collections.abc import Iterable
from difflib import get_close_matches


def check_choice(what: str, value: object, choices: Iterable[str]) -> None:
    if value not in (choices := list(choices)):
        close = get_close_matches(str(value).lower(), choices, n=1)
        hint = f"Did you mean {close[0]!r}? " if close else ""
        raise ValueError(f"No {what} is named {value!r}. {hint}Choose from: {', '.join(choices)}.")
