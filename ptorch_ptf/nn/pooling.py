"""Probability summation as a stage."""

from collections.abc import Sequence
from typing import Literal

from torch import Tensor

from ptorch_ptf._core.grids import crop_to_image
from ptorch_ptf._core.options import check_choice
from ptorch_ptf._core.parameters import Number
from ptorch_ptf.nn.options import OptionsModule
from ptorch_ptf.transforms import Subbands
from ptorch_ptf.viewing import DESKTOP, Viewing
from ptorch_ptf.vision.pooling import band_powers, coefficients_in_fovea, foveal_map, picture_sum


class MinkowskiPooling(OptionsModule):
    """``(Σ |error / threshold| ** beta) ** (1 / beta)``, over the bands and a 2° foveal region.

    A model's peak is that sum in the worst region (Höntsch and Karam, eqs. 3-5).

    Args:
        beta: The exponent, which is at least 2.
        over: Where the distortion is taken. ``picture`` gives the sum for an average region, which
            has a gradient everywhere. ``fovea`` gives that of the worst one, which is the peak.
        coefficients: ``mean`` averages a band over the region, for thresholds of noise that fills
            the band. ``sum`` adds its coefficients, for thresholds of one coefficient alone.
        bands: In the peak, the bands add (``sum``), or the most visible one decides (``max``).

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> layout = ptf.transforms.QMF()(torch.ones(1, 1, 32, 32))
        >>> ratios = layout.with_groups([torch.ones(1, 1, 16, 8, 8)])  # 16 bands at threshold.
        >>> ptf.nn.MinkowskiPooling(beta=4.0)(ratios)
        tensor([2.])
    """

    def __init__(
        self,
        *,
        beta: Number = 4.0,
        over: Literal["picture", "fovea"] = "picture",
        coefficients: Literal["mean", "sum"] = "mean",
        bands: Literal["sum", "max"] = "sum",
    ) -> None:
        super().__init__()
        check_choice("value of over", over, ("picture", "fovea"))
        check_choice("value of coefficients", coefficients, ("mean", "sum"))
        check_choice("value of bands", bands, ("sum", "max"))
        self._constants |= {"over": over, "coefficients": coefficients, "bands": bands}
        self._add("beta", beta, least=2)

    @property
    def _takes_strongest(self) -> bool:
        return self._constants["bands"] == "max"

    def _terms(
        self, errors: Tensor, thresholds: Tensor, stride: int, size: Sequence[int], ppd: float
    ) -> Tensor:
        """One group's Minkowski terms, whose means over a region add up to its sum."""
        beta = self._value("beta", errors)
        powers = band_powers(errors, thresholds, beta, summed=not self._takes_strongest)
        if self._constants["coefficients"] == "sum":
            powers = powers * coefficients_in_fovea(ppd / stride)
        return crop_to_image(powers, stride, size)

    def _distortion(self, terms: list[Tensor], strides: list[int], ppd: float) -> Tensor:
        beta = self._value("beta", terms[0])
        if self._constants["over"] == "picture":
            return picture_sum(terms, beta)
        finest = strides.index(min(strides))
        size = [side * strides[finest] for side in terms[finest].shape[2:]]
        grid = foveal_map(
            terms, strides, size, ppd=ppd, beta=beta, strongest_band=self._takes_strongest
        )
        return grid.amax((1, 2, 3))

    def forward(self, ratios: Subbands | Tensor, *, viewing: Viewing = DESKTOP) -> Tensor:
        """The ``(B,)`` sum of errors over their thresholds: bands, or one ``(B, C, H, W)`` band."""
        if isinstance(ratios, Tensor):
            if ratios.dim() != 4:
                raise ValueError(
                    f"ratios must be (B, C, H, W) or Subbands; got {tuple(ratios.shape)}."
                )
            groups, strides, size = [ratios[:, :, None]], [1], tuple(ratios.shape[2:])
        else:
            groups, size = list(ratios.groups), ratios.size
            strides = [bands[0].stride for bands in ratios.layout]
        terms = [
            self._terms(group, group.new_ones(()), stride, size, viewing.ppd)
            for group, stride in zip(groups, strides, strict=True)
        ]
        return self._distortion(terms, strides, viewing.ppd)
