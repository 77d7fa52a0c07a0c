"""What the library needs of a model that is a torch module, and whose parameters may change."""

from abc import ABC, abstractmethod
from typing import Protocol

import torch
from torch import Tensor, nn

from ptorch_ptf.models.base import Model
from ptorch_ptf.viewing import Viewing


class Tables(Protocol):
    """A model's tables, which can be had for any device and precision."""

    def like(self, other: Tensor) -> dict[str, Tensor]:
        """The tables for ``other``'s device and dtype."""


class ModelModule(nn.Module, ABC):
    """The base of :class:`~ptorch_ptf.nn.ThresholdModel` and :class:`~ptorch_ptf.nn.Learnable`."""

    @abstractmethod
    def _snapshot(self, device: torch.device) -> Model:
        """The model with its present values, for images on this device. It never changes."""

    @abstractmethod
    def _live(self, viewing: Viewing) -> tuple[Model, Tables] | None:
        """The model and its tables as functions of the parameters, unless a snapshot serves."""

    @abstractmethod
    def _citation(self) -> str:
        """The name that results give it, with a digest of its present values."""


AnyModel = str | Model | ModelModule
"""What ``model=`` takes."""
