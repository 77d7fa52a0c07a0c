"""What peers say of damage that no rated set here holds, and where one JND lies."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from scipy.stats import rankdata
from torch import Tensor

from metrics.data import photographs
from metrics.peers import badness, peer_score
from metrics.people.distortions import damaged
from metrics.people.statistics import Values
from metrics.round_trip import libjpeg
from ptorch_ptf import Viewing

FOR_FITTING = slice(5, None, 15)
FOR_CHECKING = slice(6, None, 30)
ONE_JND = 78.7
"""The median SSIMULACRA 2 of the images that JPEG AIC-3's observers put at 0.8 to 1.2 JND."""
LOSSLESS = 90.0
"""The SSIMULACRA 2 that its author describes as visually lossless."""


class Damaged(NamedTuple):
    """A reference ``(3, H, W)``, its damaged copies ``(n, 3, H, W)``, and their kinds."""

    reference: Tensor
    tests: Tensor
    kinds: tuple[str, ...]


def crops(data: Path, chosen: slice) -> list[Tensor]:
    """The central 384 pixels of some of the CID22 images."""
    return [
        image[:, 64:448, 64:448].expand(3, -1, -1) for image in photographs(data, "cid22", chosen)
    ]


def damage(reference: Tensor) -> Damaged:
    """Every kind of damage at every strength."""
    kinds, tests = zip(*damaged(reference), strict=True)
    return Damaged(reference, torch.stack(tests), kinds)


def _ranks(pairs: Iterable[tuple[Tensor, Tensor]], peers: Sequence[str]) -> Values:
    scores = [
        [badness(name, peer_score(name, *pair, Viewing())) for name in peers] for pair in pairs
    ]
    return np.asarray(rankdata(scores, axis=0) / len(scores))


def mean_rank(pairs: Iterable[tuple[Tensor, Tensor]], peers: Sequence[str]) -> Values:
    """The peers' mean rank of each test and its reference, from 0, the least damaged, to 1."""
    return _ranks(pairs, peers).mean(1)


def peer_ranks(scenes: Sequence[Damaged], peers: Sequence[str]) -> Values:
    """``(images, peers)`` ranks from 0, the least damaged, to 1."""
    return _ranks(((test, scene.reference) for scene in scenes for test in scene.tests), peers)


def jpeg_ladder(reference: Tensor) -> tuple[Tensor, list[float]]:
    """JPEGs from visibly lossy to nearly lossless, with their SSIMULACRA 2 scores."""
    tests = torch.stack([libjpeg(reference, quality, "4:4:4") for quality in (70, 86, 96)])
    return tests, [peer_score("SSIMULACRA2", test, reference, Viewing()) for test in tests]


def score_at(target: float, ladder: Sequence[float], scores: Tensor) -> float:
    """Our score at a SSIMULACRA 2 score, on a parabola through the ladder in log-log axes."""
    curve = np.polyfit(np.log(100 - np.array(ladder)), scores.detach().log().numpy(), 2)
    return float(np.exp(np.polyval(curve, np.log(100 - target))))
