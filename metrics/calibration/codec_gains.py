"""A new model's gains for the codecs, which keep a released model's balance of channels and bands.

The released gains were chosen under other metrics, by encoding. Matching them takes seconds, and
leaves it to the new model where in a picture the bits go.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from ptorch_ptf import Viewing
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.models import PTF3
from ptorch_ptf.models.ptf3 import CODEC_CORNER

_STRIDE = 8


def _log_weights(model: PTF3, images: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    """Their ``(channels, bands)`` means, with the base first, and each channel's deviation."""
    evaluator = get_evaluator(model, Viewing())
    batches = (image.expand(1, 3, -1, -1) for image in images)
    logs = torch.cat([model.codec_weights(x, evaluator.context(x), _STRIDE).log() for x in batches])
    return logs.mean((0, 3, 4)), logs[:, :, 1:].std((3, 4)).mean((0, 2))


def matched(model: PTF3, released: PTF3, images: Sequence[Tensor]) -> dict[str, tuple[float, ...]]:
    """The constants that give the log weights the released means and deviations.

    The gains and the slopes are a least-squares fit over the bands. The images have one size.
    """
    (means, deviations), (wanted, wanted_deviations) = (
        _log_weights(each, images) for each in (model, released)
    )
    frequency = model.frequencies(Viewing())[0][:-1].flatten().flip(0).float()
    fall = -0.5 * (frequency / CODEC_CORNER).square().log1p()
    design, shortfall = torch.stack([torch.ones_like(fall), fall], 1), (wanted - means).T
    log_gains, slopes = fit = torch.linalg.lstsq(design[1:], shortfall[1:]).solution
    found = {
        "codec_spreads": torch.tensor(model.codec_spreads) * wanted_deviations / deviations,
        "codec_gains": torch.tensor(model.codec_gains) * log_gains.exp(),
        "codec_base_gains": torch.tensor(model.codec_base_gains)
        * (shortfall[0] - design[0] @ fit).exp(),
        "codec_slopes": torch.tensor(model.codec_slopes) + slopes,
    }
    return {name: tuple(values.tolist()) for name, values in found.items()}
