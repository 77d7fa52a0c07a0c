"""The distortion as a training loss."""

from typing import Any

from torch import Tensor, nn

from ptorch_ptf._core.inputs import (
    UNIT_RANGE,
    Range,
    as_float,
    as_pair,
    check_range,
    in_unit_range,
    warn_of_gradient,
    weighted,
)
from ptorch_ptf._core.modes import is_differentiated
from ptorch_ptf._core.options import not_negative
from ptorch_ptf._core.pickles import current_names
from ptorch_ptf.engine.evaluator import Evaluator, get_evaluator
from ptorch_ptf.engine.operator import REDUCTIONS, Reduction, reduced, reduced_distortion
from ptorch_ptf.models.module import AnyModel, ModelModule
from ptorch_ptf.viewing import DESKTOP, Viewing
from ptorch_ptf.vision.photometric import photometric_error


class PerceptualLoss(nn.Module):
    """The :func:`~ptorch_ptf.distortion` as a loss. It skips value checks, which stall a GPU.

    With a named model it has no parameters or buffers, and follows its input's device. A module of
    ``ptf.nn`` becomes its submodule ``model``, whose parameters it owns and follows. It computes in
    float32 (float64 for float64 input) whatever autocast says. The reference is a constant:
    thresholds come from it alone, and no gradient reaches it. A warning says so if it needs one.

    The default model is convex in the error of the cones' responses, and the loss has that model's
    own gradient. Only ``ptf-2`` has another's: that of ``ptf-2-loss``.

    Args:
        model: A name from :func:`~ptorch_ptf.list_models`, an instance, or a module of ``ptf.nn``.
        viewing: The viewing conditions.
        reduction: How the images' distortions are combined: by their ``mean``, ``rms`` or ``sum``,
            or not at all with ``none``. With ``rms``, a worse image gets more of the gradient.
        value_range: The values of black and white in float images, such as ``(-1, 1)``.
        photometric_weight: This multiple of each image's RMS error plus 0.6 DSSIM, with white at 1,
            is added to its distortion. Use 200 for a fit to one picture, as in Gaussian splatting.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> reference = torch.rand(2, 3, 32, 32)
        >>> output = torch.rand(2, 3, 32, 32, requires_grad=True)
        >>> loss = ptf.PerceptualLoss()
        >>> loss(output, reference).backward()
        >>> output.grad.shape
        torch.Size([2, 3, 32, 32])
    """

    _range: Range | None = None  # None is 0 to 1, also in a loss pickled without it.
    _surrogate: Evaluator | None = None
    _photometric_weight: float | None = None  # torch.compile would make a symbol of 0.0.

    def __init__(
        self,
        *,
        model: AnyModel = "default",
        viewing: Viewing = DESKTOP,
        reduction: Reduction = "mean",
        value_range: Range = UNIT_RANGE,
        photometric_weight: float = 0.0,
    ) -> None:
        super().__init__()
        if reduction not in REDUCTIONS:
            raise ValueError(
                f"reduction must be 'rms', 'mean', 'sum' or 'none'; got {reduction!r}."
            )
        self.reduction = reduction
        self._photometric_weight = not_negative("photometric_weight", photometric_weight) or None
        if (checked := check_range(value_range)) != UNIT_RANGE:
            self._range = checked
        if isinstance(model, ModelModule):
            get_evaluator(model, viewing)  # This checks that the two suit each other.
            self.model, self._viewing = model, viewing
            return
        self._evaluator = get_evaluator(model, viewing)
        if surrogate := self._evaluator.model.surrogate("loss"):
            self._surrogate = get_evaluator(surrogate, viewing)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(current_names(state))

    def _current(self) -> Evaluator:
        """A module's parameters are read anew for each call."""
        if "model" in self._modules:
            return get_evaluator(self.model, self._viewing)
        return self._evaluator

    def forward(self, test: Tensor, reference: Tensor, weight: Tensor | None = None) -> Tensor:
        """The distortion of ``test`` in JND. Values beyond black and white are taken as they are.

        Each pixel's error is multiplied by the ``(B, 1, H, W)`` ``weight``, if there is one.
        """
        test, reference = as_pair(test, reference)
        warn_of_gradient("PerceptualLoss", reference, test)
        if self._range is not None:
            test, reference = (in_unit_range(image, self._range) for image in (test, reference))
        test = weighted(test, reference, weight)
        if self._photometric_weight is None:
            return self._distortion(test, reference, self.reduction)
        distortions = self._distortion(test, reference, "none")
        pair = (as_float(image, distortions.dtype) for image in (test, reference.detach()))
        total = distortions + self._photometric_weight * photometric_error(*pair)
        return reduced(total, self.reduction)

    def _distortion(self, test: Tensor, reference: Tensor, reduction: Reduction) -> Tensor:
        if self._surrogate is None or not is_differentiated(test):
            return reduced_distortion(self._current(), test, reference, reduction)
        value = reduced_distortion(self._evaluator, test.detach(), reference, reduction)
        surrogate = reduced_distortion(self._surrogate, test, reference, reduction)
        return value + (surrogate - surrogate.detach())

    def extra_repr(self) -> str:
        scale = "" if self._range is None else f", value_range={self._range}"
        weight = self._photometric_weight
        added = f", photometric_weight={weight:g}" if weight else ""
        gradient = f", with the gradient of {self._surrogate.model}" if self._surrogate else ""
        return f"{self._current()}, reduction={self.reduction!r}{scale}{added}{gradient}"
