"""A model that is composed of a transform and of stages."""

import copy
from collections.abc import Iterable

import torch
from torch import Tensor, nn

from ptorch_ptf._core.constants import Constants
from ptorch_ptf._core.grids import resample
from ptorch_ptf._core.inputs import as_batch, as_float, working_dtype
from ptorch_ptf._core.modes import in_plain_thread
from ptorch_ptf._core.parameters import cited
from ptorch_ptf.color import to_channels
from ptorch_ptf.metric import distortion
from ptorch_ptf.models import Model
from ptorch_ptf.models.module import ModelModule, Tables
from ptorch_ptf.models.published import ycbcr_matrix
from ptorch_ptf.nn import geometry
from ptorch_ptf.nn.bands import Bands
from ptorch_ptf.nn.brightness import BrightnessMasking
from ptorch_ptf.nn.composed import Composed, fingerprint
from ptorch_ptf.nn.contrast import ContrastMasking
from ptorch_ptf.nn.pooling import MinkowskiPooling
from ptorch_ptf.nn.sensitivity import ContrastSensitivity
from ptorch_ptf.nn.stage import Stage
from ptorch_ptf.transforms import Transform
from ptorch_ptf.viewing import DESKTOP, Viewing


def _checked(thresholds: Tensor, stage: nn.Module, bands: Bands) -> Tensor:
    """What a stage has returned, in the shape of the coefficients. The stage may be a user's."""
    shape = bands.coefficients.shape
    try:
        return thresholds.to(bands.coefficients.dtype).expand(shape)
    except (AttributeError, RuntimeError) as error:
        found = tuple(thresholds.shape) if isinstance(thresholds, Tensor) else thresholds
        raise ValueError(
            f"{type(stage).__name__} must return thresholds that broadcast to the coefficients' "
            f"shape {tuple(shape)}; got {found}."
        ) from error


class ThresholdModel(ModelModule):
    """A visibility model in JND on any transform. ``model(test, reference)`` is the distortion.

    Both images become Y, Cb and Cr in 8-bit code values, so they must be sRGB. The reference's
    bands give each coefficient a threshold, and the error's coefficients are pooled over those::

        thresholds = sensitivity(bands)
        for stage in masking:
            thresholds = stage(thresholds, bands)
        distortion = pooling(transform(test - reference) / thresholds)

    Args:
        transform: Any :class:`~ptorch_ptf.transforms.Transform`. Its frequency responses are
            measured here, and are not measured again if it has parameters that are then trained.
        sensitivity: A module from :class:`Bands` to ``(C, bands, 1, 1)`` base thresholds.
        masking: Modules that are called in turn as ``stage(thresholds, bands)``, and return the
            raised thresholds. By default they are :class:`BrightnessMasking` and
            :class:`ContrastMasking`. A large image is taken in tiles if each stage of your own has
            an attribute ``reach``: the pixels beyond a coefficient's own that it looks at.
        pooling: A :class:`MinkowskiPooling`.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> model = ptf.nn.ThresholdModel(ptf.transforms.Wavelet97(levels=4)).requires_grad_()
        >>> reference = torch.rand(2, 3, 64, 64)
        >>> model(0.9 * reference, reference).sum().backward()
        >>> bool(model.sensitivity.scale.grad < 0)  # Higher thresholds would hide more.
        True
    """

    def __init__(
        self,
        transform: Transform,
        *,
        sensitivity: nn.Module | None = None,
        masking: Iterable[nn.Module] | nn.Module | None = None,
        pooling: MinkowskiPooling | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(transform, Transform):
            raise TypeError(
                f"transform must be a ptf.transforms.Transform, not {type(transform).__name__}. "
                "For a wavelet of pytorch-wavelets use Wavelet('db4'); for your own, subclass it."
            )
        if not isinstance(pooling, MinkowskiPooling | None):
            raise TypeError(f"pooling must be a MinkowskiPooling, not {type(pooling).__name__}.")
        if masking is None:
            masking = [BrightnessMasking(), ContrastMasking()]
        self.transform = transform
        self.sensitivity = ContrastSensitivity() if sensitivity is None else sensitivity
        self.masking = nn.ModuleList(masking if isinstance(masking, Iterable) else [masking])
        self.pooling = MinkowskiPooling() if pooling is None else pooling
        for stage in (self.sensitivity, *self.masking):
            if isinstance(stage, Stage):
                stage._check_transform(transform)
        measured = in_plain_thread(lambda: geometry.measure(transform) | {"colour": ycbcr_matrix()})
        self._tables, self._label = Constants(**measured), "composed"

    def forward(self, test: Tensor, reference: Tensor, *, viewing: Viewing = DESKTOP) -> Tensor:
        """The ``(B,)`` :func:`~ptorch_ptf.distortion` by this model."""
        return distortion(test, reference, model=self, viewing=viewing)

    def bands(self, reference: Tensor, *, viewing: Viewing = DESKTOP) -> list[Bands]:
        """The reference as the stages are given it, group by group from the coarsest."""
        reference = as_batch(reference, "reference")
        reference = as_float(reference, working_dtype(reference))
        tables = self._tables.like(reference)
        planes, start = to_channels(reference, tables["colour"]), 0
        groups: list[Bands] = []
        for values, layout in zip(self.transform.split(planes), self.transform.layout, strict=True):
            mean = resample(planes[:, :1, None], 1, layout[0].stride, values.shape)
            rows, start = slice(start, start + len(layout)), start + len(layout)
            groups.append(Bands(values, mean, layout, viewing, planes, groups, rows, tables))
        for bands in groups:
            bands.base_thresholds = self.sensitivity(bands)
        return groups

    def _thresholds(self, reference: Tensor, viewing: Viewing) -> list[Tensor]:
        groups, found = self.bands(reference, viewing=viewing), []
        for bands in groups:
            thresholds = _checked(bands.base_thresholds, self.sensitivity, bands)
            for stage in self.masking:
                thresholds = _checked(stage(thresholds, bands), stage, bands)
            found.append(thresholds)
        groups.clear()  # The groups refer to each other, and would wait for the garbage collector.
        return found

    def _snapshot(self, device: torch.device) -> Model:
        # The measurements never change, so the copy shares them.
        frozen = copy.deepcopy(self, {id(self._tables): self._tables})
        return Composed(module=frozen.to(device).requires_grad_(False).eval())

    def _live(self, viewing: Viewing) -> tuple[Model, Tables]:
        return Composed(module=self), self._tables

    def _citation(self) -> str:
        return cited(self._label, fingerprint(self))
