"""Rate control: encode, decode, measure the visibility, and adjust the step scale."""

import math
from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor

from ptorch_ptf.codecs.coder import Candidate, Coder
from ptorch_ptf.codecs.comparator import Limits, Visibility
from ptorch_ptf.codecs.root_finder import RootFinder
from ptorch_ptf.codecs.weights import Emphasis
from ptorch_ptf.io.picture import Picture

_ROUNDS = 14
# Another choice is pursued if its first file, scaled by its peak, promises this share of the bytes.
_PROMISE = 0.97
_ROOM = 0.75  # So it is, whatever its size, if its peak is below this share of the target.
# If a file of this share of the bytes nearly met the target, a close peak does not end the search.
_PLATEAU = 0.75
# An erratic coder tries so many coarser settings, at this step of the log peak.
_FURTHER_CANDIDATES, _FURTHER_STEP = 10, 0.06
# If its search took fewer candidates than this, it stops at a peak of this many times the target.
_ERRATIC_CANDIDATES, _CLEAR_MISS = 4, 1.15
_RIVALRY = 1.1  # So does another choice whose last file is at most so many times the best.
_SIZE_TOLERANCE = 0.01  # A size within this fraction below the limit ends the search.
_MARGIN = 1 - 1e-4  # This leaves room for another machine's rounding in the model.
# After the first candidate, the error weights rise wherever the visibility map exceeds this
# quantile, by this power of the excess. A lower quantile saves a few bytes at the same peak, but
# loses as much by other metrics.
_EMPHASIS_POWER, _EMPHASIS_QUANTILE = 3.0, 0.8


class Encoded(NamedTuple):
    """A finished file, its peak in JND, the search's encodings, and its distortion if limited."""

    data: bytes
    peak: float
    candidates: int = 0
    distortion: float | None = None


class OutOfReach(ValueError):
    """No file of this codec meets the target or the size.

    Attributes:
        best: The file with the lowest peak, if it is a peak target that was missed.
    """

    def __init__(self, message: str, best: Encoded | None = None) -> None:
        super().__init__(message)
        self.best = best


Measure = Callable[[Tensor | Picture], Visibility]


class _Found(NamedTuple):
    """A measured candidate, without its pixels. Here ``peak`` is the maximum of the grid."""

    size: int
    peak: float
    finish: Callable[[], bytes]
    scores: tuple[float, float | None]  # The true peak, and the distortion.
    step_scale: float = 0.0  # It is 0 for a lossless file.


class Search:
    """Finds one image's file.

    Args:
        new_coder: Makes the image's coder.
        measure: Gives the visibility map of a candidate's decoding.
        tagged: Adds the profile and the metadata to a file, if the coder leaves them out.
    """

    def __init__(
        self,
        new_coder: Callable[[], Coder],
        measure: Measure,
        tagged: Callable[[bytes], bytes] = bytes,
    ) -> None:
        self._new_coder, self._measure, self._tagged = new_coder, measure, tagged
        self._coder = new_coder()
        self._found: list[_Found] = []
        self._candidates = 0

    def _record(self, candidate: Candidate, step_scale: float = 0.0) -> Visibility:
        data, decoded, repack = candidate
        visibility, tagged = self._measure(decoded), self._tagged

        def finish() -> bytes:
            return tagged(data if repack is None else repack())

        level, scores = float(visibility.grid.max()), (visibility.peak, visibility.distortion)
        self._found.append(_Found(len(data), level, finish, scores, step_scale))
        self._candidates += 1
        return visibility

    def _forget_the_beaten(self, limit: float) -> None:
        """Free the earlier candidates that cannot be the result, because they hold their levels."""
        *earlier, last = self._found
        best = min(self._found, key=lambda found: (max(found.peak, limit), found.size))
        self._found = [*(found for found in earlier if found is best), last]

    def _finished(self, found: _Found) -> Encoded:
        return Encoded(found.finish(), found.scores[0], self._candidates, found.scores[1])

    def _emphasise(self, emphasis: Emphasis, visibility: Visibility) -> float:
        """Raise the weights where the map is high. Returns the expected fall of the log peak."""
        grid, peak = visibility.grid[0, 0], self._found[-1].peak
        sample = grid.flatten()[:: 1 + grid.numel() // 2**16]
        level = float(sample.kthvalue(math.ceil(_EMPHASIS_QUANTILE * len(sample)))[0])
        level = max(level, peak / 2)
        emphasis.add((grid / level).clamp_min(1) ** _EMPHASIS_POWER, visibility.stride)
        return self._coder.scale.relief * math.log(peak / level)

    def _run(self, start: float, assess: Callable[[_Found], float | None]) -> None:
        """Search for the step scale at which ``assess`` is zero, beginning at ``start``.

        Its value is positive if a file is too coarse and negative if it is too fine, or None if
        the file is close enough.
        """
        coder, (finest, coarsest) = self._coder, map(math.log, self._coder.scale.bounds)
        finder = RootFinder(
            math.log(start), coder.scale.slope, (finest, coarsest), coder.scale.spacing
        )
        for iteration in range(_ROUNDS):
            visibility = self._record(coder.attempt(math.exp(finder.x)), math.exp(finder.x))
            excess = assess(self._found[-1])
            if coder.emphasis is not None and iteration == 0 and self._found[-1].peak > 0:
                finder.step((excess or 0.0) - self._emphasise(coder.emphasis, visibility))
                finder.reset()
            elif excess is None or not finder.step(excess):
                return

    def _try_lossless(self, target: float, size: float) -> _Found | None:
        """Try each of the coder's series until a file meets the target. Returns the last file."""
        found = None
        for series in self._coder.lossless(target, size):
            for candidate in series:
                self._record(candidate)
                if (found := self._found[-1]).peak <= target:
                    break
        return found

    def _smallest(self, limit: float) -> _Found | None:
        met = (found for found in self._found if found.peak <= limit)
        return min(met, key=lambda found: found.size, default=None)

    def _approach(self, start: float, target: float, rival: float = math.inf) -> None:
        """Search for the target, for as long as a file smaller than ``rival`` bytes is in sight."""
        limit, tolerance, first = (
            target * _MARGIN,
            self._coder.scale.tolerance,
            self._candidates + 1,
        )
        near_misses: list[int] = []

        def assess(found: _Found) -> float | None:
            self._forget_the_beaten(limit)
            if limit < found.peak < target * (1 + tolerance):
                near_misses.append(found.size)
            elif found.peak <= limit and any(n < _PLATEAU * found.size for n in near_misses):
                return math.log(max(found.peak / limit, 1e-3))
            is_steady = self._coder.emphasis is None and not self._coder.is_erratic(rival)
            if self._candidates == first and is_steady:
                is_hopeless = found.size * found.peak / target > _PROMISE * rival
                is_hopeless &= found.peak > _ROOM * target
            else:
                is_hopeless = found.peak > limit and found.size >= rival
            if is_hopeless or target * (1 - tolerance) <= found.peak <= limit:
                return None
            return math.log(max(found.peak / target, 1e-3) / (1 - tolerance / 2))

        self._run(start, assess)
        best = self._smallest(limit)
        is_long = self._candidates - first + 1 >= _ERRATIC_CANDIDATES
        is_rival = best and min(best.size, self._found[-1].size / _RIVALRY) < rival
        if best and is_rival and self._coder.is_erratic(best.size):
            self._try_coarser(best.step_scale, math.inf if is_long else _CLEAR_MISS * target)

    def _try_coarser(self, start: float, highest_peak: float) -> None:
        """Try some settings beyond ``start``, until one has a higher peak than this."""
        scale = self._coder.scale
        for step in range(1, _FURTHER_CANDIDATES + 1):
            step_scale = start * math.exp(step * _FURTHER_STEP / scale.slope)
            if step_scale > scale.bounds[1]:
                return
            self._record(self._coder.attempt(step_scale), step_scale)
            if self._found[-1].peak > highest_peak:
                return

    def _at_the_bound(self, index: int) -> _Found:
        """The finest or the coarsest file. A new coder makes it, so every search gets the same."""
        self._coder = self._new_coder()
        self._record(self._coder.attempt(self._coder.scale.bounds[index]))
        return self._found[-1]

    def once(self, step_scale: float) -> Encoded:
        """Encode at one step scale."""
        self._record(self._coder.attempt(step_scale))
        return self._finished(self._found[-1])

    def to_limits(self, limits: Limits) -> Encoded:
        """Return the smallest file found that keeps the limits for which it is measured."""
        target = limits.level
        limit = target * _MARGIN
        self._approach(self._coder.plan(target), target)
        so_far = self._smallest(limit) or self._found[-1]
        for start in self._coder.alternatives(target, so_far.step_scale, so_far.size):
            best = self._smallest(limit)
            self._approach(start, target, best.size if best else math.inf)
        lossy = self._smallest(limit)
        lossless = self._try_lossless(limit, lossy.size if lossy else math.inf)
        # The advice rests on a file that any search which fails will try too.
        certain = lossy or lossless or self._at_the_bound(0)
        if best := self._smallest(limit):
            return self._finished(best)
        limited = (score or 0 for score, own in zip(certain.scores, limits, strict=True) if own)
        reachable = (f"{math.ceil(100 * each / _MARGIN) / 100:.2f}" for each in limited)
        raise OutOfReach(
            f"A {limits} is out of reach: the finest setting gives {' and '.join(reachable)}. "
            "Raise the target to that, or keep the image in a lossless format.",
            self._finished(min(self._found, key=lambda found: (found.peak, found.size))),
        )

    def to_size(self, max_bytes: int, area: int) -> Encoded:
        """Return the file with the lowest peak found that has at most ``max_bytes``."""
        files: list[Encoded] = []

        def assess(found: _Found) -> float | None:
            files.append(self._finished(found))
            size = len(files[-1].data)
            if size <= max_bytes and (size >= max_bytes * (1 - _SIZE_TOLERANCE) or not found.peak):
                return None
            return math.log(max_bytes * (1 - _SIZE_TOLERANCE / 2) / size)

        # A photograph at 2 bits a pixel has a peak of about 1.5.
        self._run(self._coder.plan(1.5 * (area / (4 * max_bytes)) ** 0.7), assess)
        if lossless := self._try_lossless(0, max_bytes):
            assess(self._smallest(lossless.peak) or lossless)
        if all(len(file.data) > max_bytes for file in files):
            assess(self._at_the_bound(1))
        fitting = [file for file in files if len(file.data) <= max_bytes]
        if not fitting:
            raise OutOfReach(
                f"A size of {max_bytes} bytes is out of reach: the coarsest setting takes "
                f"{len(files[-1].data)}. Allow that many, or scale the image down."
            )
        return min(fitting, key=lambda file: (file.peak, len(file.data)))
