"""A named model with its options as parameters."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

import torch
from torch import Tensor

from ptorch_ptf._core.modes import is_differentiated, is_eager
from ptorch_ptf._core.parameters import as_plain, with_values
from ptorch_ptf.metric import distortion
from ptorch_ptf.models import Model
from ptorch_ptf.models.module import ModelModule, Tables
from ptorch_ptf.models.registry import resolve
from ptorch_ptf.nn.options import OptionsModule
from ptorch_ptf.viewing import DESKTOP, Viewing
from ptorch_ptf.vision.yoz import YOZThresholds

_DETECTION = "detection_"  # The parameters of the option `detection` start with this.


def _learnable_options(model: Model) -> Iterator[tuple[str, Any, float | None]]:
    """Each option that has a derivative, with its value and its least value if it has one."""
    for name in (field.name for field in fields(model) if field.name not in model.discrete):
        value = getattr(model, name)
        if isinstance(value, YOZThresholds):
            yield from ((_DETECTION + key, getattr(value, key), None) for key in value._learnable)
        elif isinstance(value, int | float | tuple) and not isinstance(value, bool):
            yield name, value, model.least_value(name)


class _Variables:
    """Tables that depend on parameters, and so are converted anew for each use."""

    def __init__(self, tables: dict[str, Tensor], device: torch.device) -> None:
        self._tables, self._device = tables, device

    def like(self, other: Tensor) -> dict[str, Tensor]:
        if other.device != self._device:
            raise ValueError(
                f"The model's parameters are on {self._device} but the images are on "
                f"{other.device}. Move the model, or the loss that owns it, with .to(device)."
            )
        return {
            name: (table.to(other.dtype) if table.is_floating_point() else table).to(other.device)
            for name, table in self._tables.items()
        }


class Learnable(ModelModule, OptionsModule):
    """A named model whose options are parameters of the same names, frozen at first.

    While no parameter needs a gradient, it runs as the named model does, with any fused kernel.
    Options that have no derivative, such as a transform or the choices of an edge test, stay as
    they are. Those of ``detection`` become ``detection_summation`` and so on.

    Args:
        model: A name from :func:`~ptorch_ptf.list_models`, or an instance with the first values.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> model = ptf.nn.Learnable("default")
        >>> _ = model.scale.requires_grad_()
        >>> reference = torch.rand(3, 32, 32)
        >>> value = model(0.9 * reference, reference)
        >>> value.backward()
        >>> torch.allclose(model.scale.grad, value / model.scale)  # It is proportional to that.
        True
    """

    def __init__(self, model: str | Model = "default") -> None:
        super().__init__()
        if isinstance(model, ModelModule):
            raise TypeError("This model has parameters already. Use its requires_grad_().")
        self._start, self._label = resolve(model), "learned"
        for name, value, least in _learnable_options(self._start):
            self._add(name, value, least, shape=None)
        self._first = self._vector().detach().clone()
        self._latest: tuple[list[float], Model] = self._first.tolist(), self._start

    def forward(self, test: Tensor, reference: Tensor, *, viewing: Viewing = DESKTOP) -> Tensor:
        """The ``(B,)`` :func:`~ptorch_ptf.distortion` by this model."""
        return distortion(test, reference, model=self, viewing=viewing)

    def frozen(self) -> Model:
        """The named model's class with the present values, which it keeps.

        On a GPU, this spares a loss from reading the parameters back before each step.
        """
        vector = self._vector().detach().cpu()
        if (numbers := vector.tolist()) != self._latest[0]:
            pairs = zip(self._split(vector).items(), self._split(self._first).values(), strict=True)
            changed = {
                name: as_plain(value.clamp_min(self._least[name]))
                for (name, value), first in pairs
                if not torch.equal(value, first.to(value))
            }
            for name, value in changed.items():
                if not torch.tensor(value, dtype=torch.float64).isfinite().all():
                    raise ValueError(f"{name} has become {value}. Lower the learning rate.")
            label = (self._start.label or self._label) if changed else self._start.label
            self._latest = numbers, replace(self._with(changed), label=label)
        return self._latest[1]

    def _vector(self) -> Tensor:
        return torch.cat([getattr(self, name).flatten() for name in self._least])

    def _split(self, vector: Tensor) -> dict[str, Tensor]:
        shapes = {name: getattr(self, name).shape for name in self._least}
        parts = vector.split([math.prod(shape) for shape in shapes.values()])
        return {name: part.view(shapes[name]) for name, part in zip(shapes, parts, strict=True)}

    def _with(self, values: Mapping[str, Any]) -> Model:
        """The model with these values of parameters, which are not checked."""
        own = {name: value for name, value in values.items() if not name.startswith(_DETECTION)}
        if nested := {k.removeprefix(_DETECTION): v for k, v in values.items() if k not in own}:
            own["detection"] = with_values(vars(self._start)["detection"], **nested)
        return with_values(self._start, **own)

    def _snapshot(self, device: torch.device) -> Model:
        return self.frozen()

    def _live(self, viewing: Viewing) -> tuple[Model, Tables] | None:
        # Every value comes from one vector, so each parameter gets a gradient, if only of zero.
        # DistributedDataParallel needs that, and the peak's parameters are not in the distortion.
        vector = self._vector()
        if is_eager(vector) and not is_differentiated(vector):
            return None

        def model_of(vector: Tensor) -> Model:
            values = self._split(vector).items()
            return self._with({name: x.clamp_min(self._least[name]) for name, x in values})

        with torch.device("cpu"):  # Some accelerators have no float64 to derive tables in.
            tables = model_of(vector.cpu().double()).tables(viewing)
        return model_of(vector), _Variables(tables, vector.device)

    def _citation(self) -> str:
        return repr(self.frozen())

    def extra_repr(self) -> str:
        return self._citation()
