"""The papers' JPEG encoders. All keep full chroma, and a coarseness of 1 is the paper's scale."""

import io

import torch
from PIL import Image
from torch import Tensor

from ptorch_ptf._observer import get_observer
from ptorch_ptf.codecs.jpeg.library import JpegCoder, Quantized
from ptorch_ptf.codecs.planes import split_each, to_planes, ycbcr_colours
from ptorch_ptf.codecs.weights import thresholds_of
from ptorch_ptf.models import Model
from ptorch_ptf.models.published import DCT
from ptorch_ptf.viewing import Viewing


def usual_steps() -> Tensor:
    """``(3, 64)`` libjpeg's tables at its default quality of 75."""
    file = io.BytesIO()
    Image.new("RGB", (1, 1)).save(file, format="JPEG", quality=75)
    with Image.open(file) as image:
        luma, chroma = image.quantization.values()  # type: ignore[attr-defined]
    return torch.tensor([luma, chroma, chroma], dtype=torch.float32)


def _whole(steps: Tensor) -> Tensor:
    return steps.round().clamp(1, 255)


class _Published(JpegCoder):
    """Rounds each coefficient to the nearest step. A subclass derives the steps from its model."""

    def __init__(self, image: Tensor, model: str | Model, viewing: Viewing) -> None:
        super().__init__(image)
        self._observer = get_observer(model, viewing)
        planes = to_planes(image, ycbcr_colours(image.shape[1]))
        self._values = split_each(DCT, planes)[0][0]

    def _rounded(self, values: Tensor, steps: Tensor) -> Quantized:
        levels = [
            (plane / step[:, None, None]).round_().clamp_(-1023, 1023).short().permute(1, 2, 0)
            for plane, step in zip(values, steps, strict=True)
        ]
        return Quantized(1, [each.numpy() for each in levels], steps.numpy().astype("uint16"))


class PetersonMatrices(_Published):
    """Steps of twice the thresholds for the viewing conditions, whatever the image."""

    def __init__(self, image: Tensor, viewing: Viewing) -> None:
        super().__init__(image, "peterson", viewing)

    def quantize(self, coarseness: float) -> Quantized:
        base = self._observer.context(self._values).tables["base"][: len(self._values), :, 0, 0]
        return self._rounded(self._values, _whole(2 * coarseness * base))


class DCTune(_Published):
    """Watson 1993: each step is the largest whose error, pooled over blocks, meets the scale."""

    def __init__(self, image: Tensor, viewing: Viewing) -> None:
        super().__init__(image, "watson", viewing)
        (self._thresholds,) = thresholds_of(self._observer, image)
        # The paper's pooled error grows with the image's size. This factor cancels that growth.
        self.pooling = (self._values[0, 0].numel() / 5) ** (1 / self._observer.model.beta)

    def _steps(self, values: Tensor, thresholds: Tensor, limit: float) -> Tensor:
        low, beta = torch.ones(64, 1, 1), self._observer.model.beta
        for stride in (128, 64, 32, 16, 8, 4, 2, 1):
            steps = (low + stride).clamp_max(255)
            errors = (values / steps).round_().mul_(steps).sub_(values).div_(thresholds)
            pooled = errors.square_().pow_(beta / 2).sum((1, 2), keepdim=True)
            low = steps.where(pooled <= limit**beta, low)
        return low.flatten()

    def quantize(self, coarseness: float) -> Quantized:
        pairs = zip(self._values, self._thresholds, strict=True)
        steps = [self._steps(*pair, coarseness * self.pooling) for pair in pairs]
        return self._rounded(self._values, torch.stack(steps))


class Prequantized(_Published):
    """Tran 1994: zero each AC coefficient within its local threshold, then quantize as usual."""

    def __init__(self, image: Tensor, viewing: Viewing, model: str | Model = "tran") -> None:
        super().__init__(image, model, viewing)
        (thresholds,) = thresholds_of(self._observer, image)
        self._ratios = self._values.abs().div_(thresholds)
        self._ratios[:, 0] = torch.inf

    def quantize(self, coarseness: float, *, zeroing: bool = True) -> Quantized:
        values = self._values.masked_fill(self._ratios <= coarseness * zeroing, 0)
        return self._rounded(values, _whole(coarseness * usual_steps()[: len(values)]))
