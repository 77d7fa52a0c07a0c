"""Predicting chroma from the planes before it, by a local regression on what is already decoded.

Across one edge or texture, the planes vary in nearly the same proportions at every scale and in
every orientation. So the subbands that are already decoded give the proportions for the next.
"""

import numpy as np

from ptorch_ptf._core.compiled import compiled
from ptorch_ptf.codecs.adaptive.trellis import Floats

_INHERITED = 0.08  # The weight of a coarser level's products, beside those of this level.
_RIDGE = 0.1  # In squared quantizer steps. Where less than this is known, the slopes tend to zero.
_NEIGHBOUR = 0.25  # The weight of each neighbouring cell, along each axis.
_LARGEST = np.float32(2**14)  # Of a prediction, so that no damaged file can make one overflow.
_PRODUCTS = 5  # Of luma Y and the chroma planes U and V: YY, YU, UU, YV and UV.


@compiled
def _add_products(luma: Floats, first: Floats, second: Floats, sums: Floats) -> None:
    """Add the coefficients' products to their cells, each of which holds 2 by 2 of them."""
    for y in range(luma.shape[0]):
        for x in range(luma.shape[1]):
            a, u, v, cell = luma[y, x], first[y, x], second[y, x], sums[y >> 1, x >> 1]
            for index, product in enumerate((a * a, a * u, u * u, a * v, u * v)):
                cell[index] += product


@compiled
def _smoothed(sums: Floats, neighbour: float) -> Floats:
    """Each cell plus a share of its neighbours'."""
    height, count = len(sums), sums[0].size
    rows, result = sums.reshape(height, count), np.empty((height, count), np.float32)
    column, share = np.zeros(count + 2 * _PRODUCTS, np.float32), np.float32(neighbour)
    inner = column[_PRODUCTS:]
    for y in range(height):
        above, here, below, out = (
            rows[max(y - 1, 0)],
            rows[y],
            rows[min(y + 1, height - 1)],
            result[y],
        )
        for x in range(count):
            inner[x] = here[x] + share * (above[x] + below[x])
        for x in range(count):
            out[x] = inner[x] + share * (column[x] + inner[x + _PRODUCTS])
    return result.reshape(sums.shape)


@compiled
def _predict(sums: Floats, ridge: float, luma: Floats, first: Floats, is_second: bool) -> Floats:
    """The ridge regression of the first chroma plane on luma, or of the second on both."""
    result, slopes = np.empty(luma.shape, np.float32), np.zeros((2, sums.shape[1]), np.float32)
    for y in range(luma.shape[0]):
        for x in range(sums.shape[1] if y % 2 == 0 else 0):
            cell = sums[y >> 1, x]
            # The relative part of the ridge keeps rounding errors from growing.
            yy, uu = 1.01 * cell[0] + ridge, 1.1 * cell[2] + ridge
            yu, yv, uv = cell[1], cell[3], cell[4]
            if is_second:
                inverse = 1 / (yy * uu - yu * yu)
                slopes[0, x], slopes[1, x] = (
                    (yv * uu - uv * yu) * inverse,
                    (uv * yy - yv * yu) * inverse,
                )
            else:
                slopes[0, x] = yu / yy
        for x in range(luma.shape[1]):
            value = slopes[0, x >> 1] * luma[y, x] + slopes[1, x >> 1] * first[y, x]
            result[y, x] = min(max(value, -_LARGEST), _LARGEST)
    return result


class LocalRegression:
    """The products of the decoded subbands, summed place by place."""

    def __init__(self) -> None:
        self._sums = self._window = np.zeros((1, 1, _PRODUCTS), np.float32)

    def start_level(self, shape: tuple[int, ...]) -> None:
        """Move on to subbands of at most this shape, with twice the resolution of the last."""
        rows, columns = (
            np.minimum(np.arange((side + 1) // 2) // 2, known - 1)
            for side, known in zip(shape, self._sums.shape, strict=False)
        )
        self._sums = (np.float32(_INHERITED) * self._sums)[rows].take(columns, 1)
        self._window = _smoothed(self._sums, _NEIGHBOUR)

    def predict(self, earlier: list[Floats], step: float) -> Floats:
        """Predict a subband from the same one of the earlier planes. ``step`` is luma's."""
        return _predict(self._window, _RIDGE * step**2, earlier[0], earlier[-1], len(earlier) == 2)

    def add(self, luma: Floats, first: Floats, second: Floats) -> None:
        """Take in one subband of all three planes."""
        _add_products(luma, first, second, self._sums)
        self._window = _smoothed(self._sums, _NEIGHBOUR)
