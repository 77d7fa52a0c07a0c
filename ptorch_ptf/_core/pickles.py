"""Opening objects that an earlier release pickled."""

from typing import Any

_RENAMED = {"_observer": "_evaluator", "_steering": "_surrogate"}


def current_names(state: dict[str, Any]) -> dict[str, Any]:
    """An object's attributes, with today's names in place of those of releases up to 0.3.0."""
    return {_RENAMED.get(name, name): value for name, value in state.items()}
