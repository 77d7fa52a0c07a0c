"""How visible the difference between two images is, in just-noticeable differences (JND).

Images are ``(B, C, H, W)`` or ``(C, H, W)``, grey or RGB, and float in [0, 1] or uint8. Their
values are in the colour space of the viewing conditions, which is sRGB by default.
Results always have a batch axis, and are differentiable in ``test``.
"""

from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from ptorch_ptf._inputs import (
    as_batch,
    as_float,
    check_pair,
    check_values,
    full_precision,
    working_dtype,
)
from ptorch_ptf._observer import Observer, SampledMap, get_observer
from ptorch_ptf.color import to_channels
from ptorch_ptf.models import Model
from ptorch_ptf.transforms import Subbands
from ptorch_ptf.viewing import DESKTOP, Viewing


@dataclass(frozen=True, eq=False)
class Comparison:
    """The results of one comparison, with the model and viewing conditions that gave them.

    Attributes:
        distortion: ``(B,)``, the whole picture summed up.
        peak: ``(B,)``, the worst foveal region; 1 is the threshold of detection.
        probability: ``(B,)``, the chance that a person notices the difference. For ``ptf-2`` the
            person looks at the whole picture, and for the other models at the worst region.
        model: The model's versioned name, with any option that was changed.
        viewing: The viewing conditions.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> result = ptf.compare(grey + 0.1, grey, model="ptf-1")
        >>> print(result.model, "at", result.viewing)
        ptf-1 at 40 ppd, 200 cd/m2
        >>> result.peak.shape, result.visibility_map().shape
        (torch.Size([1]), torch.Size([1, 1, 64, 64]))
    """

    distortion: Tensor
    peak: Tensor
    probability: Tensor
    model: str
    viewing: Viewing
    _visibility: SampledMap = field(repr=False)
    _size: tuple[int, ...] = field(repr=False)

    def visibility_map(self) -> Tensor:
        """The ``(B, 1, H, W)`` map whose maximum is the peak."""
        return self._visibility.at_pixels(self._size)


class Thresholds(Subbands):
    """Each coefficient's visibility threshold in 8-bit code values, by band name.

    Attributes:
        coefficients: The reference's own coefficients, in the same layout and units.
        transform: The transform that made them.
        channels: The names of the channels.
        model: The model's versioned name, with any option that was changed.
        viewing: The viewing conditions.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> limits = ptf.thresholds(grey, model="ptf-1")
        >>> list(limits), limits.channels
        (['base', '5', '4', '3', '2', '1'], ('achromatic', 'red-green', 'yellow-violet'))
        >>> limits["2"].shape == limits.coefficients["2"].shape
        True
    """

    def __init__(self, reference: Tensor, observer: Observer) -> None:
        context = observer.context(reference)
        self.transform = context.transform
        self.coefficients = self.transform.analysis(
            to_channels(reference, context.tables["colour"])
        )
        self.channels = observer.model.channels[: reference.shape[1]]
        self.model, self.viewing = repr(observer.model), observer.viewing
        groups = observer.model.thresholds(reference, context)
        super().__init__(groups, self.coefficients.layout, self.coefficients.size)


def _checked(image: Tensor, role: str, observer: Observer) -> Tensor:
    image = as_batch(image, role)
    check_values(image, role, bounded=observer.viewing.color_space != "linear")
    return image


def _constant(image: Tensor, observer: Observer) -> Tensor:
    image = _checked(image, "reference", observer)
    return as_float(image.detach(), working_dtype(image)).contiguous()


def _band_errors(observer: Observer, test: Tensor, reference: Tensor) -> list[Any]:
    test, reference = _checked(test, "test", observer), _checked(reference, "reference", observer)
    check_pair(test, reference)
    return observer.band_errors(test, reference)


def _comparison(observer: Observer, errors: list[Any], image: Tensor) -> Comparison:
    size = tuple(image.shape[-2:])
    visibility = observer.visibility(errors, size)
    peak = visibility.grid.amax((1, 2, 3))
    probability = observer.model.probability(peak)
    name = repr(observer.model)
    return Comparison(
        observer.distortion(errors), peak, probability, name, observer.viewing, visibility, size
    )


def compare(
    test: Tensor, reference: Tensor, *, model: str | Model = "default", viewing: Viewing = DESKTOP
) -> Comparison:
    """Compute the distortion, the peak and the visibility map in one pass over the images.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> stripes = grey + 0.1 * (torch.arange(64) // 4 % 2 - 0.5)
        >>> result = ptf.compare(stripes, grey, model="ptf-1")
        >>> round(result.distortion.item()), round(result.peak.item()), result.probability.item()
        (35, 43, 1.0)
    """
    observer = get_observer(model, viewing)
    return _comparison(observer, _band_errors(observer, test, reference), test)


def distortion(
    test: Tensor, reference: Tensor, *, model: str | Model = "default", viewing: Viewing = DESKTOP
) -> Tensor:
    """The ``(B,)`` overall distortion in JND, by which to rank images.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> stripes = grey + 0.1 * (torch.arange(64) // 4 % 2 - 0.5)
        >>> round(ptf.distortion(stripes, grey, model="ptf-1").item(), 1)
        35.0
        >>> far = ptf.Viewing(ppd=200)
        >>> round(ptf.distortion(stripes, grey, model="ptf-1", viewing=far).item(), 1)
        6.3
    """
    observer = get_observer(model, viewing)
    return observer.distortion(_band_errors(observer, test, reference))


def visibility_map(
    test: Tensor, reference: Tensor, *, model: str | Model = "default", viewing: Viewing = DESKTOP
) -> Tensor:
    """The ``(B, 1, H, W)`` visibility in JND of the error in the 2° region around each pixel.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> grey = torch.full((3, 256, 256), 0.5)
        >>> spotted = grey.clone()
        >>> spotted[:, 20:24, 20:24] = 1
        >>> visibility = ptf.visibility_map(spotted, grey, model="ptf-1")[0, 0]
        >>> bool(visibility[22, 22] > 1), bool(visibility[230, 230] > 1)
        (True, False)
    """
    return compare(test, reference, model=model, viewing=viewing).visibility_map()


def difference_map(
    test: Tensor, reference: Tensor, *, model: str | Model = "default", viewing: Viewing = DESKTOP
) -> Tensor:
    """The ``(B, 1, H, W)`` visibility in JND of each pixel's own error: where the damage is.

    It is zero away from any error, and never above :func:`visibility_map`.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> spotted = grey.clone()
        >>> spotted[:, 20:24, 20:24] = 1
        >>> difference = ptf.difference_map(spotted, grey)[0, 0]
        >>> bool(difference[22, 22] > 1), difference[22, 26].item()
        (True, 0.0)
    """
    observer = get_observer(model, viewing)
    errors = _band_errors(observer, test, reference)
    return observer.difference(errors, as_batch(test, "test"), as_batch(reference, "reference"))


def thresholds(
    reference: Tensor, *, model: str | Model = "default", viewing: Viewing = DESKTOP
) -> Thresholds:
    """Find how large an error each coefficient of the model's transform can hide.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> limits = ptf.thresholds(grey, model="ptf-1")
        >>> round(limits["1"][0, 0].mean().item(), 2)  # Finest achromatic band, in code values.
        0.37
    """
    observer = get_observer(model, viewing)
    reference = _constant(reference, observer)
    with full_precision(reference):
        return Thresholds(reference, observer)


class Reference:
    """A reference whose thresholds are found once, to be compared with many images.

    A single image may be compared with a batch. The reference is copied, sets the precision,
    and is not tiled.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> stripes = grey + 0.1 * (torch.arange(64) // 4 % 2 - 0.5)
        >>> reference = ptf.Reference(grey, model="ptf-1")
        >>> reference.distortion(torch.stack([grey, stripes])).round(decimals=1)
        tensor([ 0., 35.])
    """

    def __init__(
        self, image: Tensor, *, model: str | Model = "default", viewing: Viewing = DESKTOP
    ) -> None:
        self._observer = get_observer(model, viewing)
        self._image = _constant(image, self._observer).clone()
        self._context = self._observer.context(self._image)
        with full_precision(self._image):
            self._analysed = self._observer.model.analyse(self._image, self._context)

    def _band_errors(self, test: Tensor) -> list[Any]:
        test, image = _checked(test, "test", self._observer), self._image
        check_pair(test, image.expand(len(test), -1, -1, -1) if len(image) == 1 else image)
        with full_precision(test):
            test = as_float(test, image.dtype).contiguous()
            return self._observer.model.band_errors(test, self._analysed, self._context)

    def distortion(self, test: Tensor) -> Tensor:
        """The same as :func:`distortion` of ``test`` against this reference."""
        return self._observer.distortion(self._band_errors(test))

    def compare(self, test: Tensor) -> Comparison:
        """The same as :func:`compare` of ``test`` against this reference."""
        return _comparison(self._observer, self._band_errors(test), test)

    def __repr__(self) -> str:
        return f"Reference({tuple(self._image.shape)}, {self._observer})"
