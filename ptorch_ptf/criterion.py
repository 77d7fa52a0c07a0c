"""Rate plus distortion, for training a learned codec."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib.util import find_spec
from typing import Any, Self

import torch
from torch import Tensor, distributed, nn

from ptorch_ptf._core.clips import as_clip_pair, check_layout, check_weight_axes, weighted_clips
from ptorch_ptf._core.inputs import (
    UNIT_RANGE,
    Range,
    as_float,
    as_pair,
    check_range,
    in_unit_range,
    weighted,
    working_dtype,
)
from ptorch_ptf._core.modes import keeping_precision
from ptorch_ptf._core.options import check_choice, positive
from ptorch_ptf._core.parameters import as_constant
from ptorch_ptf.engine.video_stream import check_frame_rate
from ptorch_ptf.loss import PerceptualLoss
from ptorch_ptf.models.module import AnyModel
from ptorch_ptf.models.registry import list_models
from ptorch_ptf.video import Layout, VideoLoss
from ptorch_ptf.viewing import DESKTOP, Viewing

_RESULTS = ("all", "loss", "bpp_loss", "distortion", "mse_loss")
_PEERS = ("mse", "ms-ssim")
# An adjusted multiplier stays in this range, so that it can recover from an unreachable target.
_LEAST, _MOST = 1e-4, 1e4
Images = Tensor | Sequence[Tensor]


def _tensors_in(nested: Any) -> Iterator[Tensor]:
    """The tensors in lists and dicts of any depth."""
    if isinstance(nested, Tensor):
        yield nested
    elif isinstance(nested, Iterable) and not isinstance(nested, str):
        for part in nested.values() if isinstance(nested, Mapping) else nested:
            yield from _tensors_in(part)
    else:
        raise TypeError(
            "output['likelihoods'] must hold tensors, in lists or dicts of any depth; "
            f"got {type(nested).__name__}."
        )


def _stacked(images: Images, layout: str) -> Tensor:
    """CompressAI's video models give a clip as a list of ``(B, C, H, W)`` frames."""
    if isinstance(images, Tensor):
        return images
    frames = list(images) if isinstance(images, Sequence) else []
    if not frames or not all(isinstance(x, Tensor) and x.shape == frames[0].shape for x in frames):
        raise TypeError(
            "The images must be a tensor, or a clip as a list of frames of one shape; "
            f"got {type(images).__name__}."
        )
    return torch.stack(
        [each if each.dim() > 3 else each[None] for each in frames], layout.index("T")
    )


def _check_output(output: object) -> None:
    if not isinstance(output, Mapping) or not {"x_hat", "likelihoods"} <= output.keys():
        raise TypeError(
            "output must be the codec's dict with 'x_hat' and 'likelihoods'. The order is "
            "criterion(output, target); for two images, use PerceptualLoss."
        )


def bits_per_pixel(output: Mapping[str, Any], target: Tensor) -> Tensor:
    """The rate that a codec's ``output["likelihoods"]`` stand for. Each frame's pixels count."""
    parts = _tensors_in(output["likelihoods"])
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

    def forward(self, test: Tensor, reference: Tensor, weight: Tensor | None = None) -> Tensor:
        if test.dim() == 5:
            test = weighted_clips(test, reference, weight, "BTCHW").flatten(0, 1)
            reference = reference.flatten(0, 1)
        elif weight is not None:
            test = weighted(*as_pair(test, reference), weight).view(test.shape)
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

    The distortion is a :class:`~ptorch_ptf.PerceptualLoss` for images, and a
    :class:`~ptorch_ptf.VideoLoss` for clips. Those have five axes, or are lists of frames as in
    CompressAI's video models. The likelihoods may lie in lists and dicts of any depth.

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
        frame_rate: The frames a second of clips.
        layout: The order of the five axes of clips.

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

    # These are for a criterion that was pickled without them.
    _range, _frame_rate, _layout = UNIT_RANGE, 30.0, "BTCHW"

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
        frame_rate: float = 30.0,
        layout: Layout = "BTCHW",
    ) -> None:
        super().__init__()
        if return_type not in _RESULTS:
            raise ValueError(f"return_type must be one of {_RESULTS}; got {return_type!r}.")
        self.target = None if target is None else positive("target", target)
        self.adjustment, self.return_type = positive("adjustment", adjustment), return_type
        self._range = check_range(value_range)
        self._frame_rate, self._layout = check_frame_rate(frame_rate), check_layout(layout)
        self._distortion: PerceptualLoss | _PeerDistortion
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

    def _of_clips(self, decoded: Tensor, target: Tensor, weight: Tensor | None) -> Tensor:
        loss: nn.Module = self._distortion
        if isinstance(loss, PerceptualLoss):
            still = loss._current()
            model = loss._modules.get("model", still.model)
            how: Any = {"frame_rate": self._frame_rate, "model": model, "viewing": still.viewing}
            loss = VideoLoss(**how)
        return loss(decoded, target, weight)

    def forward(
        self, output: Mapping[str, Any], target: Images, weight: Tensor | None = None
    ) -> Any:
        """Compute the loss of a codec's ``output``. As in CompressAI, ``target`` is the images.

        Each pixel's error is multiplied by ``weight``, which is like them with one channel.
        """
        _check_output(output)
        decoded, layout = _stacked(output["x_hat"], self._layout), self._layout
        target = _stacked(target, layout)
        decoded, target = (in_unit_range(image, self._range) for image in (decoded, target))
        if 5 in (decoded.dim(), target.dim()):
            check_weight_axes(weight, decoded, layout)
            decoded, target = as_clip_pair(decoded, target, layout)
            if isinstance(weight, Tensor) and weight.dim() == 5:
                weight = weight.movedim(layout.index("T"), 1)
            distortion = self._of_clips(decoded, target, weight)
        else:
            distortion = self._distortion(decoded, target, weight)
        rate = bits_per_pixel(output, target)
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
