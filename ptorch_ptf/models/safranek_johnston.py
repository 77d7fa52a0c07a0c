"""Safranek and Johnston 1989, as described in Tran 1994, section 3.3.1."""

from dataclasses import dataclass

from torch import Tensor

from ptorch_ptf.models.base import Context
from ptorch_ptf.models.published import QMF_BANK, Group, ProjectedModel
from ptorch_ptf.models.registry import register
from ptorch_ptf.transforms import Transform
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.brightness import mid_grey_elevation
from ptorch_ptf.vision.masking import power


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class SafranekJohnston(ProjectedModel):
    """Base thresholds times a brightness factor and a texture factor that all bands share.

    Attributes:
        transform: Any transform whose bands are of equal size.
        texture_exponent: Of the mean AC energy in threshold units.
        black: Brightness elevation at black.
        white: Brightness elevation at white.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> model = ptf.models.SafranekJohnston()
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> stripes = grey + 0.1 * (torch.arange(64) // 4 % 2 - 0.5)
        >>> plain, masked = (ptf.thresholds(x, model=model) for x in (grey, stripes))
        >>> bool(masked["3,3"].mean() > plain["3,3"].mean())  # Texture masks every band.
        True
    """

    name = "safranek-johnston"
    may_be_zero = ("texture_exponent",)

    transform: Transform = QMF_BANK
    texture_exponent: float = 0.15
    black: float = 2.0
    white: float = 2.0

    def base_thresholds(self, viewing: Viewing) -> Tensor:
        self.require_one_group(viewing)
        return super().base_thresholds(viewing)

    def elevated(self, groups: list[Group], context: Context) -> list[Tensor]:
        (group,) = groups
        texture = (group.coefficients / group.base)[:, :, 1:].square().mean(2, keepdim=True)
        brightness = mid_grey_elevation(group.mean(), black=self.black, white=self.white)
        return [group.base * (brightness * power(texture.clamp_min(1), self.texture_exponent))]
