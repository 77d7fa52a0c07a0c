"""A composed model behind the interface that the evaluator runs."""

import hashlib
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn

from ptorch_ptf.color import to_channels
from ptorch_ptf.models.base import Context, Model, Sampling
from ptorch_ptf.models.published import AnalysedReference, GroupError, ycbcr_matrix
from ptorch_ptf.nn.options import OptionsModule
from ptorch_ptf.nn.stage import Stage
from ptorch_ptf.transforms import Transform
from ptorch_ptf.viewing import Viewing

if TYPE_CHECKING:
    from ptorch_ptf.nn.threshold_model import ThresholdModel


def fingerprint(model: nn.Module) -> list[object]:
    """What tells one composed model from another. It is the same in every process."""
    parts: list[object] = []
    for module in model.modules():
        parts.append(type(module).__qualname__)
        if isinstance(module, OptionsModule):
            for name, value in module._options().items():
                is_function = callable(value) and not isinstance(value, nn.Module)
                parts.append((name, getattr(value, "__qualname__", "") if is_function else value))
            continue
        public = {k: v for k, v in vars(module).items() if k[0] != "_" and k != "training"}
        parts += [item for item in public.items() if isinstance(item[1], int | float | str)]
        for tensor in (*module.parameters(recurse=False), *module.buffers(recurse=False)):
            values = tensor.detach().cpu().contiguous().flatten().view(torch.uint8)
            parts.append(hashlib.sha256(values.numpy().tobytes()).hexdigest())
    return parts


@dataclass(frozen=True, kw_only=True, repr=False)
class Composed(Model[AnalysedReference, GroupError]):
    """Each method reads the module's parameters as they then are."""

    name = "A composed model"
    channels = ("Y", "Cb", "Cr")

    module: "ThresholdModel"

    def __post_init__(self) -> None:
        """The stages have checked their own options."""
        pooling = self.module.pooling
        beta = pooling._value("beta", pooling._bounded("beta"))
        vars(self).update(beta=beta, strongest_band=pooling._takes_strongest)

    def __repr__(self) -> str:
        return self.module._citation()

    def __hash__(self) -> int:
        return id(self.module)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Composed) and other.module is self.module

    def decomposition(self, viewing: Viewing) -> Transform:
        return self.module.transform

    def tables(self, viewing: Viewing) -> dict[str, Tensor]:
        return {"colour": ycbcr_matrix()}

    def sampling(self, context: Context) -> Sampling:
        sampling = super().sampling(context)
        for stage in (self.module.sensitivity, *self.module.masking):
            if isinstance(stage, Stage) and type(stage).forward.__module__.startswith(__package__):
                sampling = sampling.widened(stage._reach(context.transform, context.viewing))
            elif isinstance(reach := getattr(stage, "reach", None), int):
                sampling = sampling.widened(reach)
            else:
                return sampling._replace(reach=None)
        return sampling

    def thresholds(self, reference: Tensor, context: Context) -> list[Tensor]:
        return self.module._thresholds(reference, context.viewing)

    def analyse(self, reference: Tensor, context: Context) -> AnalysedReference:
        return AnalysedReference(reference, self.thresholds(reference, context))

    def band_errors(
        self, test: Tensor, reference: AnalysedReference, context: Context
    ) -> list[GroupError]:
        transform, pooling, ppd = context.transform, self.module.pooling, context.viewing.ppd
        groups = transform.split(to_channels(test - reference.image, context.tables["colour"]))
        return [
            GroupError(pooling._terms(errors, limits, bands[0].stride, test.shape, ppd))
            for errors, limits, bands in zip(
                groups, reference.thresholds, transform.layout, strict=True
            )
        ]

    def minkowski_terms(self, errors: list[GroupError], context: Context) -> list[Tensor]:
        return [error.powers for error in errors]

    def distortion(self, errors: list[GroupError], context: Context) -> Tensor:
        strides = [bands[0].stride for bands in context.transform.layout]
        terms = self.minkowski_terms(errors, context)
        return self.module.pooling._distortion(terms, strides, context.viewing.ppd)
