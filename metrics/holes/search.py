"""Random scenes with their damaged copies, and the order on which both judges agree.

Two copies of a scene are an inversion if both judges call one worse, and the model does not.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from metrics.holes.adversarial import adversarial_damage
from metrics.holes.damage import patches, random_damage, with_bars
from metrics.holes.scenes import random_scene
from metrics.peers import distance, peer_score
from ptorch_ptf import Viewing, distortion
from ptorch_ptf.models import Model

JUDGES = ("SSIMULACRA2", "ColorVideoVDP")
BARS, HIDDEN, EXPOSED = "black bars", "optimised to score low", "optimised to score high"
_RANDOM_COPIES = 6
# Each judge's distance from a perfect score at 1 JND in JPEG AIC-3, as a unit for both.
_ONE_JND = (100 - 78.7, 10 - 9.68)
_NEGLIGIBLE = 0.1  # Added in that unit before the log, because ratios far below 1 matter little.


class Copy(NamedTuple):
    """A damaged ``(3, H, W)`` image, with the number and the kind of its scene."""

    scene: int
    scene_kind: str
    kind: str
    test: Tensor
    reference: Tensor

    @property
    def is_optimised(self) -> bool:
        """Whether it was optimised against a model."""
        return self.kind in (HIDDEN, EXPOSED)


def copies(
    photographs: Sequence[Tensor], scenes: int, *, seed: int, against: Model | str | None = None
) -> Iterator[Copy]:
    """Copies of so many random scenes. One repeats another between black bars.

    With a model to search ``against``, three more of each scene are optimised against it.
    """
    for scene in range(scenes):
        random = np.random.default_rng([seed, scene])
        scene_kind, image = random_scene(photographs, random)
        tests = [random_damage(image, random) for _ in range(_RANDOM_COPIES)]
        tests += patches(image, random)
        bars = 8 * int(random.integers(2, image.shape[1] // 24 + 1))
        found = [(BARS, with_bars(tests[0][1], bars), with_bars(image, bars))]
        found += [(kind, test, image) for kind, test in tests]
        if against is not None:
            for kind in (HIDDEN, HIDDEN, EXPOSED):
                test = adversarial_damage(image, against, random, hidden=kind == HIDDEN)
                found.append((kind, test, image))
        for kind, test, reference in found:
            if not torch.equal(test, reference):  # A blur leaves a plain colour as it is.
                yield Copy(scene, scene_kind, kind, test, reference)


def judged(copy: Copy) -> list[float]:
    """The log of each judge's distance from a perfect score."""
    scores = (peer_score(name, copy.test, copy.reference, Viewing()) for name in JUDGES)
    return [
        float(np.log(distance(name, score) / unit + _NEGLIGIBLE))
        for name, score, unit in zip(JUDGES, scores, _ONE_JND, strict=True)
    ]


class Order(NamedTuple):
    """The pairs of one scene's copies on which the judges agree, by the copies' indices.

    Attributes:
        worse: The copy that both call worse.
        better: The other one.
        margin: The lesser of the two judges' log ratios between them.
    """

    worse: Tensor
    better: Tensor
    margin: Tensor

    def inverted(self, scores: Tensor) -> Tensor:
        """Whether a model with these scores of the copies orders each pair the other way."""
        return scores[self.worse] <= scores[self.better]


def order_of(scenes: Sequence[int], judgements: Sequence[Sequence[float]]) -> Order:
    """From each copy's scene and the result of :func:`judged`."""
    numbers, logs = torch.tensor(scenes), torch.tensor(judgements)
    first, second = (numbers[:, None] == numbers).nonzero().T
    margins = (logs[first] - logs[second]).amin(1)
    return Order(first[margins > 0], second[margins > 0], margins[margins > 0])


def agreed_order(shown: Sequence[Copy]) -> Order:
    """Ask both judges about each copy."""
    return order_of([copy.scene for copy in shown], [judged(copy) for copy in shown])


def distortions(shown: Sequence[Copy], model: Model | str) -> Tensor:
    """A model's score of each copy."""
    return torch.cat([distortion(copy.test, copy.reference, model=model) for copy in shown])
