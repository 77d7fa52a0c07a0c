"""Choosing what two clips' samples mean, by how well their frames then agree."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch.nn import functional as F

from ptorch_ptf.alignment.display import Conditions, common_display, mean_square
from ptorch_ptf.io.source import Interpretation
from ptorch_ptf.io.video.clip import Clip
from ptorch_ptf.io.video.frames import Frame, Tags
from ptorch_ptf.io.video.tags import rival_tags

_SIDE = 24  # Frames are averaged down to this, which removes most of the coding error.
_PROBES = 0, 0.5, 0.25, 0.75, 0.95, 0.1  # These shares of a clip are looked at, until one decides.
_CLEARLY_BETTER = 0.8  # A less likely choice needs an error of this share or less.
_FAINTEST = 1e-6  # A smaller squared error, as that of black or grey frames, is no evidence.


def averaged(frame: Frame) -> Frame:
    """A small frame without subsampling."""
    planes = (torch.from_numpy(each.astype(np.float32))[None] for each in frame.planes)
    means = (F.adaptive_avg_pool2d(each, (_SIDE, _SIDE))[0].round().numpy() for each in planes)
    return Frame([each.astype(frame.planes[0].dtype) for each in means])


def _error(
    frames: Sequence[Frame], ways: Sequence[Interpretation], conditions: Conditions
) -> float:
    pictures = [way.picture_of(frame) for way, frame in zip(ways, frames, strict=True)]
    _, display = common_display(pictures, conditions, more_follow=True)
    return mean_square(*(each.to("linear", display).colour for each in pictures))


def _probes(test: Clip, reference: Clip, shift: float) -> Iterator[list[Frame]]:
    first, last = max(0, -shift), min(reference.reach, test.reach - shift)
    for share in _PROBES:
        # It lies within a frame, where no rounding of time stamps can pick the neighbour.
        number = int(share * max(last - first, 0) * reference.frame_rate)
        time = first + (number + 0.5) / reference.frame_rate if share else first
        yield [averaged(test.frame_at(time + shift)), averaged(reference.frame_at(time))]


def _interpretations(test: Clip, reference: Clip, ours: Tags, theirs: Tags) -> list[Interpretation]:
    """Clips that are taken alike get one note, which names what either leaves out."""
    known = [test.stated.tags, reference.stated.tags]
    if ours == theirs:
        known = [Tags._make(a if a == b else None for a, b in zip(*known, strict=True))] * 2
    return [
        test.interpretation(ours, theirs, known[0]),
        reference.interpretation(theirs, ours, known[1]),
    ]


def likeliest_interpretations(
    test: Clip, reference: Clip, shift: float, conditions: Conditions
) -> Sequence[Interpretation]:
    """The likeliest tags, unless the frames agree clearly better under others."""
    rivals = rival_tags(test.stated, reference.stated, reference.size)
    choices = [_interpretations(test, reference, *each) for each in rivals]
    errors, is_plausible = np.full(len(choices), _FAINTEST), np.ones(len(choices), bool)
    probes = _probes(test, reference, shift)
    while is_plausible.sum() > 1 and (frames := next(probes, None)):
        errors += [_error(frames, ways, conditions) for ways in choices]
        is_plausible = _CLEARLY_BETTER * errors <= errors.min()
    return choices[is_plausible.argmax()]
