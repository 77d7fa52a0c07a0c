"""Luminance masking as a stage."""

import math
from typing import Literal

from torch import Tensor

from ptorch_ptf._core.grids import box_mean
from ptorch_ptf._core.options import check_choice
from ptorch_ptf._core.parameters import Number
from ptorch_ptf.nn.bands import Bands
from ptorch_ptf.nn.stage import Stage
from ptorch_ptf.transforms import Transform
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.brightness import mid_grey_elevation, weber_elevation

_CURVES = {
    "power": {"exponent": 0.649, "anchor": 128.0, "dark_limit": 32.0},
    "parabola": {"black": 2.0, "white": 2.0},
}


class BrightnessMasking(Stage):
    """Raises thresholds by a function of the local mean luma ``m``, in 8-bit code values.

    ``power`` is Watson's ``(max(m, dark_limit) / anchor) ** exponent``. ``parabola`` is 1 at
    mid-grey and rises towards both ends, as Safranek and Johnston measured.

    Args:
        curve: ``power`` or ``parabola``.
        exponent: Of ``power``. The default is DCTune's 0.649, and 1 is Weber's law.
        anchor: The mean at which ``power`` is 1. The default is 128.
        dark_limit: In ``power``, darker means count as this one. The default is 32.
        black: The elevation of ``parabola`` at black. The default is 2.
        white: The same at white.
        window: The side of the square over which ``m`` is taken, in supports of the band's filter.
            With 0 it is the mean of the pixels that the coefficient stands for.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> weber = ptf.nn.BrightnessMasking(exponent=1.0)
        >>> (white,) = ptf.nn.ThresholdModel(ptf.transforms.BlockDCT()).bands(torch.ones(1, 8, 8))
        >>> round(weber(torch.tensor(128.0), white).item())
        255
    """

    def __init__(
        self,
        *,
        curve: Literal["power", "parabola"] = "power",
        exponent: Number | None = None,
        anchor: Number | None = None,
        dark_limit: Number | None = None,
        black: Number | None = None,
        white: Number | None = None,
        window: float = 0.0,
    ) -> None:
        super().__init__()
        check_choice("curve", curve, _CURVES)
        self._constants["curve"] = curve
        self._add_constant("window", window)
        given = {"exponent": exponent, "anchor": anchor, "dark_limit": dark_limit}
        given |= {"black": black, "white": white}
        for name, value in self._choose(f"curve={curve!r}", _CURVES[curve], given).items():
            self._add(name, value, least=0 if name == "exponent" else None)

    def _reach(self, transform: Transform, viewing: Viewing) -> int:
        half = self._constants["window"] / 2
        return max(math.ceil(half * band.support) + band.stride for band in transform.bands)

    def forward(self, thresholds: Tensor, bands: Bands) -> Tensor:
        """The thresholds times each place's elevation."""
        width = self._constants["window"] * bands.layout[0].support / bands.stride
        mean = box_mean(bands.local_mean, width)
        options = {name: self._value(name, mean) for name in self._least}
        if self._constants["curve"] == "power":
            return thresholds * weber_elevation(mean, **options)
        return thresholds * mid_grey_elevation(mean, **options)
