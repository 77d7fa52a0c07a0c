"""``ptf-4-video``: ``ptf-4`` for eyes that follow motion.

Each frame is scored as a still picture. Time enters through the coarse image of its pyramid, which
has about ten samples a degree. The reference's motion is estimated there, and each place is
compared with the same point of the scene in the earlier frames of the last ``window`` seconds.

**Speed and cuts lower the error.** The eyes fall behind fast motion. With ``v`` the speed, and
``c`` the contrast of the reference's change that motion does not explain, the error in a band of
``f`` cycles per degree is divided by::

    1 + (f v / pursuit_frequency)² + (c / cut_contrast)²,  and by most_attenuation at most

**Change adds to it.** Flicker is a recent mean of the achromatic error, less its mean over the
whole window. The recent mean is shorter in brighter light. ``ptf-4``'s equations score flicker with
a flat CSF, and its power is also divided by ``1 + (c / flicker_masking)²``. Its distortion and the
still one add as squares, and their maps add by probability summation.

**An error that reverses is harder to detect.** The still map is multiplied by the share of the
coarse error that remains in the window's mean. The distortion is not, because perceived contrast
depends little on frequency once it is above threshold.

**Fast flicker fuses.** Before all this, the error in light is averaged along the motion under a
Hann window that is half as long. Up to 60 frames a second, that holds only the frame itself.

A clip's past is taken to be the mirror image of its start. Every weight of the distortion comes
from the reference, so up to 60 frames a second it is convex in the error of the cones' responses.
"""

import math
from dataclasses import dataclass, fields
from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf.models.ptf4 import PTF4
from ptorch_ptf.models.pyramid import Table
from ptorch_ptf.models.registry import register
from ptorch_ptf.viewing import Viewing

USUAL_LUMINANCE = 20.0  # In cd/m². ``flicker_time`` holds here.
CONTINUOUS = 1920.0  # So many frames a second stand for continuous time.
_OCTAVES_ABOVE_BASE = 3  # The coarse image is this much finer than the pyramid's base.


class Changes(NamedTuple):
    """By how much each earlier frame of the window differs from a frame, along the motion.

    The first axis runs from the latest of those to the earliest, and ``(N, C, h, w)`` follow.

    Attributes:
        reference: In the reference's achromatic response.
        error: In the error's responses.
    """

    reference: Tensor
    error: Tensor


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class PTF4Video(PTF4):
    """The default model for video. It has ``ptf-4``'s options, and these.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> ptf.VideoLoss(frame_rate=24, model=ptf.models.PTF4Video(flicker_weight=0.5))
        VideoLoss(ptf-4-video(flicker_weight=0.5) at 40 ppd, 200 cd/m2, 24 frames a second)
    """

    name = "ptf-4-video"
    still_model = "ptf-4"
    # Still pictures say nothing about these, and clips give no parameter a gradient.
    discrete = (
        *("window", "pursuit_frequency", "cut_contrast", "most_attenuation", "flicker_weight"),
        *("flicker_time", "flicker_time_slope", "flicker_sensitivity", "flicker_base_gain"),
        "flicker_masking",
    )

    # These were chosen. docs/video.md says on what evidence.
    window: float = 1 / 15  # In seconds.
    pursuit_frequency: float = 100.0  # In Hz. A band that passes the screen so fast counts half.
    cut_contrast: float = 0.4  # An unexplained change of this RMS contrast halves the error.
    most_attenuation: float = 4.0  # This limit keeps a broken block visible in fast motion.
    flicker_weight: float = 7.0  # The distortion's weight on flicker, beside a steady error's.
    flicker_masking: float = 0.05  # An unexplained change of this contrast halves flicker's power.

    # These were fitted to people's thresholds for flicker.
    flicker_time: float = 0.0131  # The time constant of the recent mean, in seconds.
    flicker_time_slope: float = 0.402  # It shortens as this power of the luminance.
    flicker_sensitivity: float = 223.0  # To the contrast of flicker.
    flicker_base_gain: float = 0.644  # A factor on that for flicker that is uniform.

    def coarse_level(self, viewing: Viewing) -> int:
        """How often the image is halved to give the coarse one."""
        return max(1, self.decomposition(viewing).levels - _OCTAVES_ABOVE_BASE)

    def window_frames(self, frame_rate: float) -> int:
        """The frames in the window, an even number that counts the present one."""
        return 2 * max(1, round(frame_rate * self.window / 2))

    def fusion_weights(self, frame_rate: float) -> list[float]:
        """The Hann window's weight on the present frame and on each earlier one."""
        half = frame_rate * self.window / 4
        reach = math.ceil(half - 0.1) - 1  # A frame at the very edge would have no weight.
        weights = np.cos(np.pi / 2 * np.arange(-max(reach, 0), max(reach, 0) + 1) / half) ** 2
        return (weights / weights.sum()).tolist()

    def flicker_weights(self, luminance: Tensor, frame_rate: float) -> Tensor:
        """The weight of each frame of the window in the flicker, on a new first axis."""
        count = self.window_frames(frame_rate)
        ages = torch.arange(count, dtype=luminance.dtype, device=luminance.device)
        ages = ages.view(-1, *[1] * luminance.dim())
        decay = -1 / (frame_rate * self.flicker_time * USUAL_LUMINANCE**self.flicker_time_slope)
        quickening = (self.flicker_time_slope * luminance.log()).exp()  # A power is far slower.
        return (decay * ages * quickening).softmax(0) - 1 / count

    def flicker_gain(self, frame_rate: float) -> float:
        """The factor that gives a brief error as much flicker as it has in continuous time."""

        def energy(rate: float) -> float:
            luminance = torch.tensor(USUAL_LUMINANCE, dtype=torch.float64, device="cpu")
            pulse = np.convolve(np.ones(self.window_frames(rate) // 2), self.fusion_weights(rate))
            response = np.convolve(pulse, self.flicker_weights(luminance, rate).tolist())
            return float(response @ response / rate)

        return math.sqrt(energy(CONTINUOUS) / energy(frame_rate))

    def flicker(self, changes: Changes, luminance: Tensor, frame_rate: float) -> Tensor:
        """The flicker's achromatic response, before its gain. The weights' sum is zero."""
        return (self.flicker_weights(luminance, frame_rate)[1:] * changes.error[:, :, :1]).sum(0)

    def attenuation(
        self, frequency: Tensor, speed: Tensor, changes: Changes, luminance: Tensor, block: int
    ) -> tuple[Tensor, Tensor]:
        """The ``(N, bands, h, w)`` factors on the squared error and on the squared flicker.

        They hold for blocks of coarse samples. ``frequency`` is that of each band, and ``speed``
        that of each block in degrees a second.
        """
        contrast = changes.reference.square().mean(0) / (luminance + self.shadow_luminance)
        contrast = _in_blocks(contrast, block)  # A quarter of c².
        slip = (frequency * speed).square()
        divisor = 1 + contrast * (4 / self.cut_contrast**2) + slip / self.pursuit_frequency**2
        gains = divisor.clamp_max(self.most_attenuation) ** -2
        return gains, gains / (1 + contrast * (4 / self.flicker_masking**2))

    def fused(self, response: Tensor, changes: Tensor, weights: list[float]) -> Tensor:
        """A cone's response to the mean light, from its changes towards the earlier frames.

        The response is the root of the light, so its variance adds to its squared mean.
        """
        parts = list(zip(changes, weights[1:], strict=True))
        shift = reduce(torch.add, (weight * change for change, weight in parts))
        variance = reduce(torch.add, (weight * change.square() for change, weight in parts))
        level = (response + shift).clamp_min(self.dark_light**0.5)
        return response + shift + ((level.square() + variance - shift.square()).sqrt() - level)

    def persistence(self, error: Tensor, changes: Changes, block: int) -> Tensor:
        """The further factor on the still map's squared error, in the same blocks.

        An error that is drawn anew in each half of the window keeps half of its power in the mean.
        It is not lowered, and neither is any steadier one.
        """
        sensitivities = (self.sensitivity, self.red_green_sensitivity, self.violet_sensitivity)

        def power(planes: Tensor) -> Tensor:
            total = planes.new_full((), _FAINTEST)
            for sensitivity, plane in zip(sensitivities, planes.split(1, 1), strict=False):
                total = torch.addcmul(total, plane, plane, value=sensitivity**2)
            return _in_blocks(total, block)

        mean = error.add(changes.error.sum(0), alpha=1 / (len(changes.error) + 1))
        return (2 * power(mean) / power(error)).clamp(self.most_attenuation**-2, 1)

    def flicker_model(self) -> "_Flicker":
        """The still model that scores the flicker."""
        return _Flicker(**{each.name: getattr(self, each.name) for each in fields(PTF4Video)})


_FAINTEST = 1e-12


def _in_blocks(planes: Tensor, block: int) -> Tensor:
    return F.avg_pool2d(planes, block, ceil_mode=True)


@dataclass(frozen=True, kw_only=True, repr=False)
class _Flicker(PTF4Video):
    """Sensitivity to flicker follows Weber's law, and is the same in all the coarse bands."""

    kernel = "ptf-3"

    def tables(self, viewing: Viewing) -> Table:
        tables, (_, is_base) = super().tables(viewing), self.frequencies(viewing)
        none = torch.zeros_like(tables["csf"])
        flat = none + self.flicker_base_gain**is_base
        return tables | {
            "csf": self.flicker_sensitivity * flat,
            "transition": none,
            "weight": self.flicker_weight * tables["weight"],
            "floor": self.flicker_weight * tables["floor"],
            "loss_gain": none,
        }
