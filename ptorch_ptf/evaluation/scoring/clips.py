"""Scoring a pair of clips as their frames are decoded."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

import numpy as np
import torch

from ptorch_ptf._watching import Frames, VideoObserver, Watching, difference_of, pool_frames
from ptorch_ptf.evaluation.scoring.illustration import Illustration, illustrate
from ptorch_ptf.evaluation.scoring.psnr import psnr, squared_error
from ptorch_ptf.evaluation.scoring.rows import FrameReadings, rounded
from ptorch_ptf.evaluation.scoring.steps import StepCheck
from ptorch_ptf.judging.clips import ClipPair
from ptorch_ptf.judging.views import View

Turn = Callable[[], AbstractContextManager[object]]
_SETTLING = 0.2  # The seconds after which the filters have forgotten that they started at rest.
_MUCH_LOWER = 0.8


@dataclass
class ClipScore:
    """A pair's readings so far. Of its frames, only the worst is kept.

    Attributes:
        observer: The model under the pair's conditions.
        device: Where it runs.
        turn: Gives the right to use that device.
        series: Each frame's readings.
    """

    observer: VideoObserver
    device: torch.device
    turn: Turn
    series: list[FrameReadings] = field(default_factory=list)
    _squares: float = 0.0
    _steps: StepCheck = field(default_factory=StepCheck)
    _worst: tuple[int, View, Frames] | None = None

    @torch.inference_mode()
    def watch(self, pair: ClipPair, on_frame: Callable[[int], None]) -> None:
        """Score every frame, and tell ``on_frame`` how many are done."""
        watching = Watching(self.observer)
        for index, view in enumerate(pair.views()):
            with self.turn():
                seen = watching.read(*(x[None, None].to(self.device) for x in view), with_maps=True)
                assert seen.visibility is not None
                distortion, peak = float(seen.distortion), float(seen.visibility.grid.max())
            square = squared_error(view)
            self.series.append(FrameReadings(*map(rounded, (distortion, peak, psnr(square)))))
            if self._worst is None or self.series[-1].peak > self.series[self._worst[0]].peak:
                self._worst = index, view, seen
            self._squares += square
            self._steps.add(view)
            on_frame(index + 1)

    def fields(self, pair: ClipPair, size: int) -> dict[str, float]:
        """A row's numbers, for a test of so many bytes."""
        assert self._worst is not None
        distortions, peaks, _ = np.array(self.series).T
        count, rate, peak = len(peaks), self.observer.frame_rate, torch.tensor(peaks.max())
        numbers = {
            "distortion": float(pool_frames(torch.from_numpy(distortions))),
            "peak": float(peak),
            "probability": float(self.observer.model.probability(peak)),
            "psnr": psnr(self._squares / count),
            "bpp": 8 * size / (count * np.prod(pair.reference.size)),
            "frame_rate": rate,
            "distortion_p95": np.percentile(distortions, 95),
            "peak_p95": np.percentile(peaks, 95),
            "worst_time": self._worst[0] / rate,
            "kbps": 8 * size * rate / count / 1000,
        }
        return {"frames": count} | {name: rounded(value) for name, value in numbers.items()}

    def notes(self) -> list[str]:
        """Full sentences on what the frames suggest."""
        peaks, rate = [each.peak for each in self.series], self.observer.frame_rate
        notes, settled = self._steps.notes(), math.ceil(_SETTLING * rate)
        if len(peaks) > settled and (later := max(peaks[settled:])) < _MUCH_LOWER * max(peaks):
            notes.append(
                f"The peak is at the start, where no motion masks yet; after {_SETTLING:g} s the "
                f"highest is {later:.2f} JND, at {peaks.index(later, settled) / rate:.3f} s."
            )
        return notes

    @torch.inference_mode()
    def illustration(self) -> Illustration:
        """The frame with the highest peak."""
        assert self._worst is not None
        index, view, seen = self._worst
        assert seen.visibility is not None
        with self.turn():
            visibility = seen.visibility.at_pixels(view.test.shape[1:])[0, 0].cpu()
            difference = difference_of(seen, self.observer)[0, 0].cpu()
        when = f" at {index / self.observer.frame_rate:.3f} s"
        return illustrate(view, visibility, difference, self.observer.still, when)
