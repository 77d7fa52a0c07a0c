"""Starting a hyperprior network as a cascade of principal components, in place of random weights.

From random weights, such a network takes far longer than a CPU can afford to learn to
reproduce its input at all. Here each strided convolution starts as the Karhunen-Loève transform of
its input's 2x2 patches, and its mirror in the decoder as the inverse. Every weight is then trained.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

_MEAN = 0.45  # Of the pixels of photographs.
_GAIN = 5.0  # Of the whole analysis. A latent's unit step then suits an MSE λ of about 0.01.
_USUAL_DEVIATION = 0.1  # Of a principal component, when white is 1.
_FIRST_NORMALISATION = 1e-3  # GDN starts close to the identity.
# Channels that carry no component start as noise, so that they get gradients.
_SPARE_WEIGHT = 0.002
_PATCH = (..., slice(2, 4), slice(2, 4))  # The taps of a 5x5 kernel that cover one 2x2 patch.


def _components(features: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """The deviations of the strongest components, and their ``(n, C, 2, 2)`` filters."""
    rows = F.pixel_unshuffle(features, 2).transpose(0, 1).flatten(1).double()
    variances, vectors = torch.linalg.eigh(rows @ rows.T / rows.shape[1])
    deviations = variances.flip(0)[:most].clamp_min(1e-10).sqrt()
    return deviations.float(), vectors.flip(1).T[:most].unflatten(1, (-1, 2, 2)).float()


@torch.no_grad()
def start_from_principal_components(network: Any, images: Tensor) -> None:
    """Set the transforms of ``bmshj2018-hyperprior`` from a batch of images."""
    analysis, synthesis = list(network.g_a), list(network.g_s)[::-1]
    for gdn in (*analysis[1::2], *synthesis[1::2]):
        gdn.gamma.copy_(gdn.gamma_reparam.init(_FIRST_NORMALISATION * torch.eye(len(gdn.gamma))))
    features, gains = images - _MEAN, torch.ones(3)
    for stage, (down, up) in enumerate(zip(analysis[::2], synthesis[::2], strict=True), 1):
        deviations, filters = _components(features, down.out_channels)
        count, channels = filters.shape[:2]
        # Hidden channels are half whitened, since Adam moves every weight by about the same amount.
        scales = _GAIN ** (stage / 4) * (_USUAL_DEVIATION / deviations).sqrt()
        scales = torch.full_like(scales, _GAIN) if down is analysis[-1] else scales
        factors = (scales[:, None] / gains)[..., None, None]
        for tensor in (down.weight[:count], down.bias, up.weight, up.bias):
            tensor.zero_()
        up.weight[:, channels:].normal_(0, _SPARE_WEIGHT)
        down.weight[:count, :channels][_PATCH] = filters * factors
        up.weight[:count, :channels][_PATCH] = filters / factors
        features, gains = F.conv2d(features, filters, stride=2), scales
    analysis[0].bias.copy_(-_MEAN * analysis[0].weight.sum((1, 2, 3)))
    synthesis[0].bias.fill_(_MEAN)
    network.h_s[-2].bias[:count] = gains * deviations  # The prior starts at each latent's spread.
