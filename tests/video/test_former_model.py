"""`ptf-3-video`, whose numbers tests/project/test_released.py pins."""

import numpy as np
import pytest
import torch
from scipy import signal

import ptorch_ptf as ptf
from ptorch_ptf.models import PTF3Video
from ptorch_ptf.vision.temporal import recursion


@pytest.mark.parametrize("rate", [24, 60, 240])
@pytest.mark.parametrize("which", range(3))
def test_a_recursion_has_the_power_of_the_continuous_filter_for_held_frames(which, rate):
    stages, fine = PTF3Video().filters()[which], 40
    held = np.sin(2 * np.pi * 6 * np.arange(rate) / rate + 0.3)
    above = [1] if stages.high_pass is None else [stages.high_pass, 0]
    times = filter(None, (*stages.low_passes, stages.high_pass))
    below = [1.0]
    for time in times:
        below = np.convolve(below, [time, 1])
    moments = np.arange(rate * fine) / (rate * fine)
    expected = signal.lsim((above, below), held.repeat(fine), moments, interp=False)[1]
    filtering, states, found = recursion(stages, rate), [], []
    for value in torch.from_numpy(held):
        output, states = filtering.advance(value, states)
        found.append(float(output))
    assert np.std(found[rate // 2 :]) == pytest.approx(expected[rate * fine // 2 :].std(), rel=0.05)


def test_a_stream_carries_its_filters():
    test, reference = torch.rand(2, 6, 3, 20, 24)
    whole, stream = (
        ptf.compare_video(test, reference, model="ptf-3"),
        ptf.VideoStream(model="ptf-3"),
    )
    peaks = [
        stream.compare(*pair).frame_peak
        for pair in zip(test.split(2), reference.split(2), strict=True)
    ]
    assert whole.model == "ptf-3-video"
    torch.testing.assert_close(torch.cat(peaks, 1), whole.frame_peak)


def test_its_gradient_is_right():
    reference = 0.2 + 0.4 * torch.rand(1, 3, 3, 5, 9, dtype=torch.float64)
    test = (reference + 0.05 * torch.rand_like(reference)).requires_grad_()
    loss = ptf.VideoLoss(model="ptf-3-video")
    assert torch.autograd.gradcheck(lambda x: loss(x, reference), test, fast_mode=True)
