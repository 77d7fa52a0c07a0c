"""Tran's texture masking: the 8x8 DCT's coefficients are masked through the cortex bands.

This is chapters 5 and 6 of Tran 1994. Each cortex band's texture is summed from the coefficients
that it overlaps, and raises the thresholds of those coefficients.
"""

from functools import reduce

import torch
from torch import Tensor

from ptorch_ptf._core.grids import block_means
from ptorch_ptf.transforms.cortex_filters import cortex_filters
from ptorch_ptf.vision.masking import ramp_elevation, spread_energy
from ptorch_ptf.vision.pooling import amplitude

CORTEX_BANDS = 31
_PROTECTED = [0, 1, 2, 8, 9, 10, 16, 17]  # (0, 0) to (2, 1) in a block's row-major order.
_MOST_BANDS = 6  # That any unprotected coefficient overlaps.
_LEAST_OVERLAP = 5e-7  # Half of the last digit in Appendix A.

# The thesis prints no elevation parameters. These were chosen on CID22: see docs/papers/tran.md.
# The ramp's start and length are in units of a band's size, so that they suit every band.
RAMP_START, RAMP_LENGTH = 0.25, 1.0
# The base and the three coarsest octaves, then the two finest octaves of six orientations each.
MAXIMA = (2.0,) * 19 + (3.0,) * 6 + (4.0,) * 6


def overlap_areas(*, resolution: int = 32) -> Tensor:
    """``(31, 8, 8)`` each cortex filter's mean over each DCT bin (eq. 5.14, Appendix A)."""
    frequencies = torch.arange(8 * resolution, dtype=torch.float64) / (16 * resolution)
    return block_means(cortex_filters(frequencies, frequencies, complete=False), resolution)


def overlap_tables(dominant: float) -> dict[str, Tensor]:
    """All that does not depend on the image or on the ramp.

    A band that covers the share ``dominant`` of a coefficient decides its elevation alone.

    Returns:
        ``areas``: ``(31, 64)`` the squared overlaps, without DC, which is no texture.
        ``sizes``: ``(31,)`` each band's texture (eq. 6.1) if every coefficient is at threshold.
        ``deciding``: ``(6, 64)`` the bands that decide each coefficient, with repeats of the first.
        ``free``: ``(64, 1, 1)`` zero for the lowest frequencies, which are never raised.
    """
    areas = overlap_areas().flatten(1)
    areas[:, 0] = 0
    shares, bands = areas.topk(_MOST_BANDS, dim=0)
    free = torch.ones(64, 1, 1, dtype=torch.float64)
    free[_PROTECTED] = 0
    return {
        "areas": areas**2,
        "sizes": areas.norm(dim=1).clamp_min(_LEAST_OVERLAP),
        "deciding": bands.where((shares > _LEAST_OVERLAP) & (shares[:1] < dominant), bands[:1]),
        "free": free,
    }


def overlap_elevation(
    ratios: Tensor,
    tables: dict[str, Tensor],
    *,
    low: Tensor,
    high: Tensor,
    maximum: Tensor,
    cubic: bool = False,
    edges: Tensor | None = None,
) -> Tensor:
    """Each coefficient's elevation, which is the least of its deciding bands' (eq. 6.2).

    Args:
        ratios: ``(B, C, 64, h, w)`` the reference's coefficients over their thresholds.
        tables: Those of :func:`overlap_tables`.
        low: ``(31,)`` the texture at which a band's elevation starts.
        high: ``(31,)`` the texture at which it reaches its maximum.
        maximum: ``(31,)`` that maximum.
        cubic: Whether the ramp between the two is a cubic that leaves both ends flat.
        edges: ``(B, C, h, w)`` the blocks that keep their thresholds.
    """
    texture = amplitude(spread_energy(ratios.square(), tables["areas"]))
    low, high, maximum = (values[:, None, None] for values in (low, high, maximum))
    by_band = ramp_elevation(texture, low=low, high=high, maximum=maximum, cubic=cubic)
    least = reduce(torch.minimum, [by_band.index_select(2, bands) for bands in tables["deciding"]])
    extra = (least - 1) * tables["free"]
    return 1 + (extra if edges is None else extra.masked_fill(edges[:, :, None], 0))
