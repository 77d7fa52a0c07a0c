"""From the measurements of a pair's frames to the numbers of its row."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from ptorch_ptf.alignment.pair import AlignedPair
from ptorch_ptf.engine.frames import pool_frames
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

    def add(self, measurements: Sequence[Measurement]) -> None:
        """Take the next frame. If it was shown on two backgrounds, each worse score counts."""
        worst = max(measurements, key=lambda each: each.peak)
        distortion = max(each.distortion for each in measurements)
        square = max(each.squared_error for each in measurements)
        scores = FrameScores(*map(rounded, (distortion, worst.peak, psnr(square))))
        if not self.frames or scores.peak > self.frames[self._worst_index].peak:
            self.worst, self._worst_index = worst, len(self.frames)
        self.frames.append(scores)
        self._squared_errors += square

    def numbers(self, coded_size: int) -> dict[str, Any]:
        """The row's numbers by their names, for a test of so many bytes."""
        distortions, peaks, _ = np.array(self.frames).T
        count, reference = len(self.frames), self._pair.reference
        numbers = {
            "distortion": float(pool_frames(torch.from_numpy(distortions))),
            "peak": self.worst.peak,
            "probability": self.worst.probability,
            "psnr": psnr(self._squared_errors / count),
            "bpp": 8 * coded_size / (count * math.prod(reference.size)),
        }
        if rate := reference.frame_rate:
            numbers |= {
                "frame_rate": rate,
                "distortion_p95": np.percentile(distortions, 95),
                "peak_p95": np.percentile(peaks, 95),
                "worst_time": self._worst_index / rate,
                "kbps": 8 * coded_size * rate / count / 1000,
            }
        counted = {"frames": count} if rate else {}
        return counted | {name: rounded(value) for name, value in numbers.items()}
