"""The distortion for validation loops. Needs the ``torchmetrics`` extra."""

import hashlib
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ptorch_ptf._core.inputs import UNIT_RANGE, Range, check_range
from ptorch_ptf._core.modes import keeping_precision
from ptorch_ptf._core.options import check_choice
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.engine.operator import REDUCTIONS, Reduction
from ptorch_ptf.metric import distortion
from ptorch_ptf.models.module import AnyModel, ModelModule
from ptorch_ptf.viewing import DESKTOP, Viewing
from ptorch_ptf.vision.pooling import root

try:
    from torchmetrics import Metric
    from torchmetrics.utilities import dim_zero_cat
except ImportError as error:
    raise ImportError(
        'This needs the torchmetrics extra. From the source folder: pip install ".[torchmetrics]"'
    ) from error

__all__ = ["PerceptualDistortion"]


class PerceptualDistortion(Metric):
    """The :func:`~ptorch_ptf.distortion` of all images seen, across processes.

    Args:
        model: A name from :func:`~ptorch_ptf.list_models`, an instance, or a module of ``ptf.nn``.
        viewing: The viewing conditions.
        value_range: The values of black and white in float images, such as ``(-1, 1)``.
        reduction: ``mean``, ``rms`` or ``sum`` of the images' scores. With ``none`` the result
            holds each image's, in the order in which they came, process after process.
        **options: Those of :class:`torchmetrics.Metric`.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> from ptorch_ptf.torchmetrics import PerceptualDistortion
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> stripes = grey + 0.1 * (torch.arange(64) // 4 % 2 - 0.5)
        >>> metric = PerceptualDistortion(model="ptf-1")
        >>> metric.update(stripes, grey)
        >>> metric.update(grey, grey)
        >>> round(metric.compute().item(), 1)  # The mean of the two images.
        17.5
        >>> each = PerceptualDistortion(model="ptf-1", reduction="none")
        >>> each(torch.stack([stripes, grey]), grey.expand(2, -1, -1, -1)).round()
        tensor([35.,  0.])
    """

    is_differentiable = True
    higher_is_better = False
    full_state_update = False
    plot_lower_bound = 0.0

    total: Tensor
    count: Tensor
    scores: list[Tensor]
    # These two serve a metric that was pickled without them.
    _range = UNIT_RANGE
    reduction: Reduction = "mean"

    def __init__(
        self,
        *,
        model: AnyModel = "default",
        viewing: Viewing = DESKTOP,
        value_range: Range = UNIT_RANGE,
        reduction: Reduction = "mean",
        **options: Any,
    ) -> None:
        super().__init__(**options)
        check_choice("reduction", reduction, REDUCTIONS)
        self.reduction = reduction
        evaluator = get_evaluator(model, viewing)
        self.model = model if isinstance(model, ModelModule) else evaluator.model
        self.viewing = viewing
        self._range = check_range(value_range)
        self.add_state("total", torch.tensor(0.0), dist_reduce_fx="sum")
        self.add_state("count", torch.tensor(0), dist_reduce_fx="sum")
        if reduction == "none":
            self.add_state("scores", [], dist_reduce_fx="cat")
        # MetricCollection merges metrics whose states are equal after the first batch.
        squares = ("rms",) if reduction == "rms" else ()
        digest = hashlib.sha256(repr((str(evaluator), self._range, *squares)).encode()).digest()
        self.add_state("conditions", torch.tensor(list(digest[:8])), dist_reduce_fx="max")

    def _apply(self, fn: Callable[[Tensor], Tensor], *options: Any, **named: Any) -> Any:
        """Follow a parent module to another device, but not to a lower precision."""
        return super()._apply(keeping_precision(fn), *options, **named)

    def update(
        self,
        test: Tensor | None = None,
        reference: Tensor | None = None,
        *,
        preds: Tensor | None = None,
        target: Tensor | None = None,
    ) -> None:
        """Add a batch. ``preds`` and ``target`` are torchmetrics' names for the two images."""
        tests, references = (
            [x for x in pair if x is not None] for pair in ((test, preds), (reference, target))
        )
        if len(tests) != 1 or len(references) != 1:
            raise TypeError("Pass the two images once each: update(preds, target).")
        values = distortion(
            *tests, *references, model=self.model, viewing=self.viewing, value_range=self._range
        )
        if self.reduction == "none":
            self.scores.append(values)
        terms = values.square() if self.reduction == "rms" else values
        self.total = self.total + terms.sum().to(self.total.dtype)
        self.count = self.count + len(values)

    def compute(self) -> Tensor:
        """The result in JND."""
        if self.reduction == "none":
            return dim_zero_cat(self.scores) if len(self.scores) else self.total.new_empty(0)
        if self.reduction == "sum":
            return self.total
        mean = self.total / self.count
        return root(mean, 2) if self.reduction == "rms" else mean

    def __repr__(self) -> str:
        reduction = "" if self.reduction == "mean" else f", reduction={self.reduction!r}"
        return f"PerceptualDistortion({get_evaluator(self.model, self.viewing)}{reduction})"
