"""How visible the difference between two images is, in just-noticeable differences (JND).

Images are ``(B, C, H, W)`` or ``(C, H, W)``, grey or RGB, and float in [0, 1] or uint8. Their
values are in the colour space of the viewing conditions, which is sRGB by default. ``value_range``
names other values of black and white for float images, such as ``(-1, 1)``. Results always have a
batch axis, and are differentiable in ``test`` alone.
"""

from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from ptorch_ptf._core.inputs import (
    UNIT_RANGE,
    Range,
    as_batch,
    as_float,
    as_pair,
    check_range,
    check_values,
    check_weight,
    full_precision,
    in_unit_range,
    warn_of_gradient,
    weighted,
    working_dtype,
)
from ptorch_ptf._core.pickles import current_names
from ptorch_ptf.color import to_channels
from ptorch_ptf.engine.evaluator import Evaluator, SampledMap, Scores, get_evaluator
from ptorch_ptf.engine.operator import scores, takes_operator
from ptorch_ptf.models.module import AnyModel, ModelModule
from ptorch_ptf.models.registry import resolve
from ptorch_ptf.transforms import Subbands
from ptorch_ptf.viewing import DESKTOP, Viewing


@dataclass(frozen=True, eq=False)
class Comparison:
    """The results of one comparison, with the model and viewing conditions that gave them.

    Attributes:
        distortion: ``(B,)``, the whole picture summed up.
        peak: ``(B,)``, the worst foveal region; 1 is the threshold of detection.
        probability: ``(B,)``, the chance that a person notices the difference. From ``ptf-2`` on,
            the person looks at the whole picture, and for the other models at the worst region.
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

    def __init__(self, reference: Tensor, evaluator: Evaluator) -> None:
        context = evaluator.context(reference)
        self.transform = context.transform
        self.coefficients = self.transform.analysis(
            to_channels(reference, context.tables["colour"])
        )
        self.channels = evaluator.model.channels[: reference.shape[1]]
        self.model, self.viewing = evaluator.citation, evaluator.viewing
        groups = evaluator.model.thresholds(reference, context)
        super().__init__(groups, self.coefficients.layout, self.coefficients.size)


def _checked(
    image: Tensor, role: str, evaluator: Evaluator, value_range: Range = UNIT_RANGE
) -> Tensor:
    image = in_unit_range(as_batch(image, role), check_range(value_range))
    check_values(image, role, bounded=evaluator.viewing.color_space != "linear")
    return image


def _constant(function: str, image: Tensor, evaluator: Evaluator, value_range: Range) -> Tensor:
    image = _checked(image, "reference", evaluator, value_range)
    warn_of_gradient(function, image)
    return as_float(image.detach(), working_dtype(image)).contiguous()


def _checked_pair(
    function: str, evaluator: Evaluator, test: Tensor, reference: Tensor, value_range: Range
) -> tuple[Tensor, Tensor]:
    test = _checked(test, "test", evaluator, value_range)
    reference = _checked(reference, "reference", evaluator, value_range)
    warn_of_gradient(function, reference, test)
    return as_pair(test, reference)


def _comparison(evaluator: Evaluator, found: Scores, image: Tensor) -> Comparison:
    size = tuple(image.shape[-2:])
    visibility = evaluator.visibility(found.terms, size)
    peak = visibility.grid.amax((1, 2, 3))
    probability, name = evaluator.model.probability(peak), evaluator.citation
    return Comparison(
        found.distortion, peak, probability, name, evaluator.viewing, visibility, size
    )


def compare_with_terms(
    evaluator: Evaluator, test: Tensor, reference: Tensor, value_range: Range = UNIT_RANGE
) -> tuple[Comparison, list[Tensor]]:
    """For the library's own use: :func:`compare`, and the terms that give a difference map."""
    test, reference = _checked_pair("compare", evaluator, test, reference, value_range)
    found = scores(evaluator, test, reference, with_terms=True)
    return _comparison(evaluator, found, test), found.terms


def compare(
    test: Tensor,
    reference: Tensor,
    *,
    model: AnyModel = "default",
    viewing: Viewing = DESKTOP,
    value_range: Range = UNIT_RANGE,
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
    return compare_with_terms(get_evaluator(model, viewing), test, reference, value_range)[0]


def distortion(
    test: Tensor,
    reference: Tensor,
    *,
    model: AnyModel = "default",
    viewing: Viewing = DESKTOP,
    weight: Tensor | None = None,
    value_range: Range = UNIT_RANGE,
) -> Tensor:
    """The ``(B,)`` overall distortion in JND, by which to rank images.

    Each pixel's error is multiplied by the ``(B, 1, H, W)`` ``weight``, if there is one.
    ``value_range`` gives the values of black and white in float images.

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
    evaluator = get_evaluator(model, viewing)
    value_range = check_range(value_range)
    test, reference = (in_unit_range(image, value_range) for image in as_pair(test, reference))
    test = weighted(test, reference, weight)
    check_weight(weight)
    pair = _checked_pair("distortion", evaluator, test, reference, UNIT_RANGE)
    return scores(evaluator, *pair).distortion


def visibility_map(
    test: Tensor,
    reference: Tensor,
    *,
    model: AnyModel = "default",
    viewing: Viewing = DESKTOP,
    value_range: Range = UNIT_RANGE,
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
    result = compare(test, reference, model=model, viewing=viewing, value_range=value_range)
    return result.visibility_map()


def difference_map(
    test: Tensor,
    reference: Tensor,
    *,
    model: AnyModel = "default",
    viewing: Viewing = DESKTOP,
    value_range: Range = UNIT_RANGE,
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
    evaluator = get_evaluator(model, viewing)
    test, reference = _checked_pair("difference_map", evaluator, test, reference, value_range)
    terms = scores(evaluator, test, reference, with_terms=True).terms
    return evaluator.difference(terms, test, reference)


def thresholds(
    reference: Tensor,
    *,
    model: AnyModel = "default",
    viewing: Viewing = DESKTOP,
    value_range: Range = UNIT_RANGE,
) -> Thresholds:
    """Find how large an error each coefficient of the model's transform can hide.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> limits = ptf.thresholds(grey, model="ptf-1")
        >>> round(limits["1"][0, 0].mean().item(), 2)  # Finest achromatic band, in code values.
        0.37
    """
    evaluator = get_evaluator(model, viewing)
    reference = _constant("thresholds", reference, evaluator, value_range)
    with full_precision(reference):
        return Thresholds(reference, evaluator)


class Reference:
    """A reference whose thresholds are found once, to be compared with many images.

    A single image may be compared with a batch. The reference is copied, sets the precision,
    and is not tiled. A fused kernel analyses it again, which is faster than reading the results.
    So does a module of ``ptf.nn``, whose parameters may have changed.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> stripes = grey + 0.1 * (torch.arange(64) // 4 % 2 - 0.5)
        >>> reference = ptf.Reference(grey, model="ptf-1")
        >>> reference.distortion(torch.stack([grey, stripes])).round(decimals=1)
        tensor([ 0., 35.])
    """

    _range = UNIT_RANGE  # For one that was pickled without it.
    _module: ModelModule | None = None

    def __init__(
        self,
        image: Tensor,
        *,
        model: AnyModel = "default",
        viewing: Viewing = DESKTOP,
        value_range: Range = UNIT_RANGE,
    ) -> None:
        self._evaluator = get_evaluator(resolve(model), viewing)
        self._module = model if isinstance(model, ModelModule) else None
        self._range = check_range(value_range)
        self._image = _constant("Reference", image, self._evaluator, self._range).clone()
        self._analyse()

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("_evaluator", "_module", "_range", "_image")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(current_names(state))
        self._analyse()  # What an earlier release found may be laid out differently.

    def _analyse(self) -> None:
        self._context = self._evaluator.context(self._image)
        self._analysed = None
        if self._module is None and not takes_operator(
            self._evaluator, self._image, self._image, with_terms=True
        ):
            with full_precision(self._image):
                self._analysed = self._evaluator.model.analyse(self._image, self._context)

    def _current(self) -> Evaluator:
        if self._module is None:
            return self._evaluator
        return get_evaluator(self._module, self._evaluator.viewing)

    def _scores(self, evaluator: Evaluator, test: Tensor, *, with_terms: bool) -> Scores:
        image = self._image
        test = _checked(test, "test", evaluator, self._range)
        test, _ = as_pair(test, image.expand(len(test), -1, -1, -1) if len(image) == 1 else image)
        test = as_float(test, image.dtype)
        if self._analysed is None or test.shape[1] != image.shape[1]:
            image = image.expand(-1, test.shape[1], -1, -1)
            return scores(evaluator, test, image, with_terms=with_terms)
        with full_precision(test):
            errors = evaluator.model.band_errors(test.contiguous(), self._analysed, self._context)
        return evaluator.pool(errors, with_terms=with_terms)

    def distortion(self, test: Tensor) -> Tensor:
        """The same as :func:`distortion` of ``test`` against this reference."""
        return self._scores(self._current(), test, with_terms=False).distortion

    def compare(self, test: Tensor) -> Comparison:
        """The same as :func:`compare` of ``test`` against this reference."""
        evaluator = self._current()
        return _comparison(evaluator, self._scores(evaluator, test, with_terms=True), test)

    def __repr__(self) -> str:
        return f"Reference({tuple(self._image.shape)}, {self._current()})"
