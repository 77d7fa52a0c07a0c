"""The flickering patterns of the threshold experiments."""

import csv
import math
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from metrics.data import require
from metrics.people.stimuli import BRIGHTEST, DARKEST, Stimulus, castle_rows, shown_in_light
from ptorch_ptf.color import rgb_to_lms

_SAMPLES_A_CYCLE, _LEAST_RATE = 12, 120
_SETTLING = 0.25  # In seconds. The flicker fades in over so long, and is then measured.


class Flicker(NamedTuple):
    """A stimulus whose pattern varies as a sine of this many Hz."""

    stimulus: Stimulus
    frequency: float

    @property
    def frame_rate(self) -> float:
        """One at which the frames follow the sine closely."""
        return max(_SAMPLES_A_CYCLE * self.frequency, min(_LEAST_RATE, 48 * self.frequency))

    def clips(self) -> tuple[Tensor, Tensor, float]:
        """The ``(T, 3, H, W)`` test at people's threshold, its reference, and their frame rate."""
        rate = self.frame_rate
        times = torch.arange(math.ceil(rate * (_SETTLING + 0.05 + 0.6 / self.frequency))) / rate
        fade = torch.sin(math.pi / 2 * (times / (0.6 * _SETTLING)).clamp_max(1)) ** 2
        strengths = fade * torch.sin(2 * math.pi * self.frequency * times)
        test = torch.cat([self.stimulus.image(strength) for strength in strengths.tolist()])
        return test, self.stimulus.image(0).expand_as(test), rate


def _as_castle_row(row: dict[str, str]) -> dict[str, str]:
    """A row of the flicker set in castleCSF's columns. All its patterns are achromatic."""
    contrast, white = 1 / float(row["sensitivity"]), rgb_to_lms().sum(1).tolist()
    cones = dict(zip("LMS", white, strict=True))
    cones |= {f"{name}_delta": contrast * value for name, value in cones.items()}
    numbers = {**cones, "log_cone_contrast": math.log10(contrast), "ge_sigma": row["radius"]}
    kind = "gabor" if row["stimulus"] == "gabor" else "disk"
    return row | {name: str(value) for name, value in numbers.items()} | {"stimulus": kind}


def flickers(data: Path) -> list[Flicker]:
    """Every foveal row of both sets that flickers, from 0.1 to 10,000 cd/m².

    Both sets hold rows of one study, which count as one.
    """
    with require(data, "flicker/thresholds.csv").open() as file:
        rows = [_as_castle_row(row) for row in csv.DictReader(file)]
    return [
        Flicker(shown_in_light(row, turn), float(row["t_frequency"]))
        for turn, row in enumerate([*rows, *castle_rows(data)])
        if float(row["t_frequency"]) and not float(row["eccentricity"])
        if DARKEST <= float(row["luminance"]) <= BRIGHTEST
    ]
