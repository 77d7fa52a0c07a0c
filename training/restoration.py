"""Small networks that denoise or enlarge an image, and the losses that such networks train with."""

import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ptorch_ptf import PerceptualLoss, Viewing, distortion
from ptorch_ptf.models import Model

_NOISE = 25 / 255  # The deviation of the white noise that the denoiser removes.
_MS_SSIM_SHARE = 0.84  # As in Zhao, Gallo, Frosio and Kautz's mix of MS-SSIM and L1.
_LPIPS_WEIGHT = 0.1


def _convolution(inputs: int, outputs: int) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, 3, padding=1)


class Restorer(nn.Module):
    """Damages its input and restores it, so that it is called as a codec is.

    Residual blocks at half resolution predict a correction, which a pixel shuffle brings to full
    size. A denoiser adds that to the noisy image, and an upscaler to the bicubic enlargement.
    """

    def __init__(self, channels: int, blocks: int, *, upscales: bool) -> None:
        super().__init__()
        self.upscales = upscales
        self.first = _convolution(3 if upscales else 12, channels)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                _convolution(channels, channels), nn.ReLU(), _convolution(channels, channels)
            )
            for _ in range(blocks)
        )
        self.last = _convolution(channels, 12)
        for parameter in self.last.parameters():
            nn.init.zeros_(parameter)

    def damaged(self, images: Tensor) -> tuple[Tensor, Tensor]:
        """The network's input, and the same as an image of full size."""
        if not self.upscales:
            noisy = images + _NOISE * torch.randn_like(images)
            return F.pixel_unshuffle(noisy, 2), noisy
        small = F.interpolate(images, scale_factor=0.5, mode="bicubic", antialias=True)
        return small, F.interpolate(small, scale_factor=2, mode="bicubic")

    def forward(self, images: Tensor) -> dict[str, Tensor]:
        """Restore a batch whose sides are even."""
        given, start = self.damaged(images)
        features = self.first(given - 0.5)
        for block in self.blocks:
            features = features + block(features)
        return {"x_hat": start + F.pixel_shuffle(self.last(features), 2).float()}


def _l1_and_ms_ssim(test: Tensor, reference: Tensor) -> Tensor:
    from pytorch_msssim import ms_ssim

    dissimilarity = 1 - ms_ssim(test, reference, data_range=1)
    return _MS_SSIM_SHARE * dissimilarity + (1 - _MS_SSIM_SHARE) * F.l1_loss(test, reference)


@cache
def lpips_network() -> Any:
    """LPIPS with AlexNet, whose weights torch downloads or finds under ``TORCH_HOME``."""
    try:
        import lpips
    except ImportError as error:
        raise ValueError("LPIPS needs a package: pip install lpips") from error
    with warnings.catch_warnings(action="ignore"):  # It calls torchvision in an outdated way.
        return lpips.LPIPS(net="alex", verbose=False).requires_grad_(False)


def _l1_and_lpips(test: Tensor, reference: Tensor) -> Tensor:
    distances = lpips_network().to(test.device)(test, reference, normalize=True)
    return F.l1_loss(test, reference) + _LPIPS_WEIGHT * distances.mean()


class RestorationLoss(nn.Module):
    """``l1``, ``l1+ms-ssim``, ``l1+lpips`` or one of our models, called as a codec's criterion.

    ``unsteered`` is ``ptf-2`` with its own gradient.
    """

    def __init__(self, loss: str | Model, viewing: Viewing) -> None:
        super().__init__()
        peers: dict[str | Model, Callable[[Tensor, Tensor], Tensor]] = {
            "l1": F.l1_loss,
            "l1+ms-ssim": _l1_and_ms_ssim,
            "l1+lpips": _l1_and_lpips,
            "unsteered": lambda *pair: distortion(*pair, model="ptf-2", viewing=viewing).mean(),
        }
        self._loss = peers.get(loss) or PerceptualLoss(model=loss, viewing=viewing)

    def forward(self, output: Mapping[str, Tensor], images: Tensor) -> dict[str, Tensor]:
        """The loss, which is all distortion."""
        return dict.fromkeys(("loss", "distortion"), self._loss(output["x_hat"], images))
