"""Peterson, Ahumada and Watson 1993, as in Tran 1994, chapter 4: thresholds for any image."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ptorch_ptf.models.base import Context
from ptorch_ptf.models.published import Group, PublishedModel
from ptorch_ptf.models.registry import register
from ptorch_ptf.viewing import DESKTOP, Viewing
from ptorch_ptf.vision.brightness import display_elevation
from ptorch_ptf.vision.yoz import YOZThresholds

# Far enough that, from 7 ppd up, every frequency has reached the peak of sensitivity.
_ANY_DISTANCE = YOZThresholds(farthest=8.0)


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class Peterson(PublishedModel):
    """DCT thresholds in colour that depend on the viewing conditions alone.

    Attributes:
        detection: The constants, with the distances and white points to take minima over.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> model = ptf.models.Peterson()
        >>> first, second = (ptf.thresholds(torch.rand(3, 8, 8), model=model) for _ in range(2))
        >>> torch.equal(first["1,2"], second["1,2"])  # The image does not matter.
        True
    """

    name = "peterson"

    detection: YOZThresholds = _ANY_DISTANCE

    def base_thresholds(self, viewing: Viewing) -> Tensor:
        return self.detection.dct(viewing.ppd, viewing.ppd)

    def elevated(self, groups: list[Group], context: Context) -> list[Tensor]:
        return [group.base.expand_as(group.coefficients) for group in groups]

    def quantization_matrices(
        self, *, viewing: Viewing = DESKTOP, subsampling: tuple[int, int] = (1, 1)
    ) -> Tensor:
        """``(3, 8, 8)`` uint8 JPEG steps for Y, Cb and Cr: twice the thresholds (eq. 4.17).

        Args:
            viewing: The viewing conditions.
            subsampling: Pixels per chroma sample, vertically and horizontally; (2, 2) is 4:2:0.

        Examples:
            >>> import ptorch_ptf as ptf
            >>> steps = ptf.models.Peterson().quantization_matrices(subsampling=(2, 2))
            >>> steps.shape, steps.dtype
            (torch.Size([3, 8, 8]), torch.uint8)
            >>> bool(steps[0, 7, 7] > steps[0, 0, 1])  # High frequencies get coarser steps.
            True
        """
        if len(subsampling) != 2 or min(subsampling) < 1:
            raise ValueError(f"subsampling must be a pair such as (2, 2); got {subsampling}.")
        chroma = self.detection.dct(*(viewing.ppd / factor for factor in subsampling))
        thresholds = torch.cat([self.base_thresholds(viewing)[:1], chroma[1:]])
        steps = 2 * thresholds * display_elevation(viewing.peak_luminance)
        return steps.round().clamp(1, 255).to(torch.uint8).view(3, 8, 8)
