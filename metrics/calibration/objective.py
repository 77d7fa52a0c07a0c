"""All the data that the default model is fitted to, and how far a candidate is from it."""

from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from statistics import median
from typing import NamedTuple

import torch
from scipy.stats import rankdata
from torch import Tensor

from metrics import consensus, stimuli
from metrics.calibration.config import Config
from metrics.calibration.measured import Candidate, FlatStimuli, Measured
from metrics.rated import RatedSet, Rating, public_sets
from ptorch_ptf import Viewing, read_image


class _Scene(NamedTuple):
    """One reference's rated tests, with the index of each one's set."""

    measured: Measured
    ratings: list[Rating]
    sets: list[int]


def disorder(scores: Tensor, wanted: Tensor) -> Tensor:
    """One minus a differentiable stand-in for Spearman's correlation, in hundredths."""
    scores = scores.log()
    ranks = ((scores[:, None] - scores) / (0.15 * scores.std())).sigmoid().sum(1)
    wanted = torch.from_numpy(rankdata(wanted)).float()
    return 100 * (1 - torch.corrcoef(torch.stack([ranks, wanted]))[0, 1])


def _scenes(sets: list[RatedSet]) -> list[_Scene]:
    by_reference: dict[tuple[Path, Viewing], list[tuple[Rating, int]]] = defaultdict(list)
    for index, rated in enumerate(sets):
        for rating in rated.ratings:
            by_reference[rating.reference, rated.viewing].append((rating, index))
    scenes = []
    for (reference, viewing), pairs in by_reference.items():
        tests = torch.stack([read_image(rating.test) for rating, _ in pairs])
        measured = Measured.of(tests, read_image(reference)[None], viewing)
        scenes.append(_Scene(measured, [rating for rating, _ in pairs], [i for _, i in pairs]))
    return scenes


def _masked(curve: list[stimuli.Stimulus]) -> Measured:
    tests, references = (torch.cat([s.image(strength) for s in curve]) for strength in (1, 0))
    return Measured.of(tests, references, curve[0].viewing)


class Objective:
    """Thresholds, ratings and the peers' consensus, each measured once."""

    def __init__(self, config: Config, data: Path) -> None:
        self._weights, beta = config.weights, config.start["beta"]
        self._flat = {
            "modelfest": FlatStimuli(stimuli.modelfest(data), beta),
            "castlecsf": FlatStimuli(stimuli.castle_csf(data), beta),
        }
        self._curves = [_masked(stimuli.masked(data, name)) for name in ("grating", "noise")]
        self.sets = public_sets(data)
        self._scenes = _scenes(self.sets)
        self._damaged, self._ladders = [], []
        damaged = [consensus.damage(crop) for crop in consensus.crops(data, consensus.FOR_FITTING)]
        self._consensus = torch.from_numpy(consensus.peer_ranks(damaged, config.teachers).mean(1))
        for reference, tests, _ in damaged:
            self._damaged.append(Measured.of(tests, reference[None], Viewing()))
            tests, scores = consensus.jpeg_ladder(reference)
            self._ladders.append((Measured.of(tests, reference[None], Viewing()), scores))

    def threshold_residuals(self, candidate: Candidate) -> Tensor:
        """Errors in dB, scaled so that their squares add up to the weighted mean squares."""
        peaks = [(self._weights[name], flat.peak(candidate)) for name, flat in self._flat.items()]
        peaks += [(self._weights["masking"], curve.peak(candidate)) for curve in self._curves]
        return torch.cat(
            [20 * peak.log10() * (weight / len(peak)) ** 0.5 for weight, peak in peaks]
        )

    def rated(
        self, candidate: Candidate, scenes: Collection[str]
    ) -> tuple[Tensor, list[Rating], Tensor]:
        """The distortions of these scenes' images, their ratings, and the index of their sets."""
        chosen = [scene for scene in self._scenes if scene.ratings[0].scene in scenes]
        return (
            torch.cat([scene.measured.distortion(candidate) for scene in chosen]),
            [rating for scene in chosen for rating in scene.ratings],
            torch.tensor([index for scene in chosen for index in scene.sets]),
        )

    def ranking_cost(self, candidate: Candidate, scenes: Collection[str]) -> Tensor:
        """How badly these scenes' ratings, and the peers' consensus, are ordered."""
        scores, ratings, sets = self.rated(candidate, scenes)
        wanted = torch.tensor([rating.score for rating in ratings])
        terms = [(self._weights["ratings"], sets == index) for index in range(len(self.sets))]
        terms.append((self._weights["cross_codec"], sets > 0))  # Toyama's halves share a scale.
        others = torch.cat([measured.distortion(candidate) for measured in self._damaged])
        cost = self._weights["consensus"] * disorder(others, self._consensus)
        for weight, chosen in terms:
            cost = cost + weight * disorder(scores[chosen], wanted[chosen])
        return cost

    def one_jnd(self, candidate: Candidate) -> float:
        """The median distortion of JPEGs that people would put at one JND."""
        return median(
            consensus.reading_at(consensus.ONE_JND, scores, measured.distortion(candidate))
            for measured, scores in self._ladders
        )

    def lossless_peak(self, candidate: Candidate) -> float:
        """The median peak of JPEGs that are just visually lossless."""
        return median(
            consensus.reading_at(consensus.LOSSLESS, scores, measured.peak(candidate))
            for measured, scores in self._ladders
        )
