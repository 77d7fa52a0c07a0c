"""Error bounds that still hold after the decoded pixels are rounded and clipped to 8 bits."""

from collections.abc import Callable, Iterable
from itertools import product

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf.codecs.embedded.tiles import Analysis, Marks, Synthesis, Window
from ptorch_ptf.codecs.embedded.trees import Bands, grouped
from ptorch_ptf.codecs.search import OutOfReach

FINEST = 1 / 64  # Errors this small vanish when the pixels are rounded.
_ROUNDING = 0.45  # Room for what rounding the pixels adds to a coefficient, at 0.29 RMS.
_SLACK = 2e-3  # This leaves room for another machine's floating-point rounding.
# Tightening all around a coefficient ends the rounds soon, but costs bits. So it waits
# until its place has failed _MAX_FAILURES times, or the pointwise rounds are over.
# Only the last rounds tighten the whole image, which is sure to work for one of 8 bits.
_MAX_FAILURES, _POINTWISE_ROUNDS, _LOCAL_ROUNDS, _ROUNDS = 4, 40, 50, 60
_REACH, _LATE_REACH = 1, 3  # How many neighbours are tightened on each side.
_CHUNK = 2**18  # Coefficients at a time, so that no temporary is as large as the image.

Quantizer = Callable[[Tensor, Tensor], Tensor]
"""Maps goals and limits to the values that the decoder arrives at."""


def _widened(marks: Marks, reach: int) -> Marks:
    """The marks, and every place within ``reach`` of one."""
    wide = np.zeros_like(marks)
    rows, columns = np.divmod(np.flatnonzero(marks), marks.shape[1])
    for down, across in product(range(-reach, reach + 1), repeat=2):
        wide[
            (rows + down).clip(0, len(marks) - 1), (columns + across).clip(0, marks.shape[1] - 1)
        ] = True
    return wide


def _near(marked: list[Marks], reach: int) -> list[Marks]:
    """The marked places of each depth, their neighbours, and the descendants and ancestors of all.

    Ancestors matter because clipping turns their smooth error into fine detail.
    """
    near = [_widened(marks, reach) for marks in marked]
    ancestors = [marks.copy() for marks in marked]
    # The base band and the coarsest details share a grid. Every later depth doubles it.
    scales = [(depth, min(depth, 2)) for depth in range(1, len(marked))]
    for depth, scale in scales:
        height, width = near[depth].shape
        near[depth] |= near[depth - 1].repeat(scale, 1).repeat(scale, 0)[:height, :width]
    for depth, scale in reversed(scales):
        rows, columns = np.divmod(np.flatnonzero(ancestors[depth]), ancestors[depth].shape[1])
        ancestors[depth - 1][rows // scale, columns // scale] = True
        near[depth - 1] |= _widened(ancestors[depth - 1], reach)
    return near


class Plan:
    """What to code, so that each decoded coefficient is within ``bound`` times its threshold.

    Rounding and clipping the decoded pixels changes their coefficients too. A coefficient that
    this pushes beyond its bound is offset to compensate, and coded more finely. If that keeps
    failing, its neighbourhood is coded more finely too, in the end until the pixels are exact.

    Attributes:
        goals: The value to code for each coefficient, at most ``largest`` in magnitude.
        limits: How near to its goal each must come.
    """

    def __init__(
        self, exact: Tensor, thresholds: Tensor, bound: float, bands: Bands, largest: float
    ) -> None:
        self._bound, self._largest, self._bands = bound, largest, bands
        self.goals, self.limits = exact.clone(), torch.empty_like(exact)
        for limits, part in zip(self.limits.split(_CHUNK), thresholds.split(_CHUNK), strict=True):
            allowed = self._allowed(part)
            limits.copy_((allowed - _ROUNDING).maximum(allowed / 2).clamp_min_(FINEST))
        self._exact, self._thresholds, self._goals, self._limits = (
            grouped(each, bands) for each in (exact, thresholds, self.goals, self.limits)
        )

    def _allowed(self, thresholds: Tensor) -> Tensor:
        allowed = thresholds.float() * self._bound
        return allowed - (allowed / 2).clamp_max_(_SLACK)

    def _marks(self, value: bool) -> list[Marks]:
        return [np.full(group.shape[3:], value) for group in self._exact]

    def _offset(
        self, decoded: Iterable[tuple[int, Window, Tensor]], quantize: Quantizer
    ) -> list[Marks]:
        """Offset the coefficients that fail, and mark their places."""
        failed = self._marks(False)
        groups = self._exact, self._thresholds, self._goals, self._limits
        for depth, window, coefficients in decoded:
            exact, thresholds, goals, limits = (window.of(g[depth]) for g in groups)
            errors = coefficients - exact
            over = (errors.abs() > self._allowed(thresholds)).nonzero(as_tuple=True)
            if len(over[0]):
                offset = quantize(goals[over], limits[over]) - errors[over]
                goals[over] = offset.clamp(-self._largest, self._largest)
                limits[over] = (limits[over] / 2).clamp_min(FINEST)
                failed[depth][window][over[-2].numpy(), over[-1].numpy()] = True
        return failed

    def _tighten(self, marked: list[Marks], factor: int) -> None:
        """Drop the offsets at the marked places, and divide the limits there."""
        for depth, marks in enumerate(marked):
            rows, columns = (torch.from_numpy(each) for each in marks.nonzero())
            goals, limits = self._goals[depth], self._limits[depth]
            for y, x in zip(rows.split(_CHUNK), columns.split(_CHUNK), strict=True):
                goals[..., y, x] = self._exact[depth][..., y, x]
                limits[..., y, x] = (limits[..., y, x] / factor).clamp_min(FINEST)

    def settle(self, quantize: Quantizer, shape: tuple[int, ...]) -> Tensor:
        """Adjust the goals and limits until every bound holds, and return the decoded pixels."""

        def values(depth: int, window: Window) -> Tensor:
            return quantize(window.of(self._goals[depth]), window.of(self._limits[depth]))

        levels = len(self._exact) - 1
        synthesis = Synthesis(shape, levels)
        analysis = Analysis(synthesis.pixels, levels)
        stale = self._marks(True)
        failures = [np.zeros(marks.shape, np.uint8) for marks in stale]
        for iteration in range(_ROUNDS):
            decoded = analysis.update(synthesis.update(values, stale), stale)
            failed = self._offset(decoded, quantize)
            if not any(marks.any() for marks in failed):
                return synthesis.pixels
            if iteration < _POINTWISE_ROUNDS:
                failures = [count + marks for count, marks in zip(failures, failed, strict=True)]
                persistent = [
                    m & (n > _MAX_FAILURES) for n, m in zip(failures, failed, strict=True)
                ]
                near, factor = _near(persistent, _REACH), 2
            elif iteration < _LOCAL_ROUNDS:
                near, factor = _near(failed, _LATE_REACH), 4
            else:
                near, factor = self._marks(True), 4
            self._tighten(near, factor)
            stale = [one | other for one, other in zip(failed, near, strict=True)]
        raise OutOfReach(
            f"A target of {self._bound:g} is out of reach: rounding this image to 8 bits "
            "is more than it allows. Raise the target, or keep the image in a lossless format."
        )
