"""Two-dimensional series of cosine or sine products: the spectra of mirrored images.

Along an axis of ``n`` samples, term ``k < n`` is the cosine or sine of ``pi k (i + 1/2) / n``.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.constants import remembered
from ptorch_ptf._core.modes import exact_dtype, exact_matmul, is_eager

# Up to this side a matrix product beats the FFT, which works on twice the length.
LARGEST_DENSE = 640
_SMALLEST_HALVED = 192  # Below this side, halving the work does not pay for the extra passes.


@remembered
def _terms(like: Tensor, size: int, sines: bool) -> Tensor:
    """``(terms, samples)``. The angles are reduced as integers, which loses no precision."""
    index = torch.arange(size, device=like.device)
    angles = (index[:, None] * (2 * index + 1) % (4 * size)).to(like.dtype) * (math.pi / 2 / size)
    return angles.sin() if sines else angles.cos()


@remembered
def _inverse_terms(like: Tensor, size: int, sines: bool) -> Tensor:
    terms = _terms(like, size, sines) * (2 / size)
    return torch.cat([terms[:1] / 2, terms[1:]])


def _product(planes: Tensor, matrix: Tensor, dim: int) -> Tensor:
    """``(n, h, w)`` planes times an ``(in, out)`` matrix, along one of their last two axes."""
    if not (planes.is_cpu and is_eager(planes)):
        return exact_matmul(planes, matrix) if dim == -1 else exact_matmul(matrix.T, planes)
    # On AMD's CPUs, torch's pointwise convolution is twice as fast as its matrix product.
    dtype = exact_dtype(planes, "conv")
    weight = matrix.T[:, :, None, None].to(dtype)
    if dim == -2:
        return F.conv2d(planes[:, :, None].to(dtype), weight).squeeze(2).to(planes.dtype)
    channels_last = planes.to(dtype).contiguous()[None].permute(0, 3, 1, 2)
    return F.conv2d(channels_last, weight).permute(0, 2, 3, 1).squeeze(0).to(planes.dtype)


def _dense_series(amplitudes: Tensor, size: int, sines: bool, dim: int) -> Tensor:
    """The series along one of the last two axes of ``(n, h, w)`` amplitudes.

    Every other term is symmetric about the middle and the rest are antisymmetric. So each kind is
    summed over half of the samples only, which halves the work.
    """
    terms = _inverse_terms(amplitudes, size, sines)[: amplitudes.shape[dim]]
    if size % 2 or len(terms) % 2 or size < _SMALLEST_HALVED:
        return _product(amplitudes, terms, dim)
    even_amplitudes, odd_amplitudes = amplitudes.unflatten(dim, (-1, 2)).unbind(dim)
    even = _product(even_amplitudes, terms[0::2, : size // 2], dim)
    odd = _product(odd_amplitudes, terms[1::2, : size // 2], dim)
    return torch.cat([even + odd, (odd - even if sines else even - odd).flip(dim)], dim)


def _half_sample(size: int, like: Tensor) -> Tensor:
    angles = torch.arange(size, device=like.device, dtype=like.dtype) * (math.pi / 2 / size)
    return torch.polar(torch.ones_like(angles), angles)


def project(planes: Tensor, *, sines: bool) -> Tensor:
    """The sum of the planes times each term."""
    height, width = planes.shape[-2:]
    if max(height, width) <= LARGEST_DENSE:
        rows, columns = (_terms(planes, n, sines) for n in (height, width))
        flat = _product(_product(planes.flatten(0, -3), rows.T, -2), columns.T, -1)
        return flat.unflatten(0, planes.shape[:-2])
    for size in (width, height):
        spectrum = torch.fft.rfft(planes, 2 * size)[..., :size] * _half_sample(size, planes).conj()
        planes = (spectrum.imag if sines else spectrum.real).mT
    return planes


def series(amplitudes: Tensor, size: Sequence[int], *, sines: bool) -> Tensor:
    """The inverse of :func:`project`; for sines, short of the one term at Nyquist.

    The planes have this height and width. Amplitudes beyond the given ones are zero.
    """
    if max(size) <= LARGEST_DENSE:
        planes = amplitudes.flatten(0, -3)
        for dim in (-1, -2) if planes.shape[-1] >= planes.shape[-2] else (-2, -1):
            planes = _dense_series(planes, size[dim], sines, dim)
        return planes.unflatten(0, amplitudes.shape[:-2])
    for side in size[::-1]:
        turns = _half_sample(side, amplitudes)[: amplitudes.shape[-1]] * (2j if sines else 2)
        amplitudes = torch.fft.irfft(amplitudes * turns, 2 * side)[..., :side].mT
    return amplitudes
