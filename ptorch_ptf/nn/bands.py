"""What a stage is told of the reference."""

from dataclasses import dataclass, field

from torch import Tensor

from ptorch_ptf.transforms import Band
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.projection import Spectra


@dataclass(eq=False, repr=False)
class Bands:
    """Those of the reference's bands that share a grid, such as one level of a wavelet transform.

    A stage is called once for each such group, from the one that carries the mean to the finest.
    The channels are Y, Cb and Cr, or Y alone for a grey image, in 8-bit code values. Every tensor
    but ``image`` broadcasts against the coefficients.

    Attributes:
        coefficients: ``(B, C, bands, h, w)``.
        local_mean: ``(B, 1, 1, h, w)`` the mean luma of the pixels that a coefficient stands for.
        base_thresholds: ``(C, bands, 1, 1)`` the thresholds before any masking. The sensitivity
            stage, which gives them, cannot read them.
        layout: Each band's name, stride, origin and support.
        viewing: The viewing conditions.
        image: The ``(B, C, H, W)`` reference.
        groups: All of the groups, this one included, for masking between scales.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> model = ptf.nn.ThresholdModel(ptf.transforms.Wavelet97(levels=2))
        >>> finest = model.bands(torch.rand(3, 32, 32))[-1]
        >>> [band.name for band in finest.layout], finest.coefficients.shape
        (['LH1', 'HL1', 'HH1'], torch.Size([1, 3, 3, 16, 16]))
        >>> finest.orientations.flatten().round()
        tensor([ 0., 90., 45.])
    """

    coefficients: Tensor
    local_mean: Tensor
    layout: tuple[Band, ...]
    viewing: Viewing
    image: Tensor
    groups: list["Bands"]
    _rows: slice
    _geometry: dict[str, Tensor]
    base_thresholds: Tensor = field(init=False)

    def _table(self, name: str) -> Tensor:
        return self._geometry[name][self._rows]

    def _spectra(self) -> Spectra:
        axes = self._geometry["vertical"], self._geometry["horizontal"]
        share, norm, stride = map(self._table, ("share", "norm", "stride"))
        return Spectra(*axes, share.new_empty(0), share, norm, stride)

    @property
    def frequencies(self) -> Tensor:
        """``(bands, 1, 1)`` centre frequencies in cycles per degree. The mean's band has 0."""
        return self.viewing.ppd * self._table("frequency")[:, None, None]

    @property
    def orientations(self) -> Tensor:
        """``(bands, 1, 1)`` degrees: 0 for vertical stripes, and 90 for horizontal ones.

        A band that has both diagonals has the one below 90, and one without an orientation has 0.
        """
        return self._table("orientation").rad2deg()[:, None, None]

    @property
    def carries_mean(self) -> Tensor:
        """``(bands, 1, 1)`` whether a band is the one that carries the image's mean."""
        return self._table("frequency")[:, None, None] == 0

    @property
    def stride(self) -> int:
        """The pixels between coefficients."""
        return self.layout[0].stride
