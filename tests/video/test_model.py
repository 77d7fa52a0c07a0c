"""What the video model sees."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import ptorch_ptf as ptf
from metrics.video import flicker
from metrics.video.footage import read_clip
from metrics.video.stimuli import flickers
from ptorch_ptf.models import PTF3Video
from ptorch_ptf.vision.temporal import recursion
from tests.support.clips import pan

LINEAR = ptf.Viewing(color_space="linear", ppd=10)
SPACES = ("srgb", "linear", "display-p3", "rec2020-pq", "rec2020-hlg")


def modulated(wave, contrast=0.05):
    """A blob of some degrees on grey that follows a wave in linear light, and the grey."""
    places = torch.linspace(-2.5, 2.5, 48)
    blob = (-places.square() - places[:, None].square()).exp()
    test = 0.3 * (1 + contrast * wave[:, None, None, None] * blob)
    return test, torch.full_like(test, 0.3)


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


@given(
    size=st.tuples(st.sampled_from([1, 3]), st.integers(1, 50), st.integers(1, 50)),
    rate=st.sampled_from([1, 23.976, 120]),
    ppd=st.sampled_from([8, 40, 90]),
    space=st.sampled_from(SPACES),
)
def test_a_still_clip_scores_as_the_still_pair(size, rate, ppd, space):
    reference, viewing = 0.1 + 0.6 * torch.rand(size), ptf.Viewing(ppd=ppd, color_space=space)
    test = reference + 0.05 * torch.rand(size)
    still = ptf.compare(test, reference, model="ptf-3", viewing=viewing)
    clips = (each.expand(3, *size) for each in (test, reference))
    clip = ptf.compare_video(*clips, frame_rate=rate, viewing=viewing)
    for name in ("distortion", "peak", "probability"):
        assert getattr(clip, name).item() == pytest.approx(getattr(still, name).item(), rel=5e-4)
    torch.testing.assert_close(clip.frame_peak, still.peak.expand(1, 3), rtol=5e-4, atol=0)


@pytest.mark.parametrize("seed", range(4))
def test_the_same_light_reads_alike_at_30_and_at_120_frames_a_second(seed):
    torch.manual_seed(seed)
    reference = pan(15, speed=seed) / 255
    noise = torch.randn(15, 3, 48 >> seed, 64 >> seed).repeat_interleave(2**seed, 2)
    test = (reference + 0.03 * noise.repeat_interleave(2**seed, 3)).clamp(0, 1)
    slow = ptf.compare_video(test, reference, frame_rate=30)
    fast = ptf.compare_video(
        *(x.repeat_interleave(4, 0) for x in (test, reference)), frame_rate=120
    )
    assert fast.distortion.item() == pytest.approx(slow.distortion.item(), rel=0.15)
    assert fast.peak.item() == pytest.approx(slow.peak.item(), rel=0.15)


def test_flicker_shows_most_near_10_hz_and_fuses_when_it_is_fast():
    def settled_peak(frequency, contrast):
        wave = torch.sin(2 * math.pi * frequency * torch.arange(120) / 240)
        result = ptf.compare_video(*modulated(wave, contrast), frame_rate=240, viewing=LINEAR)
        return result.frame_peak[0, 70:].max().item()

    assert settled_peak(10, 0.05) > max(settled_peak(0.5, 0.05), 3 * settled_peak(40, 0.05), 1)
    assert settled_peak(100, 0.3) < 1


def test_a_patch_that_flickers_is_worse_than_one_that_is_always_blurred(data):
    reference, blurred, flickering = (
        read_clip(data / f"video/flicker_{name}.mp4", 10)[0] for name in ("ref", "blur", "flicker")
    )
    steady, changing = (ptf.compare_video(each, reference) for each in (blurred, flickering))
    assert changing.distortion > steady.distortion  # So says ColorVideoVDP.
    assert ptf.distortion(flickering, reference).mean() < ptf.distortion(blurred, reference).mean()


def test_one_broken_frame_shows_in_the_peak_and_in_no_earlier_frame():
    reference = pan(30)
    test = reference.clone()
    test[20, :, 16:32, 16:32] = 128
    result = ptf.compare_video(test, reference)
    assert result.peak > max(2, 0.3 * ptf.compare(test[20], reference[20]).peak)
    assert result.frame_peak[0].argmax() in (20, 21)
    assert not result.frame_peak[0, :20].any()
    assert result.frame_peak[0, -1] < 0.05 * result.peak


def test_later_frames_change_no_reading():
    test, reference = torch.rand(2, 6, 3, 20, 24)
    whole, start = ptf.compare_video(test, reference), ptf.compare_video(test[:3], reference[:3])
    torch.testing.assert_close(whole.frame_peak[:, :3], start.frame_peak)
    torch.testing.assert_close(whole.frame_distortion[:, :3], start.frame_distortion)


def test_motion_and_cuts_mask():
    still = pan(12, speed=0) / 255
    cut = torch.cat([still[:8].flip(2, 3), still[8:]])
    error = 0.03 * torch.randn(3, 12, 16).repeat_interleave(4, 1).repeat_interleave(4, 2)

    def after_the_cut(reference):
        return ptf.compare_video(reference + error, reference).frame_distortion[0, 9]

    assert after_the_cut(pan(12, speed=4) / 255) < 0.85 * after_the_cut(still)
    assert after_the_cut(cut) < 0.85 * after_the_cut(still)


def test_its_thresholds_on_clips_are_near_peoples(data):
    shown = [each for each in flickers(data)[::40] if each.stimulus.pattern.numel() < 3e5]
    rows = flicker.measure(shown)
    errors = flicker.predicted_errors(PTF3Video(), rows)
    assert np.sqrt(np.mean(errors**2)) < 8  # No study has its own gain here.
    smallest = np.argsort([each.stimulus.pattern.numel() for each in shown])[:3]
    real = [flicker.clip_error(shown[index]) for index in smallest]
    assert real == pytest.approx(errors[smallest], abs=0.5)
