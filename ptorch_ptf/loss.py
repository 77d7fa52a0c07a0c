"""The distortion as a training loss."""

import warnings
from typing import Literal

import torch
from torch import Tensor, nn

from ptorch_ptf._inputs import as_batch, check_pair
from ptorch_ptf._observer import get_observer
from ptorch_ptf._opaque import opaque_distortion, size_is_symbolic
from ptorch_ptf.models import Model
from ptorch_ptf.viewing import DESKTOP, Viewing


class PerceptualLoss(nn.Module):
    """The :func:`~ptorch_ptf.distortion` as a loss. It skips value checks, which stall a GPU.

    The module has no parameters or buffers, and follows its input's device. It computes in
    float32 (float64 for float64 input) whatever autocast says. The reference is a constant:
    thresholds come from it alone, and no gradient reaches it.

    Args:
        model: A name from :func:`~ptorch_ptf.list_models`, or an instance.
        viewing: The viewing conditions.
        reduction: How the images' distortions are combined.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> reference = torch.rand(2, 3, 32, 32)
        >>> output = torch.rand(2, 3, 32, 32, requires_grad=True)
        >>> loss = ptf.PerceptualLoss()
        >>> loss(output, reference).backward()
        >>> output.grad.shape
        torch.Size([2, 3, 32, 32])
    """

    def __init__(
        self,
        *,
        model: str | Model = "default",
        viewing: Viewing = DESKTOP,
        reduction: Literal["mean", "sum", "none"] = "mean",
    ) -> None:
        super().__init__()
        if reduction not in ("mean", "sum", "none"):
            raise ValueError(f"reduction must be 'mean', 'sum' or 'none'; got {reduction!r}.")
        self.reduction = reduction
        self._observer = get_observer(model, viewing)

    def forward(self, test: Tensor, reference: Tensor) -> Tensor:
        """The distortion of ``test`` in JND. Values outside [0, 1] are taken as they are."""
        test, reference = as_batch(test, "test"), as_batch(reference, "reference")
        check_pair(test, reference)
        if reference.requires_grad and not test.requires_grad and torch.is_grad_enabled():
            warnings.warn(
                "Only the reference needs a gradient, and it gets none. "
                "The order is loss(test, reference).",
                stacklevel=1,
            )
        if size_is_symbolic(test):
            values = opaque_distortion(self._observer, test, reference)
        else:
            values = self._observer.distortion(self._observer.band_errors(test, reference))
        if self.reduction == "none":
            return values
        return values.mean() if self.reduction == "mean" else values.sum()

    def extra_repr(self) -> str:
        return f"{self._observer}, reduction={self.reduction!r}"
