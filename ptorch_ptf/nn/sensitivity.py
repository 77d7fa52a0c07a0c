"""The first stage: each band's threshold on a uniform mid-grey field."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ptorch_ptf._core.parameters import Number, with_values
from ptorch_ptf.models.published import ONE_BLOCK_LARGEST, ProjectedModel
from ptorch_ptf.nn.bands import Bands
from ptorch_ptf.nn.stage import Stage
from ptorch_ptf.transforms import Transform
from ptorch_ptf.vision.brightness import display_elevation
from ptorch_ptf.vision.projection import largest_thresholds, projected_thresholds
from ptorch_ptf.vision.sensitivity import mannos_sakrison
from ptorch_ptf.vision.yoz import YOZThresholds

# Mannos and Sakrison's CSF peaks at 8 cycles per degree, an octave above most measurements. With
# the peak moved to 4, each of our transforms ranks CID22 better. The scale then makes a JPEG of
# quality 75 read about as it does by the default model.
_SCALE, _FREQUENCY_SCALE = 1.2, 2.0


class ContrastSensitivity(Stage):
    """Base thresholds in 8-bit code values, from one of three sources. Call it on :class:`Bands`.

    By default a contrast sensitivity function (CSF) is projected onto the transform's filters
    (Hahn and Mathews 1998, eqs. 3-6). For a band whose energy has the spectrum ``P``::

        threshold = scale * gain / Σ P(u, v) csf(u) csf(v)

    where ``gain`` carries an amplitude in the image to the band's coefficients. That threshold is
    for noise that fills the band. Whatever the source, thresholds rise on a dim display.

    Args:
        csf: A function or a module from cycles per degree to a sensitivity, near 1 at its peak.
            The default is :func:`~ptorch_ptf.vision.mannos_sakrison`.
        detection: Use Peterson, Ahumada and Watson's colour model instead, as DCTune does. Its
            constants become parameters.
        table: Use measured thresholds instead: one for each of the transform's bands, or three
            such rows for Y, Cb and Cr. They hold at any viewing distance.
        scale: The CSF's threshold at its peak, as an amplitude in the image. The default is 1.2.
        frequency_scale: A factor on the frequencies that the CSF is given. It is 1 for your own
            CSF, and 2 for the default one, whose peak it moves to 4 cycles per degree.
        chroma: The thresholds of Cb and Cr over those of Y, for a CSF or a table of one row. The
            default is (3.8, 2.3).
        mean_scale: A factor on the threshold of the band that carries the mean.
        largest: No threshold exceeds this, so that no error is free. The default is 127.5 for a
            CSF, in units of a JPEG coefficient, and 510 with ``detection``.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> sensitivity = ptf.nn.ContrastSensitivity(table=[8.0, 4.0, 4.0, 6.0])
        >>> wavelet = ptf.transforms.Wavelet97(levels=1)
        >>> model = ptf.nn.ThresholdModel(wavelet, sensitivity=sensitivity)
        >>> details = model.bands(torch.rand(1, 16, 16))[1]
        >>> sensitivity(details).flatten()
        tensor([4., 4., 6.])
    """

    def __init__(
        self,
        *,
        csf: Callable[[Tensor], Tensor] | None = None,
        detection: YOZThresholds | None = None,
        table: Tensor | Sequence[Any] | None = None,
        scale: Number | None = None,
        frequency_scale: Number | None = None,
        chroma: Tensor | Sequence[float] | None = None,
        mean_scale: Number = 1.0,
        largest: float | None = None,
    ) -> None:
        super().__init__()
        if sum(source is not None for source in (csf, detection, table)) > 1:
            raise ValueError("ContrastSensitivity: give only one of csf, detection and table.")
        if not isinstance(detection, YOZThresholds | None):
            raise ValueError("ContrastSensitivity: detection must be a YOZThresholds.")
        self.csf, self._detection = csf, detection
        defaults: dict[str, Any] = {"chroma": ProjectedModel.chroma}
        if table is not None:
            self._add("table", table, shape=None)
            kind, defaults = "a table", {} if self._has_three_rows else defaults
        elif detection is not None:
            for name in detection._learnable:
                self._add(name, getattr(detection, name), shape=None)
            kind, defaults = "detection", {"largest": ONE_BLOCK_LARGEST}
        else:
            kind = "a CSF"
            defaults |= {
                "scale": _SCALE,
                "frequency_scale": _FREQUENCY_SCALE if csf is None else 1.0,
            }
            defaults |= {"largest": ProjectedModel.largest_base}
        given = {"scale": scale, "frequency_scale": frequency_scale, "chroma": chroma}
        options = self._choose(kind, defaults, given | {"largest": largest})
        if "largest" in options:
            self._add_constant("largest", options.pop("largest"), least=1)
        for name, value in (options | {"mean_scale": mean_scale}).items():
            self._add(name, value, shape=(2,) if name == "chroma" else ())

    @property
    def _has_three_rows(self) -> bool:
        table = self._bounded("table")
        return table.dim() > 1 and len(table) == 3

    def _check_transform(self, transform: Transform) -> None:
        if "table" in self._least:
            count = self._bounded("table").numel() // (3 if self._has_three_rows else 1)
            if count != len(transform.bands):
                raise ValueError(
                    f"ContrastSensitivity: table has {count} thresholds a channel, but {transform} "
                    f"has {len(transform.bands)} bands. Give one for each, in their order."
                )

    def _options(self) -> dict[str, Any]:
        options = super()._options()
        if self._detection is not None:
            learned = {name: options.pop(name) for name in self._detection._learnable}
            options["detection"] = with_values(self._detection, **learned)
        return options if self.csf is None else options | {"csf": self.csf}

    def _unlimited(self, bands: Bands) -> Tensor:
        """``(3, bands)`` thresholds, or ``(1, bands)`` for luma alone."""
        like = bands.coefficients
        if "table" in self._least:
            channels = 3 if self._has_three_rows else 1
            return self._value("table", like).reshape(channels, -1)[:, bands._rows]
        if self._detection is not None:
            values = {name: self._value(name, like) for name in self._detection._learnable}
            diagonality = (2 * bands._table("orientation")).sin()
            detection = with_values(self._detection, **values)
            amplitudes = detection.amplitudes(bands.frequencies.flatten(), diagonality)
            return amplitudes / bands._table("amplitude")
        ppd = bands.viewing.ppd * self._value("frequency_scale", like)
        scale = self._value("scale", like)
        csf = mannos_sakrison if self.csf is None else self.csf
        return projected_thresholds(bands._spectra(), ppd, scale=scale, csf=csf)[None]

    def forward(self, bands: Bands) -> Tensor:
        """The ``(C, bands, 1, 1)`` base thresholds of a group of bands."""
        like, base = bands.coefficients, self._unlimited(bands)
        if "chroma" in self._least:
            base = base * torch.cat([like.new_ones(1), self._value("chroma", like)])[:, None]
        of_mean = self._value("mean_scale", like)
        base = torch.where(bands.carries_mean.flatten(), of_mean * base, base)
        base = base * display_elevation(bands.viewing.peak_luminance)
        if "scale" in self._least:
            base = base.minimum(largest_thresholds(bands._spectra(), self._constants["largest"]))
        elif self._detection is not None:
            base = base.clamp_max(self._constants["largest"])
        return base[: like.shape[1], :, None, None]
