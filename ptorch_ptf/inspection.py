"""Looking at a model's thresholds for one image (Tran 1994, chapter 8)."""

from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.grids import resample
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.metric import Thresholds, compare
from ptorch_ptf.models.module import AnyModel
from ptorch_ptf.vision.projection import spectra


class BandStatistics(NamedTuple):
    """Eqs. 8.4-8.8 for one band of one channel, in code values.

    Attributes:
        channel: Its name.
        band: Its name.
        frequency: The band's centre in cycles per degree.
        coefficients: Its number of coefficients.
        mean_threshold: Over those.
        dropped: The share of them that lie within their thresholds.
        mean_square_error: If those are zeroed and the others moved by their thresholds.
    """

    channel: str
    band: str
    frequency: float
    coefficients: int
    mean_threshold: float
    dropped: float
    mean_square_error: float


def statistics(limits: Thresholds) -> list[BandStatistics]:
    """Every band that has coefficients, channel by channel."""
    centres = (spectra(limits.transform).centre * limits.viewing.ppd).tolist()
    found = []
    for index, channel in enumerate(limits.channels):
        for name, frequency in zip(limits, centres, strict=True):
            limit, size = limits[name][:, index], limits.coefficients[name][:, index].abs()
            if limit.numel():
                means = (limit, (size <= limit).float(), size.minimum(limit).square())
                values = (float(values.mean()) for values in means)
                found.append(BandStatistics(channel, name, frequency, limit.numel(), *values))
    return found


def elevation_map(limits: Thresholds) -> Tensor:
    """``(H, W)`` the first channel's thresholds over each band's lowest, as a geometric mean.

    Bands count by their number of coefficients.
    """
    total, weights = torch.zeros(limits.size), 0.0
    for group, bands in zip(limits.groups, limits.layout, strict=True):
        logs = group[0, 0].log()
        raised = (logs - logs.amin((1, 2), keepdim=True)).mean(0, keepdim=True)
        weight = len(bands) / bands[0].stride ** 2
        total += weight * resample(raised, bands[0].stride, 1, limits.size)[0]
        weights += weight
    return (total / weights).exp()


def _shown(image: Tensor) -> Tensor:
    return (image.clamp(0, 1) * 255).round() / 255


def threshold_noise(image: Tensor, limits: Thresholds, model: AnyModel, scale: float) -> Tensor:
    """The ``(C, H, W)`` image with each coefficient off by ``scale`` times its threshold.

    This is the thesis's more realistic test (eq. 8.3): a coefficient moves up or down at random,
    or to zero if that is nearer. The result is not yet clipped or rounded.
    """
    generator = torch.Generator().manual_seed(0)
    moves = []
    for limit, values in zip(limits.groups, limits.coefficients.groups, strict=True):
        signs = torch.randint(2, limit.shape, generator=generator) * 2 - 1
        moves.append(torch.where(values.abs() <= scale * limit, -values, signs * scale * limit))
    planes = limits.transform.synthesis(limits.with_groups(moves))
    evaluator = get_evaluator(model, limits.viewing)
    # Each pixel has its own matrix from one code value in each primary to the model's channels.
    steps = torch.eye(len(image))[..., None, None] / 255
    context = evaluator.context(image)
    columns = [evaluator.model.error_in_channels(step, image[None], context)[0] for step in steps]
    matrices = torch.stack(columns, -1).movedim(0, -2)
    return image + torch.linalg.solve(matrices, planes[0].movedim(0, -1)).movedim(-1, 0) / 255


def just_visible_scale(image: Tensor, limits: Thresholds, model: AnyModel) -> float:
    """The scale, at most 1, at which the model itself puts its threshold noise at one JND.

    Errors in many bands and coefficients add up, so each must stay below its own threshold.
    """
    scale = 1.0
    for _ in range(3):
        noisy = threshold_noise(image, limits, model, scale).clamp(0, 1)
        peak = float(compare(noisy, image, model=model, viewing=limits.viewing).peak)
        scale = min(1.0, scale / max(peak, 1e-6))
    return scale


def beside_white_noise(image: Tensor, noisy: Tensor) -> tuple[Tensor, Tensor]:
    """``noisy`` at 8 bits, and ``image`` with uniform white noise of the same PSNR."""
    wanted = (_shown(noisy) - image).square().mean()
    white = 2 * torch.rand(image.shape, generator=torch.Generator().manual_seed(0)) - 1
    low, high = 0.0, 2.0
    for _ in range(16):  # Clipping and rounding change the power, so it is searched for.
        middle = (low + high) / 2
        too_weak = (_shown(image + middle * white) - image).square().mean() < wanted
        low, high = (middle, high) if too_weak else (low, middle)
    return _shown(noisy), _shown(image + high * white)
