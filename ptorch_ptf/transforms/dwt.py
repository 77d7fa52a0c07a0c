"""The 9/7 wavelet transform, by lifting."""

import math
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.modes import is_eager
from ptorch_ptf.transforms.dyadic import DyadicTransform

# Predict and update weights of Daubechies and Sweldens' factorisation.
_STEPS = ((-1.586134342059924, -0.052980118572961), (0.882911075530934, 0.443506852043971))
_GAIN = math.sqrt(2) / 1.230174104914001


def _around_odd(even: Tensor, count: int) -> Tensor:
    mirrored = torch.cat([even, even[..., -1:, :]], -2)
    return mirrored[..., :count, :] + mirrored[..., 1 : count + 1, :]


def _around_even(odd: Tensor, count: int) -> Tensor:
    mirrored = torch.cat([odd[..., :1, :], odd, odd[..., -1:, :]], -2)
    return mirrored[..., :count, :] + mirrored[..., 1 : count + 1, :]


def _analysis(planes: Tensor) -> tuple[Tensor, Tensor]:
    even, odd = planes[..., 0::2, :], planes[..., 1::2, :]
    for predict, update in _STEPS:
        odd = torch.add(odd, _around_odd(even, odd.shape[-2]), alpha=predict)
        even = torch.add(even, _around_even(odd, even.shape[-2]), alpha=update)
    return even * _GAIN, odd / -_GAIN


def _lifting(rows: int) -> Iterator[tuple[int, slice, slice, float]]:
    """:func:`_analysis` as additions of one half's rows to the other's, after the gains.

    Each has the half that it changes (1 is the odd one), its rows, the other's rows, and a weight.
    """
    evens, odds = (rows + 1) // 2, rows // 2
    for predict, update in _STEPS:
        predict, update = predict / -(_GAIN**2), update * -(_GAIN**2)
        yield 1, slice(odds), slice(odds), predict
        yield 1, slice(evens - 1), slice(1, evens), predict
        yield 1, slice(evens - 1, odds), slice(evens - 1, odds), predict  # The mirrored last row.
        yield 0, slice(odds), slice(odds), update
        yield 0, slice(1, evens), slice(evens - 1), update
        yield 0, slice(1), slice(1), update  # The mirrored first row,
        yield 0, slice(odds, evens), slice(odds - 1, evens - 1), update  # and the last.


class _Analysis(torch.autograd.Function):
    """The same in place, and its transpose. Autograd would copy both halves at every step."""

    @staticmethod
    def forward(ctx: Any, planes: Tensor) -> tuple[Tensor, Tensor]:
        halves = planes[..., 0::2, :] * _GAIN, planes[..., 1::2, :] / -_GAIN
        for half, changed, added, weight in _lifting(planes.shape[-2]):
            halves[half][..., changed, :].add_(halves[1 - half][..., added, :], alpha=weight)
        return halves

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> Tensor:
        low, high = halves = [each.clone() for each in upstream]
        rows = low.shape[-2] + high.shape[-2]
        for half, changed, added, weight in reversed(list(_lifting(rows))):
            halves[1 - half][..., added, :].add_(halves[half][..., changed, :], alpha=weight)
        even, odd = low * _GAIN, F.pad(high / -_GAIN, (0, 0, 0, rows % 2))
        if low.stride(-2) == 1:  # These are columns of a transposed image, and stay so in memory.
            return torch.stack([even.mT, odd.mT], -1).flatten(-2).mT[..., :rows, :]
        return torch.stack([even, odd], -2).flatten(-3, -2)[..., :rows, :]


class Wavelet97(DyadicTransform):
    """The CDF 9/7 wavelet: critically sampled, with whole-sample symmetric borders.

    Scale and sign are those of PyWavelets' ``bior4.4``, so the transform is nearly orthonormal.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> transform = ptf.transforms.Wavelet97(levels=2)
        >>> bands = transform(torch.rand(1, 3, 32, 32))
        >>> {name: band.shape[-1] for name, band in bands.items()}
        {'LL2': 8, 'LH2': 8, 'HL2': 8, 'HH2': 8, 'LH1': 16, 'HL1': 16, 'HH1': 16}
    """

    def __init__(self, *, levels: int = 5) -> None:
        super().__init__(levels, 9, interleaved=True)

    def _split_rows(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        if planes.shape[-2] == 1:
            return planes * math.sqrt(2), torch.zeros_like(planes)
        low, high = _Analysis.apply(planes) if is_eager(planes) else _analysis(planes)
        return low, F.pad(high, (0, 0, 0, 1)) if planes.shape[-2] % 2 else high

    def _merge_rows(self, low: Tensor, high: Tensor, rows: int) -> Tensor:
        if rows == 1:
            return low / math.sqrt(2)
        even, odd = low / _GAIN, high[..., : rows // 2, :] * -_GAIN
        for predict, update in reversed(_STEPS):
            even = torch.sub(even, _around_even(odd, even.shape[-2]), alpha=update)
            odd = torch.sub(odd, _around_odd(even, odd.shape[-2]), alpha=predict)
        pairs = torch.stack([even, F.pad(odd, (0, 0, 0, rows % 2))], -2)
        return pairs.flatten(-3, -2)[..., :rows, :]

    def _synthesis_taps(self, like: Tensor) -> Tensor:
        low = like.new_zeros(2, 8, 1)
        low[0, 4] = 1
        return self._merge_rows(low, low.flip(0), 16)[..., 0]

    def extra_repr(self) -> str:
        return f"levels={self.levels}"
