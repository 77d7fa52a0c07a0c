"""Mathews 1991, as described in Tran 1994, section 3.3.2."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ptorch_ptf.models.base import Context
from ptorch_ptf.models.published import Group, ProjectedModel
from ptorch_ptf.models.registry import register
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.masking import spread_energy
from ptorch_ptf.vision.yoz import dct_indices


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class Mathews(ProjectedModel):
    """DCT thresholds times ``log2(2 + alpha * energy)`` of their radial band.

    Attributes:
        alpha: The weight of a band's mean energy, which is in threshold units.
        octaves: The width of a radial band. DC belongs to none.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> model = ptf.models.Mathews()
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> stripes = grey + 0.1 * (torch.arange(64) // 4 % 2 - 0.5)
        >>> plain, masked = (ptf.thresholds(x, model=model) for x in (grey, stripes))
        >>> bool(masked["1,0"].mean() > plain["1,0"].mean())  # They mask the whole radial band.
        True
    """

    name = "mathews"
    may_be_zero = ("alpha",)
    discrete = ("octaves",)

    alpha: float = 0.1
    octaves: float = 1.0

    def tables(self, viewing: Viewing) -> dict[str, Tensor]:
        radius = dct_indices().norm(dim=1)
        ring = (radius.log2() / self.octaves + 1e-9).floor()
        together = ((ring[:, None] == ring) & (radius > 0)).double()
        coupling = together / together.sum(1, keepdim=True).clamp_min(1)
        return {**super().tables(viewing), "coupling": coupling}

    def elevated(self, groups: list[Group], context: Context) -> list[Tensor]:
        (group,) = groups
        energy = spread_energy((group.coefficients / group.base) ** 2, context.tables["coupling"])
        return [group.base * torch.log2(2 + self.alpha * energy)]
