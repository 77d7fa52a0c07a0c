"""Rate plus distortion, for training a learned codec."""

from collections.abc import Callable, Mapping
from importlib.util import find_spec
from typing import Any, Self

import torch
from torch import Tensor, distributed, nn

from ptorch_ptf._core.inputs import (
    UNIT_RANGE,
    Range,
    as_float,
    check_range,
    in_unit_range,
    working_dtype,
)
from ptorch_ptf._core.modes import keeping_precision
from ptorch_ptf._core.options import check_choice, positive
from ptorch_ptf._core.parameters import as_constant
from ptorch_ptf.loss import PerceptualLoss
from ptorch_ptf.models.module import AnyModel
from ptorch_ptf.models.registry import list_models
from ptorch_ptf.viewing import DESKTOP, Viewing

_RESULTS = ("all", "loss", "bpp_loss", "distortion", "mse_loss")
_PEERS = ("mse", "ms-ssim")
# An adjusted multiplier stays in this range, so that it can recover from an unreachable target.
_LEAST, _MOST = 1e-4, 1e4


def bits_per_pixel(output: Mapping[str, Any], target: Tensor) -> Tensor:
    """The rate that a codec's ``output["likelihoods"]`` stand for."""
    if not isinstance(output, Mapping) or not {"x_hat", "likelihoods"} <= output.keys():
        raise TypeError(
            "output must be the codec's dict with 'x_hat' and 'likelihoods'. The order is "
            "criterion(output, target); for two images, use PerceptualLoss."
        )
    parts = output["likelihoods"]
    parts = parts.values() if isinstance(parts, Mapping) else parts
    logs = [p.to(torch.promote_types(p.dtype, torch.float32)).log2().sum() for p in parts]
    if not logs:
        raise ValueError("output['likelihoods'] is empty. Put each latent's probabilities in it.")
    return -torch.stack(logs).sum() / (target.numel() // target.shape[-3])


class _PeerDistortion(nn.Module):
    """MSE or one minus MS-SSIM, scaled as CompressAI scales them."""

    def __init__(self, metric: str) -> None:
        super().__init__()
        self.metric = metric
        if metric == "ms-ssim" and find_spec("pytorch_msssim") is None:
            raise ImportError("metric='ms-ssim' needs a package: pip install pytorch-msssim")

    def forward(self, test: Tensor, reference: Tensor) -> Tensor:
        dtype = working_dtype(test, reference)
        test, reference = as_float(test, dtype), as_float(reference, dtype)
        if self.metric == "mse":
            return 255**2 * (test - reference).square().mean()
        from pytorch_msssim import ms_ssim

        return 1 - ms_ssim(test, reference, data_range=1)

    def extra_repr(self) -> str:
        return self.metric


class RateDistortionLoss(nn.Module):
    """``bpp_loss + lmbda * distortion``, called like CompressAI's class of the same name.

    The result is a dict of ``loss``, ``bpp_loss``, ``distortion`` in JND, and ``mse_loss``, which
    has no gradient and is there for scripts that log it.

    The distortion is a :class:`~ptorch_ptf.PerceptualLoss`.

    Args:
        lmbda: Bits per pixel that one JND is worth. This is the Lagrange multiplier; with
            ``target``, it is only the initial value.
        metric: As in CompressAI, ``mse`` or ``ms-ssim`` trains with that distortion in place of
            ours, on CompressAI's scale of ``lmbda``. It may also be the name of a model.
        target: The mean distortion, in JND, that training should reach. Unlike the ``target`` of
            :func:`~ptorch_ptf.encode`, it is an average over images and limits no peak. Each call
            in training mode with gradients on then adjusts ``lmbda``, using the mean distortion
            over all processes.
        adjustment: The rate of that adjustment. A mean distortion 10% above the target raises the
            logarithm of ``lmbda`` by a tenth of this.
        model: A name from :func:`~ptorch_ptf.list_models`, an instance, or a module of ``ptf.nn``.
        viewing: The viewing conditions.
        return_type: One key of the result, to get that tensor alone.
        value_range: The values of black and white in float images. ``mse_loss`` is that of the
            images in [0, 1].

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> images = torch.rand(2, 3, 64, 64)
        >>> decoded = (images + 0.05 * torch.randn_like(images)).requires_grad_()
        >>> output = {"x_hat": decoded, "likelihoods": {"y": torch.full((2, 16, 8, 8), 0.5)}}
        >>> result = ptf.RateDistortionLoss(lmbda=0.5)(output, images)
        >>> float(result["bpp_loss"])
        0.25
        >>> result["loss"].backward()
    """

    _range = UNIT_RANGE  # For a criterion that was pickled without it.

    def __init__(
        self,
        lmbda: float = 1.0,
        metric: str | None = None,
        *,
        target: float | None = None,
        adjustment: float = 0.02,
        model: AnyModel = "default",
        viewing: Viewing = DESKTOP,
        return_type: str = "all",
        value_range: Range = UNIT_RANGE,
    ) -> None:
        super().__init__()
        if return_type not in _RESULTS:
            raise ValueError(f"return_type must be one of {_RESULTS}; got {return_type!r}.")
        self.target = None if target is None else positive("target", target)
        self.adjustment, self.return_type = positive("adjustment", adjustment), return_type
        self._range = check_range(value_range)
        self._distortion: nn.Module
        if metric is not None:
            check_choice("metric", metric, [*_PEERS, *list_models()])
            if model != "default" or (metric in _PEERS and target is not None):
                raise ValueError(f"metric={metric!r} contradicts model or target. Leave it out.")
        if metric in _PEERS:
            self._distortion = _PeerDistortion(metric)
        else:
            self._distortion = PerceptualLoss(model=metric or model, viewing=viewing)
        # A fixed multiplier is an option, which an old checkpoint must not override.
        self._lmbda: Tensor
        self.register_buffer("_lmbda", torch.empty((), dtype=torch.float32), target is not None)
        self.lmbda = lmbda

    @property
    def lmbda(self) -> Tensor:
        """The multiplier now. It may be set to a number."""
        return self._lmbda.clone()

    @lmbda.setter
    def lmbda(self, value: float) -> None:
        self._lmbda.fill_(positive("lmbda", float(as_constant("lmbda", value))))

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Follow a parent module to another device, but not to a lower precision."""
        return super()._apply(keeping_precision(fn), recurse)

    def forward(self, output: Mapping[str, Any], target: Tensor) -> Any:
        """Compute the loss of a codec's ``output``. As in CompressAI, ``target`` is the images."""
        rate = bits_per_pixel(output, target)
        decoded, target = (in_unit_range(image, self._range) for image in (output["x_hat"], target))
        distortion = self._distortion(decoded, target)
        results = {
            "loss": rate + self._multiplier(distortion.device) * distortion,
            "bpp_loss": rate,
            "distortion": distortion,
            "mse_loss": (decoded.detach() - as_float(target.detach(), rate.dtype)).square().mean(),
        }
        if getattr(self._distortion, "metric", None) == "ms-ssim":
            results["ms_ssim_loss"] = 1 - distortion
        if self.target is not None and self.training and torch.is_grad_enabled():
            self._adjust(distortion.detach() / self.target)
        return results if self.return_type == "all" else results[self.return_type]

    def _multiplier(self, device: torch.device) -> Tensor:
        """A fixed multiplier on the host acts as a number. Any other moves to the device once."""
        is_number = self.target is None and self._lmbda.is_cpu
        if not is_number and self._lmbda.device != device:
            with torch.inference_mode(False):
                self._lmbda = self._lmbda.to(device)
        return self.lmbda

    def _adjust(self, ratio: Tensor) -> None:
        """Update the multiplier from the ratio of the mean distortion to its target."""
        if distributed.is_available() and distributed.is_initialized():
            distributed.all_reduce(ratio)
            ratio = ratio / distributed.get_world_size()
        # The limit keeps the first, very poor steps from winding the multiplier up.
        excess = (ratio.float() - 1).nan_to_num(0.0).clamp_max(1.0)
        self._lmbda.mul_((self.adjustment * excess).exp()).clamp_(_LEAST, _MOST)

    def extra_repr(self) -> str:
        return f"lmbda={float(self.lmbda):g}, target={self.target}"
