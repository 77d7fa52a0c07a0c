"""Small models of one picture, fitted with each loss and judged by the peers' metrics.

They are too small to hold the picture, so their errors are large, and the loss decides what goes.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import torch
from matplotlib.figure import Figure
from pytorch_msssim import ssim
from rich.progress import track
from torch import Tensor, nn
from torch.nn import functional as F

import ptorch_ptf as ptf
from metrics.curves import PEER_METRICS
from metrics.output import console, save_figure, show_table
from metrics.peers import peer_score
from ptorch_ptf.io.draw import to_pillow

Loss = Callable[[Tensor, Tensor], Tensor]
SIDE, _STEPS = 96, 500
_DIGITS = dict(zip((*PEER_METRICS, "PSNR"), (1, 2, 2, 2), strict=True))


def _coordinates() -> Tensor:
    """``(pixels, 2)``, from -1 to 1."""
    return torch.cartesian_prod(*[torch.linspace(-1, 1, SIDE)] * 2)


class _Splat(torch.autograd.Function):
    """``colours.T @ exp(factors @ monomials)``, whose derivative needs no other large matrix."""

    @staticmethod
    def forward(ctx: Any, factors: Tensor, colours: Tensor, monomials: Tensor) -> Tensor:
        # Below -20 a Gaussian is negligible, and subnormal numbers would be slow.
        gaussians = (factors @ monomials).clamp_min_(-20).exp_()
        ctx.save_for_backward(gaussians, colours, monomials)
        return colours.T @ gaussians

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> tuple[Tensor, Tensor, None]:
        gaussians, colours, monomials = ctx.saved_tensors
        weighted = (upstream[0][:, None] * monomials).flatten(0, 1)
        moments = (gaussians @ weighted.T).unflatten(1, (3, -1))
        # The last monomial is 1, so its moments are the colours' gradient.
        return (colours[:, :, None] * moments).sum(1), moments[:, :, -1], None


class Gaussians(nn.Module):
    """A sum of coloured 2-D Gaussians, each with its own centre and covariance."""

    learning_rate = 0.03

    def __init__(self, count: int = 200) -> None:
        super().__init__()
        self.centres = nn.Parameter(2 * torch.rand(count, 2) - 1)
        self.log_sharpness = nn.Parameter(torch.full((count, 2), math.log(count) / 2 - 0.5))
        self.angles = nn.Parameter(math.pi * torch.rand(count))
        self.colours = nn.Parameter(torch.zeros(count, 3))
        y, x = _coordinates().T
        self._monomials = torch.stack([y * y, 2 * y * x, x * x, -2 * y, -2 * x, x**0])

    def forward(self) -> Tensor:
        cosine, sine = self.angles.cos(), self.angles.sin()
        rotation = torch.stack([cosine, sine, -sine, cosine], 1).view(-1, 2, 2)
        axes = self.log_sharpness.exp()[:, :, None] * rotation
        precision = axes.mT @ axes
        linear = (precision @ self.centres[:, :, None])[:, :, 0]
        constant = (linear * self.centres).sum(1, True)
        # Each squared distance is a polynomial in the coordinates, so one product gives them all.
        factors = torch.cat([precision.flatten(1)[:, [0, 1, 3]], linear, constant], 1)
        colours = _Splat.apply(-0.5 * factors, self.colours, self._monomials)
        return 0.5 + colours.view(1, 3, SIDE, SIDE)


class Siren(nn.Module):
    """A coordinate network with sines as its activations, after Sitzmann and others (2020)."""

    learning_rate = 0.01

    def __init__(self, width: int = 28, frequency: float = 20.0) -> None:
        super().__init__()
        self.first, self.last = nn.Linear(2, width), nn.Linear(width, 3)
        self.hidden = nn.ModuleList(nn.Linear(width, width) for _ in range(2))
        self._inputs = frequency * _coordinates()

    def forward(self) -> Tensor:
        features = self.first(self._inputs).sin()
        for layer in self.hidden:
            features = layer(features).sin()
        return 0.5 + self.last(features).T.reshape(1, 3, SIDE, SIDE)


REPRESENTATIONS: dict[str, type[Gaussians | Siren]] = {"Gaussians": Gaussians, "SIREN": Siren}


def l1_with_dssim(test: Tensor, reference: Tensor) -> Tensor:
    """The usual loss of Gaussian splatting."""
    return 0.8 * F.l1_loss(test, reference) + 0.2 * (1 - ssim(test, reference, data_range=1))


def fitted(kind: type[Gaussians | Siren], image: Tensor, loss: Loss, steps: int = _STEPS) -> Tensor:
    """The 8-bit picture of a fit to a ``(3, SIDE, SIDE)`` image. Every loss has the same start."""
    with torch.random.fork_rng():
        torch.manual_seed(0)
        model = kind()
    optimiser = torch.optim.Adam(model.parameters(), kind.learning_rate)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        optimiser.zero_grad()
        loss(model(), image[None]).backward()
        optimiser.step()
        schedule.step()
    return (255 * model().detach()[0]).round().clamp(0, 255) / 255


def chosen_crops(images: Sequence[Tensor], count: int) -> list[Tensor]:
    """The most saturated crops of half so many images, and then central crops of others."""

    def saturation(crop: Tensor) -> float:
        return float((crop.amax(0) - crop.amin(0)).mean())

    def most_saturated(image: Tensor) -> Tensor:
        tiles = image.unfold(1, SIDE, SIDE // 2).unfold(2, SIDE, SIDE // 2).flatten(1, 2)
        return max(tiles.unbind(1), key=saturation)

    def central(image: Tensor) -> Tensor:
        top, left = ((side - SIDE) // 2 for side in image.shape[1:])
        return image[:, top : top + SIDE, left : left + SIDE]

    rgb = (image.expand(3, -1, -1) for image in images)
    ordered = sorted(rgb, key=lambda image: -saturation(most_saturated(image)))
    saturated, others = ordered[: count // 2], ordered[count // 2 :]
    wanted = count - len(saturated)
    spread = others[:: max(1, len(others) // wanted)][:wanted]
    return [crop.contiguous() for crop in (*map(most_saturated, saturated), *map(central, spread))]


def mean_scores(tests: Sequence[Tensor], crops: Sequence[Tensor]) -> list[str]:
    """Each judge's mean, as text."""
    pairs = list(zip(tests, crops, strict=True))
    return [
        f"{fmean(peer_score(judge, *pair, ptf.Viewing()) for pair in pairs):.{digits}f}"
        for judge, digits in _DIGITS.items()
    ]


def _draw(columns: Mapping[str, Sequence[Tensor]], path: Path) -> None:
    rows = len(columns["original"])
    figure = Figure(figsize=(2 * len(columns), 2 * rows + 0.3), layout="constrained")
    grid = figure.subplots(rows, len(columns), squeeze=False)
    for panels, (label, pictures) in zip(grid.T, columns.items(), strict=True):
        panels[0].set_title(label, fontsize=10)
        for axes, picture in zip(panels, pictures, strict=True):
            axes.imshow(to_pillow(picture), interpolation="nearest")
            axes.set(xticks=[], yticks=[])
    save_figure(figure, path)


def report(images: Sequence[Tensor], count: int, photometric_weight: float, out: Path) -> None:
    """Print the judges' means for each representation and loss, and draw every other crop."""
    losses: dict[str, Loss] = {
        "MSE": F.mse_loss,
        "L1 and DSSIM": l1_with_dssim,
        "ours": ptf.PerceptualLoss(),
        "ours and photometric": ptf.PerceptualLoss(photometric_weight=photometric_weight),
    }
    crops, rows = chosen_crops(images, count), []
    for name, kind in REPRESENTATIONS.items():
        columns = {"original": crops}
        for label, loss in track(losses.items(), name, console=console, transient=True):
            columns[label] = [fitted(kind, crop, loss) for crop in crops]
            rows.append([name, label, *mean_scores(columns[label], crops)])
        shown = {label: pictures[::2] for label, pictures in columns.items()}
        _draw(shown, out / f"one-picture-{name.lower()}.webp")
    show_table(f"Means over {len(crops)} crops", ["", "fitted with", *_DIGITS], rows)
