"""The model's scores for displayed pairs: still pictures, in a batch."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from threading import Lock
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.transfers import upload
from ptorch_ptf.alignment.display import DisplayedPair
from ptorch_ptf.engine.evaluator import Evaluator
from ptorch_ptf.metric import compare_with_terms
from ptorch_ptf.scoring.further import Metric, further_scores
from ptorch_ptf.scoring.illustration import Illustration, illustrate
from ptorch_ptf.scoring.psnr import squared_error

_MPS_LOCK = Lock()


class Measurement(NamedTuple):
    """The scores of one displayed pair, and a function that draws where its damage is."""

    distortion: float
    peak: float
    probability: float
    squared_error: float
    illustrate: Callable[[], Illustration]
    further: Mapping[str, float]
    time: float = 0.0


def using(device: torch.device) -> AbstractContextManager[object]:
    """Threads take turns on MPS, where two at once can kill the process."""
    return _MPS_LOCK if device.type == "mps" else nullcontext()


@torch.inference_mode()
def _draw_still(shown: DisplayedPair, terms: list[Tensor], evaluator: Evaluator) -> Illustration:
    size, device = shown.test.shape[1:], terms[0].device
    with using(device):
        difference = evaluator.difference(terms, *(x[None].to(device) for x in shown)).cpu()
        visibility = evaluator.visibility(terms, size).at_pixels(size).cpu()
    return illustrate(shown, visibility[0, 0], difference[0, 0], evaluator)


@torch.inference_mode()
def measure_batch(
    batch: Sequence[DisplayedPair],
    evaluator: Evaluator,
    device: torch.device,
    metrics: Mapping[str, Metric],
) -> Iterator[Measurement]:
    """Score still pairs of one shape together."""
    sides = (torch.stack(x) if len(x) > 1 else x[0][None] for x in zip(*batch, strict=True))
    with using(device):
        test, reference = (upload(images, device) for images in sides)
        result, terms = compare_with_terms(evaluator, test, reference)
        rows = torch.stack([result.distortion, result.peak, result.probability], 1).tolist()
        further = further_scores(metrics, test, reference)
    for at, (shown, (distortion, peak, probability)) in enumerate(zip(batch, rows, strict=True)):
        draw = partial(_draw_still, shown, [term[at : at + 1] for term in terms], evaluator)
        yield Measurement(distortion, peak, probability, squared_error(shown), draw, further[at])
