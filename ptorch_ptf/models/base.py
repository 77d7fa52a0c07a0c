"""What every model provides. A model holds constants only; an observer runs it."""

from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass, fields
from math import inf, lcm
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._grids import resample
from ptorch_ptf.transforms import Transform
from ptorch_ptf.viewing import Viewing


class Context(NamedTuple):
    """A model's setting: its tables are on the images' device and in their precision.

    Unless ``mapped``, only the distortion is wanted, and the evidence may leave out the rest.
    """

    viewing: Viewing
    transform: Transform
    tables: dict[str, Tensor]
    mapped: bool = True


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """A model of visibility. Its options are public; its methods serve the library alone.

    Images are ``(B, C, H, W)`` with white at 1. Coefficients and thresholds are in 8-bit code
    values. The *evidence* of an error is a list of ``(B, n, h, w)`` grids, each value of which
    depends on nearby pixels alone, so that a large image can be taken in tiles.

    Attributes:
        beta: The exponent of probability summation.
    """

    name: ClassVar[str]
    channels: ClassVar[tuple[str, str, str]]
    # Options that may be zero or negative. Every other number must be positive.
    may_be_zero: ClassVar[tuple[str, ...]] = ()
    signed: ClassVar[tuple[str, ...]] = ()
    # Whether the map takes the most visible band, or sums over the bands.
    strongest_band: ClassVar[bool] = False

    beta: float = 4.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, bool) or not isinstance(value, int | float):
                continue
            least = -inf if field.name in self.signed else 0
            if not (least < value < inf or (value == 0 and field.name in self.may_be_zero)):
                kind = "finite" if field.name in self.signed else "positive and finite"
                raise ValueError(f"{self.name}: {field.name} must be {kind}; got {value}.")
        if self.beta < 2:
            raise ValueError(f"{self.name}: beta must be at least 2; got {self.beta}.")

    def __repr__(self) -> str:
        """The name to cite, with every option that differs from the named model's."""
        changed = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)
            if field.default is MISSING or repr(getattr(self, field.name)) != repr(field.default)
        ]
        return f"{self.name}({', '.join(changed)})" if changed else self.name

    @abstractmethod
    def decomposition(self, viewing: Viewing) -> Transform:
        """The transform whose coefficients have thresholds."""

    @abstractmethod
    def tables(self, viewing: Viewing) -> dict[str, Tensor]:
        """All that does not depend on the image, in float64. ``colour`` maps RGB to channels."""

    @abstractmethod
    def thresholds(self, reference: Tensor, context: Context) -> list[Tensor]:
        """One ``(B, C, bands, h, w)`` tensor for each group of the transform."""

    @abstractmethod
    def prepare(self, reference: Tensor, context: Context) -> list[Tensor]:
        """Whatever :meth:`evidence` needs of the reference."""

    @abstractmethod
    def evidence(self, error: Tensor, prepared: list[Tensor], context: Context) -> list[Tensor]:
        """The evidence of ``error``, which is test minus reference and may be overwritten."""

    @abstractmethod
    def strides(self, context: Context) -> list[int]:
        """Pixels between the samples of each grid of evidence."""

    def reach(self, context: Context) -> int | None:
        """How many pixels beyond its own a sample of evidence depends on; None if unbounded."""
        return context.transform.reach

    @abstractmethod
    def distortion(self, evidence: list[Tensor], context: Context) -> Tensor:
        """The ``(B,)`` overall distortion in JND."""

    @abstractmethod
    def densities(self, evidence: list[Tensor], context: Context) -> list[Tensor]:
        """Grids whose foveal mean, added up, is the visibility to the power ``beta``.

        With ``strongest_band`` they have a plane for each band, and the strongest decides.
        """

    def period(self, context: Context) -> int:
        """The shift of both images that merely shifts the evidence; tiles start at multiples."""
        return lcm(*self.strides(context))

    def channel_gains(self, reference: Tensor, context: Context) -> Tensor:
        """The factors on an RGB error before it is mixed into channels."""
        return reference.new_ones(())

    def error_weights(self, reference: Tensor, context: Context, stride: int) -> Tensor:
        """For a codec to minimise: factors on each band's mean square error.

        They are ``(B, C, bands, h, w)``, for all the bands in order, ``stride`` pixels apart.
        """
        shape = tuple(-(-side // stride) for side in reference.shape[2:])
        pairs = zip(self.thresholds(reference, context), context.transform.layout, strict=True)
        grids = [resample(limits**-2, bands[0].stride, stride, shape) for limits, bands in pairs]
        return torch.cat(grids, 2)

    def steering(self) -> "Model":
        """The model whose :meth:`error_weights` guide a codec that this one judges."""
        return self
