"""The papers' JPEG encoders. A step scale of 1 is the paper's scale."""

from collections.abc import Iterable

import torch
from torch import Tensor

from ptorch_ptf._core.grids import block_means, pad_to_multiple
from ptorch_ptf._core.inputs import as_float
from ptorch_ptf.codecs.jpeg.blocks import ZIGZAG
from ptorch_ptf.codecs.jpeg.coder import JpegCoder
from ptorch_ptf.codecs.jpeg.frame import Frame, joined, sparse
from ptorch_ptf.codecs.planes import split_each, to_planes, ycbcr_colours
from ptorch_ptf.codecs.weights import thresholds_of
from ptorch_ptf.engine.evaluator import Evaluator, get_evaluator
from ptorch_ptf.models import Model
from ptorch_ptf.models.published import DCT
from ptorch_ptf.viewing import Viewing


def _whole(steps: Tensor) -> Tensor:
    return steps.round().clamp(1, 255)


def _rounded(
    values: Iterable[Tensor], steps: Tensor, size: tuple[int, int], factor: int = 1
) -> Frame:
    """Round each plane's ``(64, h, w)`` coefficients to the nearest of its 64 steps."""
    levels = (
        (plane / step[:, None, None]).round_().clamp_(-1023, 1023).short()[ZIGZAG]
        for plane, step in zip(values, steps, strict=True)
    )
    blocks = joined([sparse(each.flatten(1).T.contiguous().numpy()) for each in levels])
    return Frame(size, factor, steps[:, ZIGZAG].byte().numpy(), blocks)


def _coefficients(image: Tensor) -> Tensor:
    """``(C, 64, h, w)`` the DCT of the image's Y, Cb and Cr."""
    return split_each(DCT, to_planes(image, ycbcr_colours(image.shape[1])))[0][0]


def _base_of(evaluator: Evaluator) -> Tensor:
    """``(3, 64)`` the model's thresholds before masking."""
    return evaluator.context(torch.empty(0, dtype=torch.float32)).tables["base"][..., 0, 0]


class _Published(JpegCoder):
    """Keeps full chroma and rounds every coefficient. A subclass derives the steps."""

    def __init__(self, image: Tensor, model: str | Model, viewing: Viewing) -> None:
        super().__init__(image)
        self._evaluator = get_evaluator(model, viewing)
        self._values = _coefficients(image)


class PetersonMatrices(_Published):
    """Steps of twice the thresholds for the viewing conditions, whatever the image."""

    def __init__(self, image: Tensor, viewing: Viewing) -> None:
        super().__init__(image, "peterson", viewing)

    def quantize(self, step_scale: float) -> Frame:
        base = _base_of(self._evaluator)[: len(self._values)]
        return _rounded(self._values, _whole(2 * step_scale * base), self.size)


class DCTune(_Published):
    """Watson 1993: each step is the largest whose error, pooled over blocks, meets the scale."""

    def __init__(self, image: Tensor, viewing: Viewing) -> None:
        super().__init__(image, "watson", viewing)
        (self._thresholds,) = thresholds_of(self._evaluator, image)
        # The paper's pooled error grows with the image's size. This factor cancels that growth.
        self.pooling = (self._values[0, 0].numel() / 5) ** (1 / self._evaluator.model.beta)

    def _steps(self, values: Tensor, thresholds: Tensor, limit: float) -> Tensor:
        low, beta = torch.ones(64, 1, 1, dtype=torch.float32), self._evaluator.model.beta
        for stride in (128, 64, 32, 16, 8, 4, 2, 1):
            steps = (low + stride).clamp_max(255)
            errors = (values / steps).round_().mul_(steps).sub_(values).div_(thresholds)
            pooled = errors.square_().pow_(beta / 2).sum((1, 2), keepdim=True)
            low = steps.where(pooled <= limit**beta, low)
        return low.flatten()

    def quantize(self, step_scale: float) -> Frame:
        pairs = zip(self._values, self._thresholds, strict=True)
        steps = [self._steps(*pair, step_scale * self.pooling) for pair in pairs]
        return _rounded(self._values, torch.stack(steps), self.size)


def _thresholds_over(base: Tensor, evaluator: Evaluator, image: Tensor) -> Tensor:
    """``(C, 64, h, w)`` the model's thresholds with ``base`` in place of its own base."""
    context = evaluator.context(base)
    context = context._replace(tables={**context.tables, "base": base[..., None, None]})

    def thresholds(tile: Tensor, _: Tensor) -> list[Tensor]:
        return evaluator.model.thresholds(as_float(tile, torch.float32), context)

    return evaluator.in_tiles(thresholds, evaluator.sampling.strides)(image, image)[0][0]


class Prequantized(JpegCoder):
    """Tran 1994: zero each AC coefficient within its local threshold, then code a plain JPEG.

    The steps are twice the base thresholds, so rounding alone zeroes whatever lies within those,
    and all that is saved comes from their elevation.

    Args:
        image: ``(1, C, H, W)``.
        viewing: The viewing conditions.
        model: Any of the papers' models on the DCT.
        base: ``(3, 64)`` base thresholds to use in place of the model's, such as Table 4.2.
        steps: ``(3, 64)`` steps to use in place of twice the base thresholds.
        factor: Pixels per chroma sample along each axis. The thesis has 2, which is 4:2:0. No
            step scale bounds the error of subsampling, so a search for a peak needs 1.
    """

    def __init__(
        self,
        image: Tensor,
        viewing: Viewing,
        model: str | Model = "tran",
        *,
        base: Tensor | None = None,
        steps: Tensor | None = None,
        factor: int = 1,
    ) -> None:
        super().__init__(image)
        if factor != 1 and base is None:
            raise ValueError("Subsampled chroma needs base thresholds for its own resolution.")
        evaluator, channels = get_evaluator(model, viewing), image.shape[1]
        base = (_base_of(evaluator) if base is None else base.float())[:channels]
        self._steps = 2 * base if steps is None else steps[:channels].float()
        self._factor = factor if channels > 1 else 1
        self._values = list(_coefficients(image))
        thresholds = list(_thresholds_over(base, evaluator, image))
        if self._factor > 1:
            small = block_means(pad_to_multiple(as_float(image, torch.float32), factor), factor)
            self._values[1:] = _coefficients(small)[1:]
            thresholds[1:] = _thresholds_over(base, evaluator, small)[1:]
        self._ratios = [
            values.abs().div_(limits)
            for values, limits in zip(self._values, thresholds, strict=True)
        ]
        for ratios in self._ratios:
            ratios[0] = torch.inf

    def quantize(self, step_scale: float, *, zeroing: bool = True) -> Frame:
        kept = (
            values.masked_fill(ratios <= step_scale * zeroing, 0)
            for values, ratios in zip(self._values, self._ratios, strict=True)
        )
        return _rounded(kept, _whole(step_scale * self._steps), self.size, self._factor)
