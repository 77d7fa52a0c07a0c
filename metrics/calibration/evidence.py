"""The bodies of evidence that the default model is fitted to, each with its own residuals."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

import ptorch_ptf as ptf
from metrics.data import photographs
from metrics.holes import search
from metrics.people import common_sense, consensus, encoders, sampling, stimuli, text
from metrics.people.modern_codecs import modern_codecs
from metrics.people.rated import RatedSet
from metrics.round_trip import libjpeg
from ptorch_ptf.color import RGB_TO_YCBCR
from ptorch_ptf.fitting.ranks import rank_residuals
from ptorch_ptf.fitting.samples import Case, ScoreName

Scores = Mapping[ScoreName, Tensor]
"""The log of each score, for each case of one body of evidence."""

DECIBELS = 20 / math.log(10)
# A study's own gain is mostly free. The rest keeps the overall sensitivity to colour in place.
_FREE_GAIN = 0.8
_EXCESS_GAIN = 3.0  # The factor on what a colour study's gain has beyond its limit.
_LADDER = ((20, "4:2:0"), (50, "4:2:0"), (75, "4:2:0"), (90, "4:2:0"), (90, "4:4:4"), (96, "4:4:4"))
_EXTREMES = ((10, "4:2:0"), (95, "4:4:4"))
_TARGETS = (1.0, 2.5)
_DISTANCES = (25, 40, 60)  # In pixels per degree.
_SAME = math.log(1.3)  # Scores within this ratio count as the same.
_UNSEEN = 0.3  # This many JND are added first, because the ratio of two far below 1 matters little.
# Two copies' log distortions should differ by this share of the judges' margin, give or take.
_MARGIN_SHARE, _SOFTNESS = 0.3, 0.05
# Casts of so many hues, of this length in RGB, should reach this peak.
_CASTS, _CAST_LENGTH, _CAST_PEAK = 24, 12 / 255, 2.0
_TEXTS, _MARGIN = 30, 1.15  # So many changes of each kind should pass their limit by this factor.


class Evidence(NamedTuple):
    """Some pairs of images, and how far a model's scores of them are from what is known.

    Attributes:
        name: Names its weight in the config.
        scores: Those that the residuals need.
        cases: Makes the pairs.
        residuals: From the scores and the scenes that are held out, to terms whose squares add
            up to the cost.
    """

    name: str
    scores: tuple[ScoreName, ...]
    cases: Callable[[], Iterator[Case]]
    residuals: Callable[[Scores, Collection[str]], Tensor]


def _mean_square(errors: Tensor) -> Tensor:
    """Scale errors so that their squares add up to their mean square."""
    return errors / math.sqrt(len(errors))


def _rated_cases(rated: RatedSet) -> Iterator[Case]:
    read = lru_cache(maxsize=32)(ptf.read_image)
    return (Case(ptf.read_image(r.test), read(r.reference), rated.viewing) for r in rated.ratings)


def name_for(ranks: str, score: ScoreName) -> str:
    """What a config calls a set's ranks as evidence for one score."""
    return ranks if score == "distortion" else f"{ranks}_{score}"


def ratings(
    rated: RatedSet, kind_weights: Mapping[str, float], score: ScoreName = "distortion"
) -> Evidence:
    """The order of a whole set, and at a lower weight the order within each kind of damage."""
    kinds, scenes, people = (
        np.array([getattr(rating, field) for rating in rated.ratings])
        for field in ("kind", "scene", "score")
    )

    def residuals(scores: Scores, held_out: Collection[str]) -> Tensor:
        seen = ~np.isin(scenes, list(held_out))
        parts = [(seen, 1.0)]
        for kind in np.unique(kinds):
            parts.append((seen & (kinds == kind), kind_weights.get(kind, kind_weights["any"])))
        found = scores[score]
        return torch.cat(
            [rank_residuals(found[torch.tensor(i)], people[i]) * w**0.5 for i, w in parts]
        )

    return Evidence(name_for(rated.name, score), (score,), partial(_rated_cases, rated), residuals)


def thresholds(
    name: str, shown: list[stimuli.Stimulus], *, free_gains: bool = False, most_gain: float = 0.0
) -> Evidence:
    """At people's threshold the peak should be 1. The residuals are in dB.

    With a ``most_gain``, each colour study's mean error beyond so many dB is a further residual.
    """
    studies = np.array([stimulus.study for stimulus in shown])
    members = torch.from_numpy(studies[:, None] == np.unique(studies)).float()
    has_colour = members[[not stimulus.is_achromatic for stimulus in shown]].any(0)

    def cases() -> Iterator[Case]:
        return (Case(s.image(1)[0], s.image(0)[0], s.viewing) for s in shown)

    def residuals(scores: Scores, _: Collection[str]) -> Tensor:
        errors = DECIBELS * scores["peak"]
        gains = errors @ members / members.sum(0)
        if free_gains:
            errors = errors - _FREE_GAIN * members @ gains
        if not most_gain:
            return _mean_square(errors)
        excess = gains - gains.clamp(-most_gain, most_gain)
        return torch.cat([_mean_square(errors), _EXCESS_GAIN * excess[has_colour]])

    return Evidence(name, ("peak",), cases, residuals)


def encoder_study(data: Path, name: str, names: tuple[ScoreName, ...]) -> Evidence:
    """Each of these scores should put the JPEG settings on one curve of people's Elo ratings."""
    settings = encoders.settings(data)

    def cases() -> Iterator[Case]:
        for image in photographs(data, encoders.SCENES):
            yield from (Case(each.coded(image), image, ptf.Viewing()) for each in settings)

    def residuals(scores: Scores, _: Collection[str]) -> Tensor:
        means = (values.view(-1, len(settings)).mean(0) for values in scores.values())
        return torch.cat([_mean_square(encoders.off_parabola(mean, settings)) for mean in means])

    return Evidence(name, names, cases, residuals)


def _as_released(
    name: str,
    names: tuple[ScoreName, ...],
    ladder: Sequence[tuple[int, str]],
    data: Path,
    anchor: str,
) -> Evidence:
    """On JPEGs of each quality, these scores should be a released model's on average."""

    def cases() -> Iterator[Case]:
        for image in photographs(data, "cid22", slice(2, None, 6)):
            for quality, chroma in ladder:
                yield Case(libjpeg(image, quality, chroma), image, ptf.Viewing())

    def residuals(scores: Scores, _: Collection[str]) -> Tensor:
        ratios = (found - wanted[key] for key, found in scores.items())
        return torch.cat([_mean_square(each.view(-1, len(ladder)).mean(0)) for each in ratios])

    results = [ptf.compare(case.test, case.reference, model=anchor) for case in cases()]
    wanted = {key: torch.cat([getattr(each, key) for each in results]).log() for key in names}
    return Evidence(name, names, cases, residuals)


released_scale = partial(_as_released, "scale", ("distortion", "peak"), _LADDER)
released_extremes = partial(_as_released, "extremes", ("peak",), _EXTREMES)


def released_targets(data: Path, anchor: str) -> Evidence:
    """The JPEGs that our encoder writes for a released model's target should have that peak."""

    def cases() -> Iterator[Case]:
        for image in photographs(data, "cid22", slice(7, None, 10)):
            for target in _TARGETS:
                coded = ptf.decode(ptf.encode(image, target=target, model=anchor))
                yield Case(coded, image, ptf.Viewing())

    def residuals(scores: Scores, _: Collection[str]) -> Tensor:
        means = scores["peak"].view(-1, len(_TARGETS)).mean(0)
        return _mean_square(means - torch.tensor(_TARGETS).log())

    return Evidence("targets", ("peak",), cases, residuals)


def codecs_order(data: Path, teachers: list[str], score: ScoreName) -> Evidence:
    """At each of three distances, modern codecs' files should be in the order of the peers."""
    rated = modern_codecs(data, teachers)
    scenes = np.unique([rating.scene for rating in rated.ratings], return_inverse=True)[1]
    ppds, wanted = (
        np.take(_DISTANCES, scenes, mode="wrap"),
        np.array([r.score for r in rated.ratings]),
    )

    def cases() -> Iterator[Case]:
        for case, ppd in zip(_rated_cases(rated), ppds, strict=True):
            yield case._replace(viewing=ptf.Viewing(ppd=float(ppd)))

    def residuals(scores: Scores, _: Collection[str]) -> Tensor:
        groups = (ppds == ppd for ppd in _DISTANCES)
        parts = [rank_residuals(scores[score][torch.tensor(i)], wanted[i]) for i in groups]
        return torch.cat(parts) / math.sqrt(len(parts))

    return Evidence(name_for("modern_codecs", score), (score,), cases, residuals)


def any_sampling() -> Evidence:
    """Repeating each pixel and stepping back should hardly change a score."""
    shown = sampling.resampled(ptf.Viewing().ppd, seed=0)

    def residuals(scores: Scores, _: Collection[str]) -> Tensor:
        logs = (torch.cat([*scores.values()]).exp() + _UNSEEN).log().view(-1, len(sampling.REPEATS))
        ratios = (logs[:, 1:] - logs[:, :1]).flatten()
        return _mean_square(ratios - ratios.clamp(-_SAME, _SAME))

    return Evidence(
        "sampling", ("distortion", "peak"), lambda: (Case(*each[1:]) for each in shown), residuals
    )


def changed_text() -> Evidence:
    """A changed character should be visible. This is a model-labelled limit."""

    def cases() -> Iterator[Case]:
        return (Case(test, page, ptf.Viewing()) for _, test, page in text.changes(_TEXTS, seed=0))

    def residuals(scores: Scores, _: Collection[str]) -> Tensor:
        return _mean_square((scores["peak"] - math.log(_MARGIN * text.VISIBLE)).clamp_max(0))

    return Evidence("text", ("peak",), cases, residuals)


def colour_casts(data: Path) -> Evidence:
    """A cast of a few CIELAB units should be visible. This is a model-labelled limit."""

    def cases() -> Iterator[Case]:
        angles = torch.arange(_CASTS) * (2 * math.pi / _CASTS)
        to_rgb = torch.tensor(RGB_TO_YCBCR).inverse()
        for image, angle in zip(consensus.crops(data, slice(_CASTS)), angles, strict=True):
            cast = to_rgb[:, 1:] @ torch.stack([angle.cos(), angle.sin()])
            cast = cast * (_CAST_LENGTH / cast.norm())
            yield Case((image + cast[:, None, None]).clamp(0, 1), image, ptf.Viewing())

    def residuals(scores: Scores, _: Collection[str]) -> Tensor:
        return _mean_square((scores["peak"] - math.log(_CAST_PEAK)).clamp_max(0))

    return Evidence("casts", ("peak",), cases, residuals)


def peers_order(data: Path, teachers: list[str]) -> Evidence:
    """Kinds of damage that no rated set holds should be in about the order of the peers' ranks."""
    scenes = [consensus.damage(crop) for crop in consensus.crops(data, consensus.FOR_FITTING)]
    wanted = consensus.peer_ranks(scenes, teachers).mean(1)

    def cases() -> Iterator[Case]:
        return (Case(t, scene.reference, ptf.Viewing()) for scene in scenes for t in scene.tests)

    return Evidence(
        "peers",
        ("distortion",),
        cases,
        lambda found, _: rank_residuals(found["distortion"], wanted),
    )


def expectations(data: Path) -> Evidence:
    """Scores should stay within the model-labelled limits of common sense."""
    expected = common_sense.expectations(photographs(data, "cid22", slice(1, None, 5)))
    counts = [sum(other.kind == each.kind for other in expected) for each in expected]
    weights = torch.tensor(counts).rsqrt()
    low, high = torch.tensor([(each.least, each.most) for each in expected]).log().T
    of_peak = torch.tensor([each.score == "peak" for each in expected])

    def residuals(scores: Scores, _: Collection[str]) -> Tensor:
        found = torch.where(of_peak, scores["peak"], scores["distortion"])
        return weights * (found - found.clamp(low, high))

    return Evidence(
        "common_sense",
        ("distortion", "peak"),
        lambda: (Case(each.test, each.reference, ptf.Viewing()) for each in expected),
        residuals,
    )


def hole_residuals(order: search.Order, logs: Tensor) -> Tensor:
    """Residuals whose squares add up to the mean of a smooth hinge loss on the pairs' order."""
    shortfall = _MARGIN_SHARE * order.margin - (logs[order.worse] - logs[order.better])
    return _mean_square((F.softplus(shortfall, 1 / _SOFTNESS) + 1e-6).sqrt())


def holes(copies: Sequence[search.Copy], order: search.Order) -> Evidence:
    """The copies of each scene should be in the model-labelled order that both judges give."""
    return Evidence(
        "holes",
        ("distortion",),
        lambda: (Case(each.test, each.reference, ptf.Viewing()) for each in copies),
        lambda scores, _: hole_residuals(order, scores["distortion"]),
    )
