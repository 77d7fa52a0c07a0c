"""The model's scores for a clip's frames, as they are decoded.

On a GPU, a chunk is copied from pinned memory on a stream of its own, while the chunk before it is
scored. Its scores are read one chunk late, so the host waits only when it is ahead of the device.
"""

import math
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.planar import Images, Planar, PlanarFrame
from ptorch_ptf._core.transfers import Download, upload
from ptorch_ptf.alignment.display import FramePair
from ptorch_ptf.engine.frames import Chunk, Frames, frames_at_once
from ptorch_ptf.engine.video_stream import VideoEvaluator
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


class _Scored(NamedTuple):
    """A chunk whose numbers are on their way to the host."""

    pairs: list[FramePair]
    scores: Frames
    numbers: Download

    @classmethod
    def of(cls, pairs: list[FramePair], scores: Frames) -> "_Scored":
        assert scores.peak is not None
        rows = [scores.distortion[0], scores.peak[0]]
        rows += [] if scores.squared_errors is None else [scores.squared_errors]
        return cls(pairs, scores, Download(torch.stack(rows, 1)))

    def measurements(self, evaluator: VideoEvaluator, values: int) -> Iterator[Measurement]:
        """A frame has so many code values."""
        rows = self.numbers.result().tolist()
        peaks = [rounded(row[1]) for row in rows]
        chances = evaluator.model.probability(torch.tensor(peaks, dtype=torch.float64)).tolist()
        for index, (pair, (distortion, _, *sums)) in enumerate(zip(self.pairs, rows, strict=True)):
            square = sums[0] / values if sums else squared_error(pair.shown())
            draw = partial(_draw, pair, self.scores, index, evaluator, pair.time)
            yield Measurement(distortion, peaks[index], chances[index], square, draw)


@torch.inference_mode()
def measure_frames(
    pairs: Iterator[FramePair],
    size: Sequence[int],
    evaluator: VideoEvaluator,
    device: torch.device,
    workers: int,
) -> Generator[Measurement, None, None]:
    """Score frames of this height and width. No digit depends on the number of ``workers``."""
    length, waiting = frames_at_once(math.prod(size), device), deque[list[FramePair]]()

    def chunks() -> Iterator[Chunk]:
        while part := list(islice(pairs, length)):
            waiting.append(part)
            tests, references, _ = zip(*part, strict=True)
            yield _on_device(tests, device), _on_device(references, device)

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
