"""Temporal filters: what they do to continuous light, and recursions that do the same to frames.

A display holds each frame until the next. So at each frame rate we take the recursion whose output
has, at every frequency, the power that the filter's output has for such held frames. The same light
then reads alike at any rate.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

_POINTS = 4096  # The frequencies up to the frame rate at which a recursion is fitted.
_HIGHEST = 400.0  # In Hz. Above this, the steps between frames pass no filter.
# A recursion has the fewest stages that give each gain to this share, beside a floor.
_TOLERANCE, _FLOOR = 0.04, 0.002


class Filter(NamedTuple):
    """First-order stages in series, by their time constants in seconds."""

    low_passes: tuple[float, ...]
    high_pass: float | None = None

    def response(self, frequency: ArrayLike) -> NDArray[np.complex128]:
        """The complex gain at frequencies in Hz."""
        s = 2j * np.pi * np.asarray(frequency)
        gain = np.prod([1 / (1 + s * time) for time in self.low_passes], 0)
        return gain if self.high_pass is None else gain * s / (s + 1 / self.high_pass)


class Recursion(NamedTuple):
    """A chain of leaky integrators, of which the first follows the input.

    The output is ``at_rest`` times the input, plus each integrator's lag behind the input times
    its weight. So a constant input passes without any rounding.
    """

    decays: tuple[float, ...]
    weights: tuple[float, ...]
    at_rest: float

    def advance(self, frame: Tensor, states: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        """One frame's output, and the integrators after it. With none, they start from it."""
        states = states or [frame] * len(self.decays)
        output = frame if self.at_rest else torch.zeros_like(frame)
        for state, weight in zip(states, self.weights, strict=True):
            output = output.add(state - frame, alpha=weight)
        stages = zip([frame, *states], states, self.decays, strict=False)
        return output, [followed.lerp(state, decay) for followed, state, decay in stages]


def _earliest(power: NDArray[np.float64]) -> NDArray[np.complex128]:
    """The causal response of this power that comes soonest, by way of its cepstrum."""
    cepstrum = np.fft.ifft(np.log(power) / 2).real
    cepstrum[1 : _POINTS // 2] *= 2
    cepstrum[_POINTS // 2 + 1 :] = 0
    return np.exp(np.fft.fft(cepstrum))


def recursion(stages: Filter, frame_rate: float) -> Recursion:
    """The filter for frames that are held, at this many a second."""
    cycles = np.arange(_POINTS) / _POINTS + 1e-7  # A frame. A high-pass filter has no power at 0.
    reach = int(_HIGHEST / frame_rate) + 4
    images = (cycles + whole for whole in range(-reach, reach))
    power = reduce(np.add, (abs(stages.response(x * frame_rate) * np.sinc(x)) ** 2 for x in images))
    delay, at_rest = np.exp(-2j * np.pi * cycles), float(stages.high_pass is None)
    zero = 1 if at_rest else 1 - delay
    wanted = zero * _earliest(power / abs(zero) ** 2)
    scale = abs(wanted) + _FLOOR * abs(wanted).max()

    times = sorted(
        (t for t in (*stages.low_passes, stages.high_pass) if t is not None), reverse=True
    )
    decays = np.exp(-1 / (frame_rate * np.array(times)))[:, None]
    lags = np.cumprod(delay * (1 - decays) / (1 - decays * delay), 0) - 1
    for count in range(1, len(times) + 1):
        system = np.c_[lags[:count].T, wanted - at_rest] / scale[:, None]
        system = np.r_[system.real, system.imag]
        weights = np.linalg.lstsq(system[:, :-1], system[:, -1], rcond=None)[0]
        if (abs(abs(at_rest + weights @ lags[:count]) - abs(wanted)) < _TOLERANCE * scale).all():
            break
    return Recursion(tuple(decays[:count, 0].tolist()), tuple(weights.tolist()), at_rest)
