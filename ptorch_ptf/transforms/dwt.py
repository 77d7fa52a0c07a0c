"""The 9/7 wavelet transform, by lifting."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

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
        even, odd = planes[..., 0::2, :], planes[..., 1::2, :]
        for predict, update in _STEPS:
            odd = torch.add(odd, _around_odd(even, odd.shape[-2]), alpha=predict)
            even = torch.add(even, _around_even(odd, even.shape[-2]), alpha=update)
        return even * _GAIN, F.pad(odd / -_GAIN, (0, 0, 0, planes.shape[-2] % 2))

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
