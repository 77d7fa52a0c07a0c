"""The search for the constant rate factor at which a clip meets its limits."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

from ptorch_ptf._core.isolation import Crashed, isolated_items
from ptorch_ptf.codecs.comparator import Limits
from ptorch_ptf.codecs.root_finder import RootFinder
from ptorch_ptf.codecs.video.encoders import ENCODERS
from ptorch_ptf.codecs.video.transcoding import Encoding, transcode
from ptorch_ptf.io.video.selection import Selection
from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.scoring.pipeline import Progress, Scorer
from ptorch_ptf.scoring.rows import Row

_TOLERANCE = 0.05  # A finished file is within this share of its limit, or it has a warning.
_AIM, _CLOSE = 0.985, 0.03  # The search aims just below a limit, and ends within this share of it.
_SLOPE, _CRF_RANGE = 0.075, (1.0, 51.0)  # The slope is that of a log score against the factor.
_TRIALS = 8
# A longer clip is searched on so many samples of so many seconds each.
_LONG, _SAMPLES, _SAMPLE_LENGTH = 20.0, 10, 0.8
_SAMPLE_LEAD = 0.2  # The seconds before a sample, which take its key frame and are not scored.
_TRUSTED = 0.2  # From samples whose log score is off by less, the slope leads to the factor.


class Step(NamedTuple):
    """What is being done to a clip, and the share of it that is done."""

    name: str
    activity: str
    share: float


class Trial(NamedTuple):
    """An encoding's factor, its scores, the log of their share of the limits, and its losses."""

    crf: float
    row: Row
    excess: float
    notes: list[str]

    @property
    def is_close(self) -> bool:
        """Whether it is within the tolerance of its limit, on either side."""
        return abs(math.expm1(self.excess)) <= _TOLERANCE


def _excess(row: Row, limits: Limits) -> float:
    """The log of the higher of the two scores' shares of their limits."""
    pairs = zip((row.peak, row.distortion), limits, strict=True)
    return math.log(max(1e-3, *((score or 0) / limit for score, limit in pairs if limit)))


def _samples(duration: float) -> Selection:
    """They lie evenly, and the first begins with the clip, because that is where time starts."""
    every = (duration - 2 * _SAMPLE_LENGTH) / (_SAMPLES - 0.5)
    stop = _SAMPLE_LEAD + (_SAMPLES - 1) * every + _SAMPLE_LENGTH
    return Selection(_SAMPLE_LEAD, stop, every, _SAMPLE_LENGTH, _SAMPLE_LEAD)


class CrfSearch:
    """Encodes one clip, which ``source`` holds and messages call ``name``, until it fits.

    Attributes:
        encodings: Their number so far, of samples or of the whole.
    """

    def __init__(
        self, name: str, source: str, job: Encoding, duration: float, limits: Limits, scorer: Scorer
    ) -> None:
        self._name, self._source, self._job, self._duration = name, source, job, duration
        self._limits, self._scorer, self.encodings = limits, scorer, 0
        level = limits.level / Limits(distortion=1).level
        start = ENCODERS[job.codec].usual_crf + math.log(level) / _SLOPE
        self._finder = RootFinder(start, _SLOPE, _CRF_RANGE)

    def _try(
        self, crf: float, samples: Selection | None, workers: int
    ) -> Generator[Step, None, Trial]:
        """Encode, and score what was written."""
        notes, what = [], "samples" if samples else "the clip"
        self.encodings += 1
        try:
            for event in isolated_items(transcode, self._job._replace(crf=crf, samples=samples)):
                if isinstance(event, str):
                    notes.append(event)
                else:
                    yield Step(
                        self._name, f"encoding {what} at CRF {crf:.1f}", event / self._duration
                    )
        except (Crashed, ValueError) as error:
            raise ValueError(f"Cannot compress {self._name}: {str(error).rstrip('.')}.") from error
        conditions = self._scorer.conditions._replace(selection=samples or Selection())
        scorer = replace(self._scorer, conditions=conditions)
        for found in scorer.events([Pair(self._source, self._job.output)], workers):
            if isinstance(found, Progress):
                yield Step(self._name, f"scoring {what}", found.done / (found.total or math.inf))
            elif (row := found.row).error:
                raise ValueError(f"Cannot check the encode of {self._name}. {row.error}")
        return Trial(crf, row, _excess(row, self._limits), notes)

    def _on_the_whole(self, workers: int) -> Generator[Step, None, Trial]:
        trials = []
        for _ in range(_TRIALS):
            trials.append(last := (yield from self._try(self._finder.x, None, workers)))
            if -_CLOSE <= last.excess <= 0 or not self._finder.step(last.excess - math.log(_AIM)):
                break
        # One within the tolerance is best, and among those one that keeps the limits.
        best = min(trials, key=lambda each: (not each.is_close, each.excess > 0, abs(each.excess)))
        return best if best is last else (yield from self._try(best.crf, None, workers))

    def _on_samples(self, workers: int) -> Generator[Step, None, Trial]:
        for _ in range(_TRIALS):
            last = yield from self._try(self._finder.x, _samples(self._duration), workers)
            miss = last.excess - math.log(_AIM)
            if abs(miss) < _TRUSTED or not self._finder.step(miss):
                break
        finest, coarsest = _CRF_RANGE
        crf = min(max(last.crf - miss / _SLOPE, finest), coarsest)
        return (yield from self._try(crf, None, workers))

    def run(self, workers: int) -> Generator[Step, None, Trial]:
        """Leave the best encoding in the job's output. If it misses, its notes say why."""
        is_long = self._duration > _LONG
        trial = yield from (self._on_samples if is_long else self._on_the_whole)(workers)
        if trial.is_close:
            return trial
        side, end = ("above", "finest") if trial.excess > 0 else ("below", "coarsest")
        if trial.crf in _CRF_RANGE:
            why = f"CRF {trial.crf:g} is the encoder's {end} setting"
        elif is_long:
            why = "the samples on which the CRF was chosen differ from the whole clip"
        else:
            why = "no CRF that was tried came closer"
        miss = f"It is {abs(math.expm1(trial.excess)):.0%} {side} a {self._limits}, because {why}."
        return trial._replace(notes=[*trial.notes, miss])
