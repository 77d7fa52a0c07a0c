"""A module whose options are parameters, and the bounds that training must not cross."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Self

import torch
from torch import Tensor, nn

from ptorch_ptf._core.modes import is_differentiated, is_eager, keeping_precision
from ptorch_ptf._core.parameters import as_constant, as_plain

_NEAR_ZERO = 1e-6  # A positive parameter stops at this share of its first value.


class OptionsModule(nn.Module):
    """Each parameter has the name, the units and the value of the option that it stands for.

    An optimiser's step may take a parameter out of its range. It then counts as the nearest value
    in that range, so that the model stays finite.
    """

    def __init__(self) -> None:
        super().__init__()
        self._least: dict[str, float] = {}
        self._constants: dict[str, Any] = {}

    def _add(
        self, name: str, value: Any, least: float | None = None, shape: tuple[int, ...] | None = ()
    ) -> None:
        """Add a frozen parameter, which is positive or at least ``least``. One may be given."""
        option = f"{type(self).__name__}: {name}"
        if not isinstance(value, nn.Parameter):
            if isinstance(value, Tensor) and value.requires_grad:
                raise TypeError(f"{option} would not learn. Pass an nn.Parameter or a number.")
            try:
                given = torch.as_tensor(value, dtype=torch.float32).clone()
            except (TypeError, ValueError) as error:
                raise ValueError(f"{option} must be numeric; got {value!r}.") from error
            value = nn.Parameter(given, requires_grad=False)
        if shape is not None and value.shape != shape:
            wanted = f"{shape[0]} numbers" if shape else "one number"
            raise ValueError(f"{option} must be {wanted}; got {as_plain(value)}.")
        lowest = value.detach().min().item() if value.numel() else math.nan
        if not (value.isfinite().all() and (lowest > 0 if least is None else lowest >= least)):
            wanted = "positive" if least is None else f"at least {least:g}"
            raise ValueError(f"{option} must be finite and {wanted}; got {as_plain(value)}.")
        self.register_parameter(name, value)
        self._least[name] = _NEAR_ZERO * lowest if least is None else least

    def _choose(
        self, kind: str, defaults: Mapping[str, Any], given: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The options of one kind of stage. Any that belongs to another kind is refused."""
        chosen = {name: value for name, value in given.items() if value is not None}
        if strangers := [name for name in chosen if name not in defaults]:
            raise ValueError(
                f"{type(self).__name__}: {strangers[0]} does not apply with {kind}, whose options "
                f"are {', '.join(defaults)}. Leave it out."
            )
        return {**defaults, **chosen}

    def _add_constant(self, name: str, value: Any, least: float = 0) -> Any:
        """Add an option that has no derivative, because it decides a shape or a choice."""
        option = f"{type(self).__name__}: {name}"
        value = as_constant(option, value)
        if not isinstance(value, int | float) or not least <= value < math.inf:
            raise ValueError(f"{option} must be a number of at least {least:g}; got {value!r}.")
        self._constants[name] = value
        return value

    def _bounded(self, name: str) -> Tensor:
        return getattr(self, name).clamp_min(self._least[name])

    def _value(self, name: str, like: Tensor) -> Any:
        """A parameter for use beside ``like``. If it can be a number, operators are faster so."""
        parameter = getattr(self, name)
        is_readable = parameter.is_cpu and is_eager(parameter) and not is_differentiated(parameter)
        if is_readable and parameter.dim() == 0:
            return max(parameter.item(), self._least[name])
        return self._bounded(name).to(like)

    def _options(self) -> dict[str, Any]:
        """The arguments that build the module again with its present values."""
        return self._constants | {name: as_plain(self._bounded(name)) for name in self._least}

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Follow a parent module to another device, but not to a lower precision."""
        return super()._apply(keeping_precision(fn), recurse)

    def extra_repr(self) -> str:
        def shown(value: object) -> str:
            return text if len(text := repr(value)) < 40 else f"{text[:36]}...)"

        return ", ".join(f"{name}={shown(value)}" for name, value in self._options().items())
