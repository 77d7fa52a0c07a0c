"""Each codec's mean curve, and its BD-rates against the first codec's."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ptorch_ptf.bjontegaard import Values, bd_rate
from ptorch_ptf.scoring.bitstreams import has_true_rate
from ptorch_ptf.scoring.curves.names import Name
from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.scoring.rows import Row

_NUMBERS = "bpp", "kbps", "distortion", "peak", "psnr"
_RESAMPLINGS = 1000
CONFIDENCE = 95  # In per cent.
NO_RATE = (
    "its files are lossless copies, whose sizes are no bit rates. Put each bitstream beside its "
    "copy under the same name, or give its bytes in a CSV of pairs."
)


class Curve(NamedTuple):
    """A codec's points, in the order of their rates.

    Attributes:
        settings: The points' names.
        values: Each rate's and each score's ``(references, points)`` values, by its name.
    """

    settings: list[str]
    values: dict[str, Values]

    def mean(self, name: str) -> list[float]:
        """A rate or a score at each point, averaged over the references."""
        return self.values[name].mean(0).tolist()


class Saving(NamedTuple):
    """A BD-rate in per cent, or the reason why there is none.

    Attributes:
        value: That between the mean curves.
        interval: Its bootstrap interval over the references, if there are several.
        of_references: Each reference's own, or None.
        problem: Full sentences.
    """

    value: float | None
    interval: tuple[float, float] | None = None
    of_references: Sequence[float | None] = ()
    problem: str = ""

    @property
    def mean_of_references(self) -> float | None:
        """The JVET averages the BD-rates of its sequences so."""
        known = [each for each in self.of_references if each is not None]
        return float(np.mean(known)) if known and len(known) == len(self.of_references) else None

    def __str__(self) -> str:
        if self.value is None:
            return "none"
        span = " ({:+.1f} to {:+.1f})".format(*self.interval) if self.interval else ""
        return f"{self.value:+.1f}%{span}"


_Points = list[tuple[str, dict[str, float]]]  # Each setting, with its rates and its scores.


def _curve(of_references: Sequence[_Points], names: Sequence[str], rate: str) -> Curve:
    """Points are matched by their settings or, if those differ between references, by rank."""
    is_named = len({frozenset(name for name, _ in each) for each in of_references}) == 1
    ordered = [
        sorted(each, key=lambda point: (point[0] if is_named else "", point[1][rate]))
        for each in of_references
    ]
    values = {
        name: np.array([[numbers[name] for _, numbers in each] for each in ordered], float)
        for name in names
    }
    order = values[rate].mean(0).argsort()
    settings = [ordered[0][at][0] if is_named else str(at + 1) for at in order]
    return Curve(settings, {name: each[:, order] for name, each in values.items()})


class Comparison:
    """The curves of a run, over the references that every point of every codec has.

    Attributes:
        names: Each pair's curve and point.
        curves: By the codecs' names, in the order in which they were given.
        references: Those that the curves are means over.
        rate: The name of the rate: ``kbps`` if all are clips, and else ``bpp``.
        scores: The names of the scores for which there are BD-rates.
        warnings: Full sentences on what was left out.
    """

    def __init__(
        self, pairs: Sequence[Pair], rows: Iterable[Row], names: Sequence[Name | None]
    ) -> None:
        self.names = names
        found: dict[str, dict[str, _Points]] = defaultdict(lambda: defaultdict(list))
        without_rate, further, has_stills = dict[str, None](), dict[str, None](), False
        for pair, row, name in zip(pairs, rows, self.names, strict=True):
            if name is None or row.error:
                continue
            if not has_true_rate(pair, row):
                without_rate[name.curve] = None
            numbers = {each: getattr(row, each) for each in _NUMBERS} | dict(row.metrics)
            found[name.curve][pair.reference].append((name.point, numbers))
            further, has_stills = further | dict.fromkeys(row.metrics), has_stills or not row.frames
        self.is_comparison = any(len(x) > 1 for each in found.values() for x in each.values())
        self.warnings = [f"{codec} has no curve: {NO_RATE}" for codec in without_rate]
        codecs = {codec: each for codec, each in found.items() if codec not in without_rate}
        self.references = self._complete(codecs.values())
        self.rate, self.scores = "bpp" if has_stills else "kbps", ["distortion", "psnr", *further]
        fields = list(dict.fromkeys(["bpp", self.rate, *self.scores, "peak"]))
        self.curves = {
            codec: _curve([each[reference] for reference in self.references], fields, self.rate)
            for codec, each in (codecs.items() if self.references else ())
        }

    def _complete(self, codecs: Iterable[dict[str, _Points]]) -> list[str]:
        counts, total = Counter[str](), 0
        for total, each in enumerate(codecs, 1):  # noqa: B007
            most = max(map(len, each.values()))
            counts.update({name: int(len(points) == most) for name, points in each.items()})
        complete = [name for name, count in counts.items() if count == total]
        if len(complete) < len(counts):
            self.warnings.append(
                f"The curves leave out {len(counts) - len(complete)} of {len(counts)} references, "
                "which some setting lacks."
            )
        return complete

    def _saving(self, codec: str, score: str) -> Saving:
        pair = self.curves[self.anchor], self.curves[codec]
        tables = [each.values[name] for each in pair for name in (self.rate, score)]

        def over(chosen: Sequence[int] | Values) -> float | None:
            with suppress(ValueError):
                return bd_rate(*(each[np.array(chosen)].mean(0) for each in tables))
            return None

        try:
            value = bd_rate(*(each.mean(0) for each in tables))
        except ValueError as error:
            return Saving(None, problem=str(error))
        count, interval = len(self.references), None
        if count > 1:
            draws = np.random.default_rng(0).integers(count, size=(_RESAMPLINGS, count))
            known = [each for each in map(over, draws.tolist()) if each is not None]
            low, high = np.percentile(known or [value], [50 - CONFIDENCE / 2, 50 + CONFIDENCE / 2])
            interval = float(low), float(high)
        return Saving(value, interval, [over([index]) for index in range(count)])

    @property
    def anchor(self) -> str:
        """The codec with which the others are compared."""
        return next(iter(self.curves), "")

    @cached_property
    def savings(self) -> dict[str, dict[str, Saving]]:
        """For each other codec and each score."""
        others = list(self.curves)[1:] if self.is_comparison else []
        return {
            codec: {each: self._saving(codec, each) for each in self.scores} for codec in others
        }

    @property
    def problems(self) -> list[str]:
        """Why each missing BD-rate is missing."""
        return [
            f"{codec} has no BD-rate under {score}: {saving.problem}"
            for codec, savings in self.savings.items()
            for score, saving in savings.items()
            if saving.problem
        ]
