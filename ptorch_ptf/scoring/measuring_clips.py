"""The model's scores for a clip's frames, as they are decoded.

On a GPU, a chunk is copied from pinned memory on a stream of its own, while the chunk before it is
scored. Its scores are read one chunk late, so the host waits only when it is ahead of the device.
"""

import math
from collections import deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.planar import Images, Planar, PlanarFrame, code_values
from ptorch_ptf._core.transfers import Download, upload
from ptorch_ptf.alignment.display import FramePair
from ptorch_ptf.engine.frames import Chunk, Frames, frames_at_once
from ptorch_ptf.engine.video_stream import VideoEvaluator
from ptorch_ptf.scoring.further import Metric, further_scores
from ptorch_ptf.scoring.illustration import Illustration, illustrate
from ptorch_ptf.scoring.measuring import Measurement, using
from ptorch_ptf.scoring.psnr import squared_error
from ptorch_ptf.scoring.rows import rounded


def _on_device(frames: Sequence[Tensor | PlanarFrame], device: torch.device) -> Images:
    """Frames as a batch of one clip."""
    if planes := [each for each in frames if isinstance(each, PlanarFrame)]:
        packed = Planar.packed(planes, pinned=device.type == "cuda")
        return Planar(upload(packed.samples, device), packed.format)[None]
    images = [each for each in frames if isinstance(each, Tensor)]
    return upload(torch.stack(images) if len(images) > 1 else images[0][None], device)[None]


@torch.inference_mode()
def _draw(
    pair: FramePair, scores: Frames, index: int, evaluator: VideoEvaluator, time: float
) -> Illustration:
    assert scores.maps is not None
    shown, device = pair.shown(), scores.distortion.device
    with using(device):
        sampled, difference = scores.maps(index, *(image[None].to(device) for image in shown))
        maps = sampled.at_pixels(shown.test.shape[1:])[0, 0].cpu(), difference[0, 0].cpu()
    return illustrate(shown, *maps, evaluator.still, f" at {time:.3f} s")


class _Chunk(NamedTuple):
    """Some pairs of frames, and the scores of further metrics for each."""

    pairs: list[FramePair]
    further: list[dict[str, float]]


class _Scored(NamedTuple):
    """A chunk whose numbers are on their way to the host."""

    chunk: _Chunk
    scores: Frames
    numbers: Download

    @classmethod
    def of(cls, chunk: _Chunk, scores: Frames) -> "_Scored":
        assert scores.peak is not None
        rows = [scores.distortion[0], scores.peak[0]]
        rows += [] if scores.squared_errors is None else [scores.squared_errors]
        return cls(chunk, scores, Download(torch.stack(rows, 1)))

    def measurements(self, evaluator: VideoEvaluator, values: int) -> Iterator[Measurement]:
        """A frame has so many code values."""
        rows = self.numbers.result().tolist()
        peaks = [rounded(row[1]) for row in rows]
        chances = evaluator.model.probability(torch.tensor(peaks, dtype=torch.float64)).tolist()
        for index, (pair, further) in enumerate(zip(*self.chunk, strict=True)):
            if pair.counts:
                distortion, _, *sums = rows[index]
                square = sums[0] / values if sums else squared_error(pair.shown())
                draw = partial(_draw, pair, self.scores, index, evaluator, pair.time)
                numbers = distortion, peaks[index], chances[index], square
                yield Measurement(*numbers, draw, further, pair.time)


@torch.inference_mode()
def measure_frames(
    pairs: Iterator[FramePair],
    size: Sequence[int],
    evaluator: VideoEvaluator,
    device: torch.device,
    metrics: Mapping[str, Metric],
    workers: int,
) -> Generator[Measurement, None, None]:
    """Score frames of this height and width. No digit depends on the number of ``workers``."""
    length, waiting = frames_at_once(math.prod(size), device), deque[_Chunk]()

    def chunks() -> Iterator[Chunk]:
        while part := list(islice(pairs, length)):
            test = _on_device([pair.test for pair in part], device)
            reference = _on_device([pair.reference for pair in part], device)
            further: list[dict[str, float]] = [{} for _ in part]
            if metrics:
                further = further_scores(metrics, code_values(test)[0], code_values(reference)[0])
            waiting.append(_Chunk(part, further))
            yield test, reference

    is_host, behind = device.type == "cpu", deque[_Scored]()
    results = evaluator.stream().read(chunks(), with_maps=True, workers=workers if is_host else 1)
    while True:
        with using(device):
            if scores := next(results, None):
                behind.append(_Scored.of(waiting.popleft(), scores))
        while len(behind) > (scores is not None and not is_host):
            yield from behind.popleft().measurements(evaluator, 3 * math.prod(size))
        if scores is None:
            return
