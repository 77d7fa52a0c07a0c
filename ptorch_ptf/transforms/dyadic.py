"""What all separable two-channel wavelet transforms have in common."""

from abc import abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor

from ptorch_ptf.transforms.base import Band, Transform, check_count, tap_response

# The first letter is the vertical filter: LH is smooth down a column and varies along a row.
_DETAILS = (("LH", 0, 1), ("HL", 1, 0), ("HH", 1, 1))


class DyadicTransform(Transform):
    """An octave-band tree over a subclass's one-dimensional split.

    The groups run from the base band ``LL<levels>`` to the finest details, ``LH1``, ``HL1`` and
    ``HH1``.
    """

    def __init__(self, levels: int, length: int, *, interleaved: bool) -> None:
        """Lay out the bands for filters of ``length`` taps.

        With ``interleaved``, low and high coefficients sit on the even and odd samples and
        borders are symmetric. Without, both sit between a pair and borders wrap around.
        """
        check_count("levels", levels)

        def band(name: str, level: int, row: int, column: int) -> Band:
            half = 2 ** (level - 1)
            origin = (row * half, column * half) if interleaved else (half - 0.5, half - 0.5)
            return Band(f"{name}{level}", 2 * half, origin, length * half, trimmed=interleaved)

        details = [
            [band(name, level, row, column) for name, row, column in _DETAILS]
            for level in range(levels, 0, -1)
        ]
        reach = length // 2 * 2**levels if interleaved else None
        super().__init__([[band("LL", levels, 0, 0)], *details], reach=reach)
        self.levels = levels

    @abstractmethod
    def _split_rows(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        """Low and high halves along axis -2, each with half the rows, rounded up."""

    @abstractmethod
    def _merge_rows(self, low: Tensor, high: Tensor, rows: int) -> Tensor:
        """Invert :meth:`_split_rows`."""

    @abstractmethod
    def _synthesis_taps(self, like: Tensor) -> Tensor:
        """The low and high synthesis filters, ``(2, length)``."""

    def split(self, image: Tensor) -> list[Tensor]:
        groups = []
        for _ in range(self.levels):
            low, high = self._split_rows(image)
            (image, low_high), (high_low, high_high) = (
                [half.mT for half in self._split_rows(part.mT)] for part in (low, high)
            )
            groups.append(torch.stack([low_high, high_low, high_high], 2))
        return [image[:, :, None], *reversed(groups)]

    def merge(self, groups: Sequence[Tensor], size: tuple[int, int]) -> Tensor:
        image = groups[0][:, :, 0]
        for level, group in zip(range(self.levels - 1, -1, -1), groups[1:], strict=True):
            rows, columns = (-(-side // 2**level) for side in size)
            low_high, high_low, high_high = group.mT.unbind(2)
            low = self._merge_rows(image.mT, low_high, columns).mT
            high = self._merge_rows(high_low, high_high, columns).mT
            image = self._merge_rows(low, high, rows)
        return image

    def _cascade(self, frequencies: Tensor) -> list[Tensor]:
        """Each level's ``(2, n)`` low and high response, finest first."""
        taps = self._synthesis_taps(frequencies)
        levels = [tap_response(taps, frequencies)]
        for level in range(1, self.levels):
            levels.append(levels[-1][0] * tap_response(taps, frequencies * 2**level))
        return levels

    def frequency_response(self, vertical: Tensor, horizontal: Tensor) -> Tensor:
        levels = list(zip(self._cascade(vertical), self._cascade(horizontal), strict=True))
        responses = [torch.outer(levels[-1][0][0], levels[-1][1][0])]
        for rows, columns in reversed(levels):
            responses += [torch.outer(rows[row], columns[column]) for _, row, column in _DETAILS]
        return torch.stack(responses)
