"""From the measurements of a pair's frames to the numbers of its row."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from ptorch_ptf.alignment.clips import AlignedClips
from ptorch_ptf.alignment.pair import AlignedPair
from ptorch_ptf.engine.frames import pool_frames
from ptorch_ptf.io.source import Still
from ptorch_ptf.scoring.measuring import Measurement
from ptorch_ptf.scoring.psnr import psnr
from ptorch_ptf.scoring.rows import FrameScores, rounded


class Totals:
    """A pair's scores so far. Of the pictures, only those of its worst frame are kept.

    Attributes:
        frames: Each frame's scores.
        worst: The measurement with the highest peak.
    """

    worst: Measurement

    def __init__(self, pair: AlignedPair) -> None:
        self._pair = pair
        self.frames: list[FrameScores] = []
        self._squared_errors, self._worst_index = 0.0, 0
        self._further: dict[str, float] = defaultdict(float)

    def add(self, measurements: Sequence[Measurement]) -> None:
        """Take the next frame. If it was shown on two backgrounds, each worse score counts."""
        worst = max(measurements, key=lambda each: each.peak)
        distortion = max(each.distortion for each in measurements)
        square = max(each.squared_error for each in measurements)
        numbers = rounded(distortion), rounded(worst.peak), rounded(psnr(square))
        scores = FrameScores(*numbers, round(worst.time, 6))
        for name, value in worst.further.items():
            self._further[name] += value
        if not self.frames or scores.peak > self.frames[self._worst_index].peak:
            self.worst, self._worst_index = worst, len(self.frames)
        self.frames.append(scores)
        self._squared_errors += square

    def numbers(self, coded_size: int | None) -> dict[str, Any]:
        """The row's numbers by their names. ``coded_size`` stands in for the test's own bytes."""
        distortions, peaks, *_ = np.array(self.frames).T
        count, pair = len(self.frames), self._pair
        numbers = {
            "distortion": float(pool_frames(torch.from_numpy(distortions))),
            "peak": self.worst.peak,
            "probability": self.worst.probability,
            "psnr": psnr(self._squared_errors / count),
        }
        if isinstance(pair, AlignedClips):
            bit_rate = pair.bit_rate(coded_size)
            bits = bit_rate / pair.reference.frame_rate
            numbers |= {
                "frame_rate": pair.rate,
                "distortion_p95": np.percentile(distortions, 95),
                "peak_p95": np.percentile(peaks, 95),
                "worst_time": self.worst.time,
                "kbps": bit_rate / 1000,
            }
        else:
            assert isinstance(pair.test, Still)
            bits = 8 * (pair.test.coded_size if coded_size is None else coded_size)
        numbers["bpp"] = bits / math.prod(pair.reference.size)
        further = {name: rounded(total / count) for name, total in self._further.items()}
        counted = {"frames": count if pair.is_clip else None, "metrics": further}
        return counted | {name: rounded(value) for name, value in numbers.items()}
