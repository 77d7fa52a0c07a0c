"""Watson 1993: the model inside DCTune."""

from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from ptorch_ptf.models.base import Context
from ptorch_ptf.models.published import ONE_BLOCK, ONE_BLOCK_LARGEST, Group, PublishedModel
from ptorch_ptf.models.registry import register
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.brightness import weber_elevation
from ptorch_ptf.vision.masking import self_masking
from ptorch_ptf.vision.yoz import YOZThresholds, dct_indices


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class Watson(PublishedModel):
    """DCT thresholds raised by the block's brightness, then by each coefficient's own size.

    Attributes:
        detection: The base thresholds.
        luminance_exponent: Of the block's mean over mid-grey.
        masking_exponent: Of a coefficient in threshold units. DC does not mask.
        dark_limit: The floor under the block's mean.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> model = ptf.models.Watson(luminance_exponent=1.0)  # Weber's law.
        >>> dim, bright = (ptf.thresholds(x, model=model) for x in (grey, 2 * grey))
        >>> round((bright["1,2"] / dim["1,2"]).mean().item(), 2)
        2.0
    """

    name = "watson"
    may_be_zero: ClassVar[tuple[str, ...]] = ("luminance_exponent", "masking_exponent")
    single_coefficient = True

    detection: YOZThresholds = ONE_BLOCK
    largest_base: float = ONE_BLOCK_LARGEST
    luminance_exponent: float = 0.649
    masking_exponent: float = 0.7
    dark_limit: float = 32.0

    def base_thresholds(self, viewing: Viewing) -> Tensor:
        return self.detection.dct(viewing.ppd, viewing.ppd)

    def tables(self, viewing: Viewing) -> dict[str, Tensor]:
        is_ac = dct_indices().any(1).double()[:, None, None]
        return {**super().tables(viewing), "is_ac": is_ac}

    def maskers(self, coefficients: Tensor, context: Context) -> Tensor:
        """What masks each coefficient: the coefficient itself, except at DC."""
        return coefficients * context.tables["is_ac"]

    def elevated(self, groups: list[Group], context: Context) -> list[Tensor]:
        (group,) = groups
        adapted = group.base * weber_elevation(
            group.coefficients[:, :1, :1] / 8,
            exponent=self.luminance_exponent,
            anchor=128,
            dark_limit=self.dark_limit,
        )
        maskers = self.maskers(group.coefficients, context)
        return [adapted * self_masking(maskers, adapted, exponent=self.masking_exponent)]
