"""What every model provides. A model holds only parameters, and an evaluator runs it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from inspect import getmembers, isfunction
from math import inf, isfinite, lcm
from typing import Any, ClassVar, Generic, Literal, NamedTuple

import torch
from torch import Tensor
from typing_extensions import TypeVar

from ptorch_ptf._core.grids import grid_shape, resample
from ptorch_ptf._core.parameters import as_constant, cited
from ptorch_ptf.color import to_channels
from ptorch_ptf.transforms import Transform
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.pooling import detection_probability

Analysed = TypeVar("Analysed", default=Any)
"""All that a model finds in the reference alone."""
Error = TypeVar("Error", bound=tuple[Tensor, ...], default=Any)
"""The error in one group of bands: a named tuple of ``(B, n, h, w)`` grids of one size."""


MODELS: dict[str, "Model"] = {}
"""The released models by name, which ``registry.py`` fills."""


class Context(NamedTuple):
    """A model's viewing conditions, transform and tables, the last on the images' device.

    Without ``with_terms``, a model may leave out what only its Minkowski terms need. With
    ``from_responses``, a pyramid model's images are its responses already.
    """

    viewing: Viewing
    transform: Transform
    tables: dict[str, Tensor]
    with_terms: bool = True
    from_responses: bool = False

    def band_tables(self, index: int, *, channels: int) -> dict[str, Tensor]:
        """One band's row of each ``(bands, channels, 1, 1)`` table, for so many channels."""
        rows = ((name, table) for name, table in self.tables.items() if table.dim() == 4)
        return {name: table[index, :channels] for name, table in rows}


class Sampling(NamedTuple):
    """Where a model samples the error, which says how a large image may be cut into tiles.

    Attributes:
        strides: The pixels between the samples of each band error.
        reach: How many pixels beyond its own a sample depends on, or None if there is no limit.
        period: The shift of both images that merely shifts the samples.
    """

    strides: list[int]
    reach: int | None
    period: int

    def widened(self, pixels: int) -> "Sampling":
        """The same with a reach that is longer by a window of masking."""
        return self if self.reach is None else self._replace(reach=self.reach + pixels)


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC, Generic[Analysed, Error]):
    """A model of visibility. Its options are public, and its methods serve the library alone.

    An image passes through :meth:`analyse` and :meth:`band_errors`, which are local. Their result
    is then pooled, by :meth:`distortion` over the whole picture or by :meth:`minkowski_terms`
    over the fovea. Images are ``(B, C, H, W)`` code values with white at 1.

    Attributes:
        beta: The exponent of probability summation.
        label: If given, results cite this and a digest of the options, in place of the name.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> isinstance(ptf.models.Watson(beta=3.0), ptf.models.Model)
        True
    """

    name: ClassVar[str]
    channels: ClassVar[tuple[str, str, str]]
    # Whether the model takes light from the display, or knows only sRGB code values.
    any_color_space: ClassVar[bool] = False
    # Options that may be zero or negative. Every other number must be positive.
    may_be_zero: ClassVar[tuple[str, ...]] = ()
    signed: ClassVar[tuple[str, ...]] = ()
    # Options that have a least value of their own.
    minima: ClassVar[Mapping[str, float]] = {"beta": 2}
    # Options in which the scores have no derivative, and which therefore cannot be learned.
    discrete: ClassVar[tuple[str, ...]] = ()
    # Whether the map takes the most visible band, or sums over the bands.
    strongest_band: ClassVar[bool] = False
    # The fused kernel that computes this class's equations, for any values of its options.
    kernel: ClassVar[str | None] = None
    # For a video model, the name of the still model that it extends.
    still_model: ClassVar[str | None] = None
    # A codec lets its weights vary from place to place by these powers of the model's variation,
    # in luma and in the two chroma planes.
    codec_spreads: ClassVar[tuple[float, float, float]] = (1.0, 1.0, 1.0)
    # The models that give a codec's weights and the loss's gradient in place of this one. They
    # were tuned beside this class's values, and so serve no others.
    codec_surrogate: ClassVar[str | None] = None
    loss_surrogate: ClassVar[str | None] = None

    beta: float = 4.0
    label: str = ""

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass may have other defaults or equations, so it never takes a released name."""
        super().__init_subclass__(**options)
        if vars(cls).get("name") in (None, "default", *MODELS):
            cls.name = cls.__name__
        # The repr is the citation, and @dataclass replaces any that a class only inherits.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = vars(self)[name] = as_constant(f"{self.name}: {name}", getattr(self, name))
            if isinstance(value, bool) or not isinstance(value, int | float):
                continue
            least = self.least_value(name)
            if not (isfinite(value) and (value > 0 if least is None else value >= least)):
                kind = "finite" if name in self.signed else "positive and finite"
                kind = f"at least {least:g}" if name in self.minima and least else kind
                raise ValueError(f"{self.name}: {name} must be {kind}; got {value}.")

    def __repr__(self) -> str:
        """The name to cite, with every option that differs from the named model's."""
        changed = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)
            if field.name != "label" and repr(getattr(self, field.name)) != repr(field.default)
        ]
        name = f"{self.name}({', '.join(changed)})" if changed else self.name
        return cited(self.label, name) if self.label else name

    @classmethod
    def least_value(cls, option: str) -> float | None:
        """The least value that an option may have, or None if it may be any positive number."""
        if option in cls.signed:
            return -inf
        return cls.minima.get(option, 0.0 if option in cls.may_be_zero else None)

    def _declared(self, attribute: str, options: Iterable[str]) -> str | None:
        """A class's attribute, unless its equations or these options have been changed since."""
        owner = next(each for each in type(self).__mro__ if attribute in vars(each))
        if getattr(owner, attribute) is None:
            return None
        methods = (name for name, _ in getmembers(owner, isfunction) if not name.startswith("__"))
        if any(getattr(type(self), name) is not getattr(owner, name) for name in methods):
            return None
        is_same = all(getattr(self, name) == getattr(owner, name, None) for name in options)
        return getattr(owner, attribute) if is_same else None

    def fused_kernel(self) -> str | None:
        """The kernel's name. A subclass keeps it unless it overrides a method or ``beta``."""
        return self._declared("kernel", ["beta"])

    def surrogate(self, user: Literal["codec", "loss"]) -> str | None:
        """The name of the model that gives a codec its weights or the loss its gradient, if any."""
        options = (field.name for field in fields(self) if field.name != "label")
        return self._declared(f"{user}_surrogate", options)

    @abstractmethod
    def decomposition(self, viewing: Viewing) -> Transform:
        """The transform whose coefficients have thresholds."""

    @abstractmethod
    def tables(self, viewing: Viewing) -> dict[str, Tensor]:
        """All that does not depend on the image, in float64. ``colour`` maps RGB to channels."""

    def sampling(self, context: Context) -> Sampling:
        """By default there is one sample of the error for each of the transform's coefficients."""
        strides = [bands[0].stride for bands in context.transform.layout]
        return Sampling(strides, context.transform._tile_margin, lcm(*strides))

    @abstractmethod
    def analyse(self, reference: Tensor, context: Context) -> Analysed:
        """Find the sensitivity and the masking that the reference causes."""

    @abstractmethod
    def band_errors(self, test: Tensor, reference: Analysed, context: Context) -> list[Error]:
        """Weigh the error against the thresholds. One reference may serve a batch of tests."""

    @abstractmethod
    def distortion(self, errors: list[Error], context: Context) -> Tensor:
        """The ``(B,)`` overall distortion in JND."""

    @abstractmethod
    def minkowski_terms(self, errors: list[Error], context: Context) -> list[Tensor]:
        """Grids whose foveal means add up to the visibility to the power ``beta``.

        With ``strongest_band`` they have a plane for each band, and the strongest decides.
        """

    @abstractmethod
    def thresholds(self, reference: Tensor, context: Context) -> list[Tensor]:
        """``(B, C, bands, h, w)`` thresholds in 8-bit code values, for each group of bands."""

    def probability(self, peak: Tensor) -> Tensor:
        """The chance of seeing an error with this peak, by default for one who looks at it."""
        return detection_probability(peak, beta=self.beta)

    def error_in_channels(self, error: Tensor, reference: Tensor, context: Context) -> Tensor:
        """A small grey or RGB error in the model's channels, in the units of the thresholds."""
        return to_channels(error.expand_as(reference), context.tables["colour"])

    def codec_weights(self, reference: Tensor, context: Context, stride: int) -> Tensor:
        """The factors on each band's mean square error, for a codec to minimise their sum.

        They are ``(B, C, bands, h, w)``, for all the bands in order, ``stride`` pixels apart.
        """
        shape = grid_shape(reference.shape, stride)
        pairs = zip(self.thresholds(reference, context), context.transform.layout, strict=True)
        grids = [resample(limits**-2, bands[0].stride, stride, shape) for limits, bands in pairs]
        return torch.cat(grids, 2)
