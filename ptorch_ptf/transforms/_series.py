"""Two-dimensional series of cosine or sine products: the spectra of mirrored images.

Along an axis of ``n`` samples, term ``k < n`` is the cosine or sine of ``pi k (i + 1/2) / n``.
"""

import math

import torch
from torch import Tensor

from ptorch_ptf._core.modes import exact_matmul

# Up to this side a matrix product beats the FFT, which works on twice the length.
_LARGEST_DENSE = 640


def _terms(size: int, like: Tensor, sines: bool) -> Tensor:
    """``(terms, samples)``. The angles are reduced as integers, which loses no precision."""
    index = torch.arange(size, device=like.device)
    angles = (index[:, None] * (2 * index + 1) % (4 * size)).to(like.dtype) * (math.pi / 2 / size)
    return angles.sin() if sines else angles.cos()


def _half_sample(size: int, like: Tensor) -> Tensor:
    angles = torch.arange(size, device=like.device, dtype=like.dtype) * (math.pi / 2 / size)
    return torch.polar(torch.ones_like(angles), angles)


def project(planes: Tensor, *, sines: bool) -> Tensor:
    """The sum of the planes times each term."""
    height, width = planes.shape[-2:]
    if max(height, width) <= _LARGEST_DENSE:
        rows, columns = (_terms(n, planes, sines) for n in (height, width))
        return exact_matmul(exact_matmul(rows, planes), columns.T)
    for size in (width, height):
        spectrum = torch.fft.rfft(planes, 2 * size)[..., :size] * _half_sample(size, planes).conj()
        planes = (spectrum.imag if sines else spectrum.real).mT
    return planes


def series(amplitudes: Tensor, *, sines: bool) -> Tensor:
    """The inverse of :func:`project`; for sines, short of the one term at Nyquist."""
    height, width = amplitudes.shape[-2:]
    if max(height, width) <= _LARGEST_DENSE:
        rows, columns = (_terms(n, amplitudes, sines) * (2 / n) for n in (height, width))
        rows[0] /= 2
        columns[0] /= 2
        return exact_matmul(exact_matmul(rows.T, amplitudes), columns)
    for size in (width, height):
        turns = _half_sample(size, amplitudes) * (2j if sines else 2)
        amplitudes = torch.fft.irfft(amplitudes * turns, 2 * size)[..., :size].mT
    return amplitudes
