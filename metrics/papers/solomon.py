"""Solomon, Watson and Ahumada's masking curves, beside the paper's closed form."""

import math

import torch

import ptorch_ptf as ptf
from metrics.output import show_table
from metrics.papers import printed
from metrics.papers.common import Beside, flat, in_a_row
from ptorch_ptf.models import Solomon

# Solomon's tests and masks, and the contrasts of the masks in dB.
_PAIRS = [((0, t), (0, m)) for t in (0, 1, 3, 7) for m in (1, 3, 7)]
_PAIRS += [((0, 1), (1, 1)), ((0, 1), (1, 0)), ((0, 3), (2, 2))]


_CONTRASTS = (-36, -30, -24, -18, -12, -6)


def solomon_curve(number: int, test: tuple[int, int], mask: tuple[int, int]) -> Beside:
    """Masked thresholds in dB at each contrast: from images, and from eqs. 2-4."""
    model = Solomon() if number else Solomon.model_0()
    bases, exponent, sigma = printed.SOLOMON[number]
    waves = [torch.cos(math.pi * k * (torch.arange(8.0).double() + 0.5) / 8) for k in mask]
    contrasts = 10 ** (torch.tensor(_CONTRASTS, dtype=torch.float64) / 20)
    images = flat(128, 8) + 0.5 * contrasts.view(-1, 1, 1, 1) * torch.outer(*waves)
    limits = ptf.thresholds(images, model=model, viewing=ptf.Viewing(ppd=32))
    amplitude = math.prod(math.sqrt((2 if k else 1) / 8) for k in test)
    ours = limits[f"{test[0]},{test[1]}"].flatten() * amplitude / 127.5

    felt = float(test == mask)
    if sigma is not None:
        felt = math.exp(
            -math.pi * (math.dist(test, mask) / (sigma * max(1, math.hypot(*test)))) ** 2
        )
    base = 10 ** (bases[test[1]] / 20)
    theirs = base * (felt * contrasts / base).clamp_min(1) ** exponent
    return Beside(20 * ours.log10(), 20 * theirs.log10())


def solomon_difference(number: int) -> float:
    """The largest difference in dB over all of the paper's pairs of test and mask."""
    return max(solomon_curve(number, *pair).largest_difference for pair in _PAIRS)


def report() -> None:
    """Print one curve of each model, and the largest difference of all."""
    rows = [
        [
            f"Model {n}",
            *map(in_a_row, solomon_curve(n, (0, 3), (0, 3 if n == 0 else 1))),
            f"{solomon_difference(n):.1e}",
        ]
        for n in printed.SOLOMON
    ]
    title = "Solomon et al. 1994: dB of test (0,3) under mask (0,3) in Model 0 and (0,1) in Model 1"
    show_table(title, ["", "ours", "closed form", "largest difference of all 15 curves"], rows)
