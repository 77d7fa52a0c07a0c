"""The model's scores for displayed pairs: stills in a batch, or a clip's frames in turn."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from threading import Lock
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf.alignment.display import DisplayedPair
from ptorch_ptf.engine.evaluator import Evaluator
from ptorch_ptf.engine.video_stream import Frames, VideoEvaluator, VideoStream, difference_of
from ptorch_ptf.metric import compare_with_terms
from ptorch_ptf.scoring.illustration import Illustration, illustrate
from ptorch_ptf.scoring.rows import rounded

_MPS_LOCK = Lock()


class Measurement(NamedTuple):
    """The scores of one displayed pair, and a function that draws where its damage is."""

    shown: DisplayedPair
    distortion: float
    peak: float
    probability: float
    illustrate: Callable[[], Illustration]


def _using(device: torch.device) -> AbstractContextManager[object]:
    """Threads take turns on MPS, where two at once can kill the process."""
    return _MPS_LOCK if device.type == "mps" else nullcontext()


@torch.inference_mode()
def _draw_still(shown: DisplayedPair, terms: list[Tensor], evaluator: Evaluator) -> Illustration:
    size, device = shown.test.shape[1:], terms[0].device
    with _using(device):
        difference = evaluator.difference(terms, *(x[None].to(device) for x in shown)).cpu()
        visibility = evaluator.visibility(terms, size).at_pixels(size).cpu()
    return illustrate(shown, visibility[0, 0], difference[0, 0], evaluator)


@torch.inference_mode()
def measure_batch(
    batch: Sequence[DisplayedPair], evaluator: Evaluator, device: torch.device
) -> Iterator[Measurement]:
    """Score still pairs of one shape together."""
    sides = (torch.stack(x) if len(x) > 1 else x[0][None] for x in zip(*batch, strict=True))
    with _using(device):
        test, reference = (images.to(device) for images in sides)
        result, terms = compare_with_terms(evaluator, test, reference)
        rows = torch.stack([result.distortion, result.peak, result.probability], 1).tolist()
    for at, (shown, (distortion, peak, probability)) in enumerate(zip(batch, rows, strict=True)):
        draw = partial(_draw_still, shown, [term[at : at + 1] for term in terms], evaluator)
        yield Measurement(shown, distortion, peak, probability, draw)


@torch.inference_mode()
def _draw_frame(
    shown: DisplayedPair, seen: Frames, evaluator: VideoEvaluator, index: int
) -> Illustration:
    assert seen.visibility is not None
    with _using(seen.distortion.device):
        visibility = seen.visibility.at_pixels(shown.test.shape[1:])[0, 0].cpu()
        difference = difference_of(seen, evaluator)[0, 0].cpu()
    when = f" at {index / evaluator.frame_rate:.3f} s"
    return illustrate(shown, visibility, difference, evaluator.still, when)


@torch.inference_mode()
def measure_frames(
    frames: Iterator[list[DisplayedPair]], evaluator: VideoEvaluator, device: torch.device
) -> Iterator[Measurement]:
    """Score a clip's frames as they are decoded."""
    stream = VideoStream(evaluator)
    for index, (shown,) in enumerate(frames):
        with _using(device):
            seen = stream.read(*(image[None, None].to(device) for image in shown), with_maps=True)
            assert seen.visibility is not None
            distortion, peak = float(seen.distortion), rounded(float(seen.visibility.grid.max()))
        probability = float(evaluator.model.probability(torch.tensor(peak, dtype=torch.float64)))
        draw = partial(_draw_frame, shown, seen, evaluator, index)
        yield Measurement(shown, distortion, peak, probability, draw)
