"""A hyperprior codec that starts as the block DCT, and so converges in minutes on a CPU."""

from typing import Any, NamedTuple

import torch
from compressai.entropy_models import EntropyBottleneck, GaussianConditional
from compressai.models import CompressionModel
from compressai.ops import quantize_ste
from torch import Tensor, nn
from torch.nn import functional as F

from ptorch_ptf.color import RGB_TO_YCBCR
from ptorch_ptf.transforms import BlockDCT

_BLOCK, _OVERLAP = 8, 4
_CHROMA = 15  # Frequencies of each chroma plane: the five lowest diagonals.
_FIRST_STEP = 0.06  # With white at 1.
# Adam takes equal steps in all parameters. These factors rescale those that need another rate.
_FILTER_PACE, _GAIN_PACE = 0.05, 8.0


def _first_filters() -> tuple[Tensor, Tensor, Tensor]:
    """Analysis and synthesis filters of the DCT on YCbCr, DCs first, and their typical output."""
    basis = BlockDCT().merge([torch.eye(64).view(64, 1, 64, 1, 1)], (_BLOCK, _BLOCK))
    diagonal = torch.arange(64) // _BLOCK + torch.arange(64) % _BLOCK
    order = diagonal.argsort(stable=True)
    bands = torch.cat([order[:1].expand(3), order[1:], order[1:_CHROMA].repeat(2)])
    planes = torch.tensor([0, 1, 2] + [0] * 63 + [1] * (_CHROMA - 1) + [2] * (_CHROMA - 1))
    colours = torch.tensor(RGB_TO_YCBCR).inverse()
    colours = colours / colours.norm(dim=0)
    filters = F.pad(basis[bands], [_OVERLAP] * 4)
    analysis, synthesis = (
        filters * mix[planes, :, None, None] for mix in (colours.inverse(), colours.T)
    )
    return analysis, synthesis, torch.where(planes == 0, 0.8, 0.3) / (1 + diagonal[bands]) ** 1.4


class _Prior(NamedTuple):
    """Each coefficient's predicted mean, its quantizer step, and its scale in steps."""

    means: Tensor
    steps: Tensor
    scales: Tensor


class LappedHyperprior(CompressionModel):  # type: ignore[misc]
    """Learned 16x16 filters every 8 pixels, and a hyperprior that sets spreads and step sizes.

    So a loss can shape the error by frequency, by colour and by place. Training takes the rate
    with added noise and the picture with true rounding: noise would reach the flat areas that
    rounding leaves alone, and mislead any loss that knows about masking.
    """

    analysis: Tensor
    synthesis: Tensor
    typical: Tensor

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        analysis, synthesis, typical = _first_filters()
        count = len(typical)
        self.register_buffer("analysis", analysis, persistent=False)
        self.register_buffer("synthesis", synthesis, persistent=False)
        self.register_buffer("typical", typical[:, None, None], persistent=False)
        self.filter_changes = nn.Parameter(torch.zeros(2, *analysis.shape))
        self.log_steps = nn.Parameter(torch.zeros(count, 1, 1))
        self.h_a = nn.Sequential(
            nn.Conv2d(count + 3, width, 1),
            nn.LeakyReLU(),
            nn.Conv2d(width, width, 4, 2, 1, padding_mode="replicate"),
            nn.LeakyReLU(),
            nn.Conv2d(width, width // 4, 3, 1, 1, padding_mode="replicate"),
        )
        self.h_s = nn.Sequential(
            nn.Conv2d(width // 4 + 3, width, 3, 1, 1, padding_mode="replicate"),
            nn.LeakyReLU(),
            nn.Conv2d(width, 4 * width, 3, 1, 1, padding_mode="replicate"),
            nn.PixelShuffle(2),
            nn.LeakyReLU(),
            last := nn.Conv2d(width, 2 * count, 1),
        )
        nn.init.zeros_(last.weight[count:])
        self.entropy_bottleneck = EntropyBottleneck(width // 4)
        self.mean_bottleneck = EntropyBottleneck(3)
        self.gaussian_conditional = GaussianConditional(None)

    def _analyse(self, images: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The coefficients, the hyper-latents, and the mean DCs of squares of 4x4 blocks."""
        filters = self.analysis + _FILTER_PACE * self.filter_changes[0] * self.typical[..., None]
        padded = F.pad(images - 0.5, [_OVERLAP] * 4, mode="replicate")
        values = F.conv2d(padded, filters, stride=_BLOCK).float()
        coarse = F.avg_pool2d(values[:, :3], 4)
        detail = torch.cat([values[:, :3] - self._spread_out(coarse), values[:, 3:]], 1)
        features = torch.cat([(4 * detail.abs() / self.typical).log1p(), values[:, :3] / 2], 1)
        return values, 4 * self.h_a(features).float(), coarse / self.typical[:3] * 2

    @staticmethod
    def _spread_out(coarse: Tensor, factor: int = 4) -> Tensor:
        return F.interpolate(coarse, scale_factor=factor, mode="bilinear")

    def _prior(self, hyper: Tensor, coarse: Tensor) -> _Prior:
        coarse = coarse * self.typical[:3] / 2
        features = torch.cat([hyper / 2, self._spread_out(coarse, 2) / 2], 1)
        spreads, local = self.h_s(features).float().chunk(2, 1)
        steps = _FIRST_STEP * (_GAIN_PACE * self.log_steps + local).clamp(-5, 5).exp()
        means = F.pad(self._spread_out(coarse), (0, 0, 0, 0, 0, len(self.typical) - 3))
        return _Prior(means, steps, self.typical * (3 * spreads).clamp_max(5).exp() / steps)

    def _synthesise(self, levels: Tensor, prior: _Prior) -> Tensor:
        filters = self.synthesis + _FILTER_PACE * self.filter_changes[1]
        values = F.pad(levels * prior.steps + prior.means, [1] * 4, mode="replicate")
        return F.conv_transpose2d(values, filters, stride=_BLOCK, padding=_BLOCK + _OVERLAP) + 0.5

    def forward(self, images: Tensor) -> dict[str, Any]:
        """``x_hat`` and ``likelihoods`` of images whose sides divide by 32."""
        values, hyper, coarse = self._analyse(images)
        prior = self._prior(quantize_ste(hyper), quantize_ste(coarse))
        latents = (values - prior.means) / prior.steps
        likelihoods = {
            "y": self.gaussian_conditional(latents, prior.scales)[1],
            "z": self.entropy_bottleneck(hyper)[1],
            "means": self.mean_bottleneck(coarse)[1],
        }
        return {"x_hat": self._synthesise(quantize_ste(latents), prior), "likelihoods": likelihoods}

    def update(self, *args: Any, **options: Any) -> bool:
        """Build the coders' tables, centred on whole numbers as the rounding in training is."""
        super().update(*args, **options)
        for bottleneck in (self.entropy_bottleneck, self.mean_bottleneck):
            bottleneck.quantiles.data.round_()
            bottleneck.update(force=True)
        return True

    def _decoded_prior(self, strings: list[list[bytes]], shape: tuple[int, int]) -> _Prior:
        return self._prior(
            self.entropy_bottleneck.decompress(strings[0], [2 * side for side in shape]),
            self.mean_bottleneck.decompress(strings[1], shape),
        )

    def compress(self, images: Tensor) -> dict[str, Any]:
        """CompressAI's ``strings`` and ``shape``."""
        values, hyper, coarse = self._analyse(images)
        strings = [self.entropy_bottleneck.compress(hyper), self.mean_bottleneck.compress(coarse)]
        shape = coarse.shape[2], coarse.shape[3]
        prior = self._decoded_prior(strings, shape)
        indexes = self.gaussian_conditional.build_indexes(prior.scales)
        latents = self.gaussian_conditional.compress((values - prior.means) / prior.steps, indexes)
        return {"strings": [*strings, latents], "shape": shape}

    def decompress(self, strings: list[list[bytes]], shape: tuple[int, int]) -> dict[str, Tensor]:
        """The inverse of :meth:`compress`."""
        prior = self._decoded_prior(strings, shape)
        indexes = self.gaussian_conditional.build_indexes(prior.scales)
        levels = self.gaussian_conditional.decompress(strings[2], indexes)
        return {"x_hat": self._synthesise(levels, prior).clamp(0, 1)}
