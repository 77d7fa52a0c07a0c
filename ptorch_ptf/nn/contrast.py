"""Contrast masking as a stage, with each of the papers' maskers."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import torch
from torch import Tensor

from ptorch_ptf._core.constants import Constants, building
from ptorch_ptf._core.grids import resample
from ptorch_ptf._core.options import check_choice
from ptorch_ptf._core.parameters import Number, as_number
from ptorch_ptf.models import HahnMathews, HontschKaram, Solomon, Tran, Watson
from ptorch_ptf.nn.bands import Bands
from ptorch_ptf.nn.geometry import is_jpeg_dct
from ptorch_ptf.nn.stage import Stage
from ptorch_ptf.transforms import Transform
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision import masking, overlap
from ptorch_ptf.vision.edges import variance_ratio_edges
from ptorch_ptf.vision.pooling import amplitude
from ptorch_ptf.vision.projection import variance_gains

Masker = Literal["coefficient", "neighbourhood", "variance", "bands", "cortex"]
# Each masker's options, with the values of the named model that uses it.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "coefficient": {"exponent": Watson.masking_exponent},
    "neighbourhood": {
        "exponent": HontschKaram.masking_exponent,
        "width": HontschKaram.masker_width,
    },
    "variance": {
        "exponent": HahnMathews.masking_exponent,
        "gain": HahnMathews.masking_gain,
        "degrees": HahnMathews.degrees,
        "octaves": HahnMathews.octaves,
    },
    "bands": {"exponent": Solomon.masking_exponent, "spread": Solomon.spread},
    "cortex": {
        "start": overlap.RAMP_START,
        "length": overlap.RAMP_LENGTH,
        "maximum": overlap.MAXIMA,
    },
}
_LEAST = {"gain": 0, "spread": 0, "start": 0, "maximum": 1}
_DCT_INDICES = 16  # For a frequency of one cycle per pixel.


class ContrastMasking(Stage):
    """Raises thresholds where the reference has a pattern. The mean's band is no such pattern.

    The first three maskers multiply a threshold ``t`` by ``max(1, m / t) ** exponent``:

    - ``coefficient``: ``m`` is the coefficient's own magnitude (Watson 1993).
    - ``neighbourhood``: ``m`` is the mean magnitude in the same band, under a tent that is
      ``width`` degrees wide (Höntsch and Karam, eq. 8).
    - ``bands``: ``m`` is the root of the summed energy of all bands at that place. Each counts by a
      Gaussian of its distance in frequency, of relative width ``spread`` (Solomon et al., eq. 4).
    - ``variance``: the elevation is ``gain * contrast ** exponent``, from the band's local
      variance. Frequencies that are ``degrees`` or ``octaves`` apart do not mask each other (Hahn
      and Mathews 1998, eqs. 9-14).
    - ``cortex``: the 8x8 DCT's coefficients are masked by the cortex bands that they overlap,
      except in blocks with an edge (Tran 1994). A band's elevation ramps from 1 to its ``maximum``
      over a texture from ``start`` to ``start + length``, in units of the band's size.

    Each option has its default from the named model of that paper. ``exponent`` is 0.7, 0.6, 0.396
    and 0.84 in the order above.

    Args:
        masker: One of those five.
        masked_stride: Bands whose coefficients lie more pixels apart than this are not masked.
            Their contrast comes from the outlines of objects, which hide little.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> stage = ptf.nn.ContrastMasking(exponent=0.5)
        >>> stripes = (torch.arange(8) // 4).expand(1, 8, 8).float()
        >>> (bands,) = ptf.nn.ThresholdModel(ptf.transforms.BlockDCT()).bands(stripes)
        >>> raised = stage(torch.ones_like(bands.coefficients), bands)
        >>> raised.flatten()[:3].round()  # Only the stripes' own band is masked.
        tensor([ 1., 30.,  1.])
    """

    def __init__(
        self,
        *,
        masker: Masker = "coefficient",
        exponent: Number | None = None,
        width: Number | None = None,
        spread: Number | None = None,
        gain: Number | None = None,
        degrees: Number | None = None,
        octaves: Number | None = None,
        start: Number | None = None,
        length: Number | None = None,
        maximum: Tensor | Sequence[float] | None = None,
        masked_stride: int = HahnMathews.masked_stride,
    ) -> None:
        super().__init__()
        check_choice("masker", masker, _DEFAULTS)
        self._constants["masker"] = masker
        self._add_constant("masked_stride", masked_stride, least=1)
        given = {"exponent": exponent, "width": width, "spread": spread, "gain": gain}
        given |= {"degrees": degrees, "octaves": octaves, "start": start, "length": length}
        options = self._choose(
            f"masker={masker!r}", _DEFAULTS[masker], {**given, "maximum": maximum}
        )
        least = _LEAST if masker == "variance" else _LEAST | {"exponent": 0}
        for name, value in options.items():
            shape = (overlap.CORTEX_BANDS,) if name == "maximum" else ()
            self._add(name, value, least.get(name), shape)
        if masker == "cortex":
            with building():
                self._overlaps = Constants(**overlap.overlap_tables(Tran.dominant))

    def _check_transform(self, transform: Transform) -> None:
        if self._constants["masker"] == "cortex" and not is_jpeg_dct(transform):
            raise ValueError(
                f"ContrastMasking: masker='cortex' needs the 8x8 DCT, not {transform}. "
                "Use BlockDCT(), or another masker."
            )

    def _reach(self, transform: Transform, viewing: Viewing) -> int:
        stride = max(band.stride for band in transform.bands)
        if self._constants["masker"] == "neighbourhood":
            return math.ceil(as_number(self._bounded("width")) / 2 * viewing.ppd) + 2 * stride
        if self._constants["masker"] == "variance":
            return math.ceil(max(band.support for band in transform.bands)) + stride
        return 0

    def _coefficient(self, thresholds: Tensor, bands: Bands, exponent: Any) -> Tensor:
        return masking.self_masking(_pattern(bands), thresholds, exponent=exponent)

    def _neighbourhood(self, thresholds: Tensor, bands: Bands, exponent: Any, width: Any) -> Tensor:
        masker = masking.tent_magnitude(_pattern(bands), width * bands.viewing.ppd / bands.stride)
        return masking.self_masking(masker, thresholds, exponent=exponent)

    def _bands(self, thresholds: Tensor, bands: Bands, exponent: Any, spread: Any) -> Tensor:
        frequency, angle = (
            _DCT_INDICES * bands._geometry["frequency"],
            bands._geometry["orientation"],
        )
        centres = frequency[:, None] * torch.stack([angle.sin(), angle.cos()], 1)
        coupling = masking.frequency_coupling(centres, bands._geometry["amplitude"], spread)
        shape = bands.coefficients.shape
        energies = [
            resample(_pattern(group).square(), group.stride, bands.stride, shape)
            for group in bands.groups
        ]
        masker = amplitude(masking.spread_energy(torch.cat(energies, 2), coupling[bands._rows]))
        return masking.self_masking(masker, thresholds, exponent=exponent)

    def _variance(self, thresholds: Tensor, bands: Bands, **options: Any) -> Tensor:
        gains = variance_gains(bands._table("polar"), bands._spectra().gain, **options)
        gains = gains[:, None, None].masked_fill(bands.carries_mean, 0)
        # The earlier stages' elevation tells how much brighter than mid-grey this place is.
        brightness = thresholds / bands.base_thresholds
        window, exponent = 2 * bands.layout[0].support / bands.stride, options["exponent"]
        return masking.variance_masking(bands.coefficients, brightness, gains, window, exponent)

    def _cortex(
        self, thresholds: Tensor, bands: Bands, start: Any, length: Any, maximum: Tensor
    ) -> Tensor:
        tables = self._overlaps.like(bands.coefficients)
        low, high = start * tables["sizes"], (start + length) * tables["sizes"]
        edges = variance_ratio_edges(bands.image, clean_parts=Tran.edge_parts)
        ratios = bands.coefficients / thresholds
        return overlap.overlap_elevation(
            ratios, tables, low=low, high=high, maximum=maximum, edges=edges
        )

    def forward(self, thresholds: Tensor, bands: Bands) -> Tensor:
        """The thresholds times each coefficient's elevation."""
        if bands.stride > self._constants["masked_stride"]:
            return thresholds
        options = {name: self._value(name, bands.coefficients) for name in self._least}
        elevation = getattr(self, f"_{self._constants['masker']}")
        return thresholds * elevation(thresholds, bands, **options)


def _pattern(bands: Bands) -> Tensor:
    """The coefficients without the mean."""
    return (
        bands.coefficients * ~bands.carries_mean if bands._rows.start == 0 else bands.coefficients
    )
