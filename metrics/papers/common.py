"""What the comparisons with the papers share."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

import ptorch_ptf as ptf
from metrics.data import photographs, require

SIX_HEIGHTS = ptf.Viewing.from_image_heights(6, height=512)


class Beside(NamedTuple):
    """Our values and the paper's, in the same shape."""

    ours: Tensor
    theirs: Tensor

    @property
    def largest_difference(self) -> float:
        """In the values' own units."""
        return float((self.ours - self.theirs).abs().max())

    @property
    def decibels(self) -> Tensor:
        """Ours over theirs."""
        return 20 * (self.ours / self.theirs).log10()


def flat(level: float, side: int) -> Tensor:
    return torch.full((1, 1, side, side), level / 255, dtype=torch.float64)


def entropy(bands: Iterable[Tensor]) -> float:
    """The first-order entropy of each band's levels, as a mean over all coefficients."""
    counts = [band.unique(return_counts=True)[1].double() for band in bands]
    bits = sum(float(-(each * (each / each.sum()).log2()).sum()) for each in counts)
    return bits / sum(float(each.sum()) for each in counts)


def classic_images(data: Path) -> dict[str, Tensor]:
    """The grey test images of the papers' time, by name."""
    names = sorted(path.stem for path in require(data, "classic_grey").glob("*.png"))
    return dict(zip(names, photographs(data, "classic_grey"), strict=True))


def in_a_row(values: Tensor) -> str:
    """The values as the text of one table cell."""
    return " ".join(f"{value:.1f}" for value in values)
