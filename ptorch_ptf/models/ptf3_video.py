"""``ptf-3-video``: ``ptf-3`` with a temporal stage. No rated video went into it.

The light that reaches the cones passes causal filters, before anything compresses it. So fast
flicker fuses into its mean, whatever its contrast.

- The **sustained** channel is low-pass, with a gain of 1 at rest. ``ptf-3`` reads it as a picture.
- The **transient** channel is band-pass, achromatic and coarse. It has a fast part for bright light
  and a slow one for dim light. Each has ``ptf-3``'s equations with a flat CSF, and the sustained
  reference is its masker.

Motion and cuts in the reference mask both. With ``c`` the reference's transient contrast nearby and
a moment ago, each error is multiplied by ``(1 + c² / motion_contrast²)^(-p/4)``. That is half
the slope of masking within a band, so that fast motion cannot hide a broken frame.

All their scores add as squares. The model takes the eyes to be still.
"""

import math
from dataclasses import dataclass, fields

import torch
from torch import Tensor

from ptorch_ptf.models.ptf3 import PTF3
from ptorch_ptf.models.pyramid import Table
from ptorch_ptf.models.registry import register
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.masking import power
from ptorch_ptf.vision.temporal import Filter

FAST_STAGES = 4
_TRANSIENT_PPD = 10  # The transient channel has about so many samples a degree.


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class PTF3Video(PTF3):
    """Release 0.3.0's video model. It has ``ptf-3``'s options, and these. Times are in seconds.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> ptf.VideoLoss(frame_rate=24, model=ptf.models.PTF3Video(motion_contrast=0.1))
        VideoLoss(ptf-3-video(motion_contrast=0.1) at 40 ppd, 200 cd/m2, 24 frames a second)
    """

    name = "ptf-3-video"
    still_model = "ptf-3"
    # The temporal filters are designed outside torch, so none of the options below can be learned.
    discrete = (
        *("fast_time", "sustained_time", "bright_time", "dim_time", "transient_transition"),
        *("transient_sensitivity", "transient_base_gain", "motion_contrast", "masking_time"),
        "summation_time",
    )

    # These were fitted to people's thresholds for flicker.
    fast_time: float = 0.00742  # Of each of the low-pass stages that both channels have.
    sustained_time: float = 0.0178  # Of the sustained channel's further low-pass stage.
    bright_time: float = 0.00536  # Of the transient channel's band-pass stage, in bright light.
    dim_time: float = 0.0255  # The same in dim light.
    transient_transition: float = 23.6  # The luminance between the two, and of Weber's law.
    transient_sensitivity: float = 1760.0  # Before the filter, which passes a fifth at best.
    transient_base_gain: float = 0.583  # A factor on that for flicker that is uniform.

    # These were chosen, because no data that we have bears on them.
    motion_contrast: float = 0.015  # Motion starts to mask at this contrast behind the filter.
    masking_time: float = 0.05  # That masking fades with this time constant.
    summation_time: float = 0.025  # The map's square is smoothed with this one.

    def filters(self) -> tuple[Filter, Filter, Filter]:
        """The sustained filter, and the transient ones for bright and for dim light."""
        fast = (self.fast_time,) * FAST_STAGES
        bright, dim = (Filter((time, *fast), time) for time in (self.bright_time, self.dim_time))
        return Filter((self.sustained_time, *fast)), bright, dim

    def responses(self, sustained: Tensor, bright: Tensor, dim: Tensor) -> list[Tensor]:
        """From the luminance behind each of those filters to its response."""
        luminance = sustained.relu() + self.dark_light
        share, level = luminance / (luminance + self.transient_transition), luminance.sqrt()
        return [level, share * bright / (2 * level), (1 - share) * dim / (2 * level)]

    def motion_masking(self, squared_contrast: Tensor) -> Tensor:
        """The factor on an error, from the reference's squared transient contrast."""
        return power(1 + squared_contrast / self.motion_contrast**2, -self.masking_exponent / 4)

    def transient_stride(self, viewing: Viewing) -> int:
        """The pixels between the transient channel's samples."""
        return 2 ** max(0, round(math.log2(viewing.ppd / _TRANSIENT_PPD)))

    def transient_model(self) -> "_Transient":
        """The spatial model of that channel."""
        return _Transient(**{each.name: getattr(self, each.name) for each in fields(PTF3Video)})


@dataclass(frozen=True, kw_only=True, repr=False)
class _Transient(PTF3Video):
    """An error at threshold weighs as much here as one does at the peak of ``ptf-3``'s CSF."""

    kernel = "ptf-3"

    def tables(self, viewing: Viewing) -> Table:
        tables, (_, is_base) = super().tables(viewing), self.frequencies(viewing)
        none = torch.zeros_like(tables["csf"])
        csf = none + self.transient_sensitivity * self.transient_base_gain**is_base
        own = {"csf": csf, "transition": none + self.transient_transition, "loss_gain": none}
        return tables | own | {"weight": self.scale * csf / self.sensitivity, "floor": none}
