"""A new model's gains for the codecs, which keep a released model's balance between the channels.

The released gains were chosen under other metrics, by encoding. Matching them takes seconds, and
leaves it to the new model where in a picture, and at which frequencies, the bits go.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from ptorch_ptf import Viewing
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.models import PTF3

_STRIDE = 8


def _mean_log_weights(model: PTF3, images: Sequence[Tensor]) -> Tensor:
    """``(channels, bands)``, with the base first."""
    evaluator = get_evaluator(model, Viewing())
    batches = (image.expand(1, 3, -1, -1) for image in images)
    weights = (model.codec_weights(x, evaluator.context(x), _STRIDE) for x in batches)
    return torch.stack([each.log().mean((0, 3, 4)) for each in weights]).mean(0)


def matched(model: PTF3, released: PTF3, images: Sequence[Tensor]) -> dict[str, tuple[float, ...]]:
    """The gains that give each channel's base, and its other bands, the same geometric mean."""
    shortfall = _mean_log_weights(released, images) - _mean_log_weights(model, images)
    base, others = shortfall[:, 0], shortfall[:, 1:].mean(1)
    gains = torch.tensor(model.codec_gains) * others.exp()
    base_gains = torch.tensor(model.codec_base_gains) * (base - others).exp()
    return {"codec_gains": tuple(gains.tolist()), "codec_base_gains": tuple(base_gains.tolist())}
