"""Derive thresholds for a transform of your own, and quantize with them."""

from collections.abc import Sequence

import torch
from skimage import data
from torch import Tensor
from torch.nn import functional as F

import ptorch_ptf as ptf

ROWS = torch.tensor([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]]) / 2
BASIS = torch.kron(ROWS, ROWS)  # Each row is one band's 4 by 4 pixels.


class Hadamard(ptf.transforms.Transform):
    """The Walsh-Hadamard transform of 4 by 4 blocks. The band that carries the mean is first."""

    def __init__(self) -> None:
        bands = [ptf.transforms.Band(f"{n // 4},{n % 4}", 4, (1.5, 1.5), 4) for n in range(16)]
        super().__init__([bands], reach=0)

    def split(self, image: Tensor) -> list[Tensor]:
        padded = F.pad(image, (0, -image.shape[3] % 4, 0, -image.shape[2] % 4), mode="replicate")
        blocks = F.pixel_unshuffle(padded[:, :, None], 4)
        return [torch.einsum("kp,bcphw->bckhw", BASIS.to(image), blocks)]

    def merge(self, groups: Sequence[Tensor], size: tuple[int, int]) -> Tensor:
        blocks = torch.einsum("kp,bckhw->bcphw", BASIS.to(groups[0]), groups[0])
        return F.pixel_shuffle(blocks, 4)[:, :, 0, : size[0], : size[1]]


grey = torch.from_numpy(data.camera())[None, None] / 255
transform = Hadamard()
# Hahn and Mathews' model measures the bands' frequency responses, and derives their thresholds.
limits = ptf.thresholds(grey, model=ptf.models.HahnMathews(transform=transform))
(thresholds,), (coefficients,) = limits.groups, transform.split(255 * grey)  # In code values.


def quantized(steps: Tensor) -> Tensor:
    """The image after rounding each coefficient to a multiple of its step."""
    return transform.merge([(coefficients / steps).round() * steps], (512, 512)) / 255


# A step of twice the threshold keeps each error within it. A real codec must send these steps, or
# derive them from what it has decoded. One step for all, with the same PSNR, shows far more.
adapted = quantized(2 * thresholds)
uniform = quantized(torch.tensor(1.0))
for step in torch.arange(1, 60, 0.5):
    if F.mse_loss(trial := quantized(step), grey) <= F.mse_loss(adapted, grey):
        uniform = trial

peaks = {}
for name, image in (("thresholds", adapted), ("one step", uniform)):
    peaks[name], psnr = ptf.compare(image, grey).peak.item(), -10 * F.mse_loss(image, grey).log10()
    print(f"{name}: {psnr:.1f} dB, and a peak of {peaks[name]:.2f} JND by the default model")
