"""What the video model sees."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import ptorch_ptf as ptf
from metrics.video import flicker, motion
from metrics.video.footage import read_clip
from metrics.video.stimuli import flickers
from ptorch_ptf.models import PTF4Video
from ptorch_ptf.vision.motion import log_images, optical_flow
from tests.support.clips import pan
from tests.support.scenes import SIZE, scenes

LOSS, PIXELS_A_DEGREE_A_SECOND = ptf.VideoLoss(), 40 / 30
speeds = st.sampled_from([0, 1, 2, 4, 8])  # In pixels a frame.
LINEAR = ptf.Viewing(color_space="linear", ppd=10)
SPACES = ("srgb", "linear", "display-p3", "rec2020-pq", "rec2020-hlg")


def modulated(wave, contrast=0.05):
    """A blob of some degrees on grey that follows a wave in linear light, and the grey."""
    places = torch.linspace(-2.5, 2.5, 48)
    blob = (-places.square() - places[:, None].square()).exp()
    test = 0.3 * (1 + contrast * wave[:, None, None, None] * blob)
    return test, torch.full_like(test, 0.3)


@given(
    size=st.tuples(st.sampled_from([1, 3]), st.integers(1, 50), st.integers(1, 50)),
    rate=st.sampled_from([1, 23.976, 120]),
    ppd=st.sampled_from([8, 40, 90]),
    space=st.sampled_from(SPACES),
)
def test_a_still_clip_scores_as_the_still_pair(size, rate, ppd, space):
    reference, viewing = 0.1 + 0.6 * torch.rand(size), ptf.Viewing(ppd=ppd, color_space=space)
    test = reference + 0.05 * torch.rand(size)
    still = ptf.compare(test, reference, viewing=viewing)
    clips = (each.expand(3, *size) for each in (test, reference))
    clip = ptf.compare_video(*clips, frame_rate=rate, viewing=viewing)
    for name in ("distortion", "peak", "probability"):
        assert getattr(clip, name).item() == pytest.approx(getattr(still, name).item(), rel=5e-4)
    torch.testing.assert_close(clip.frame_peak, still.peak.expand(1, 3), rtol=5e-4, atol=0)


@given(scenes, st.integers(1, 8))
def test_the_flow_of_a_pan_is_its_motion(scene, speed):
    coarse = torch.nn.functional.avg_pool2d(scene.pan([scene.picture()], speed, range(2)), 4)
    flow = (
        optical_flow(log_images(coarse.mean(1, True)[None] + 0.2))[0, 0].flatten(1).median(1).values
    )
    true = [
        round(start + speed * turn(scene.angle)) - start
        for start, turn in ((scene.left, math.cos), (scene.top, math.sin))
    ]
    assert math.dist(flow * torch.tensor(SIZE[::-1]) / 2, true) < 0.5 + 0.5 * speed


@given(scenes)
def test_a_slow_pan_keeps_the_score_and_faster_ones_fall_steadily(scene):
    pairs = (scene.pair(degrees * PIXELS_A_DEGREE_A_SECOND) for degrees in (2, 6, 18))
    slow, fast, fastest = (
        LOSS(*pair) / ptf.distortion(*pair).square().mean().sqrt() for pair in pairs
    )
    assert 1.1 > slow > 0.9
    assert slow > fast > fastest


@given(scenes, speeds)
def test_the_first_frame_scores_like_its_neighbours_and_chunks_like_the_whole(scene, speed):
    test, reference = scene.pair(speed, range(10))
    whole = ptf.compare_video(test, reference)
    relative = whole.frame_distortion[0] / ptf.distortion(test, reference)
    assert relative[0].item() == pytest.approx(relative[1:4].mean().item(), rel=0.2)
    chunks = ptf.VideoLoss(reduction="rms")(*(x.unflatten(0, (2, 5)) for x in (test, reference)))
    assert chunks.item() == pytest.approx(whole.distortion.item(), rel=0.08)


@given(scenes, speeds, st.booleans())
def test_all_frames_weigh_alike_in_the_loss(scene, speed, is_live):
    test, reference = scene.pair(speed, range(7))
    test = (reference + 0.03 * torch.randn_like(test) if is_live else test).requires_grad_()
    ours, still = (
        (torch.autograd.grad(loss(test, reference), test)[0] * (test - reference)).sum((1, 2, 3))
        for loss in (LOSS, ptf.PerceptualLoss(reduction="rms"))
    )
    assert (ours / still).max() < 1.5 * (ours / still).min()


@settings(max_examples=10)
@given(scenes, st.integers(0, 3))
def test_damage_that_changes_is_worse_than_the_same_held_steady(scene, speed):
    picture = scene.picture()
    reference = scene.pan([picture], speed)
    for versions in (
        [scene.picture(25), scene.picture(25, 3)],
        [picture + 0.03 * torch.randn_like(picture) for _ in reference],
        [picture + 0.02, picture - 0.02],
        [picture.roll(1, 2), picture.roll(-1, 2)],
    ):
        steady = torch.stack([LOSS(scene.pan([each], speed), reference) for each in versions])
        assert LOSS(scene.pan(versions, speed), reference) > steady.square().mean().sqrt()


@given(scenes)
def test_a_broken_block_shows_in_fast_motion(scene):
    reference = scene.pan([scene.picture()], 24)
    test = reference.clone()
    test[5, :, 40:56, 40:56] = (test[5, :, 40:56, 40:56].mean() + 0.5) % 1
    result = ptf.compare_video(test, reference)
    assert result.peak > 2
    assert result.frame_peak[0].argmax() in (5, 6)


@given(scenes, scenes, st.sampled_from([24, 60]))
def test_masking_is_over_soon_after_a_cut(before, after, rate):
    count = round(0.2 * rate) + 1
    pair = after.pair(0, range(count))
    clips = (torch.cat([a.flip(2), b]) for a, b in zip(before.pair(0), pair, strict=True))
    found = ptf.compare_video(*clips, frame_rate=rate)
    still = ptf.compare(pair[0][0], pair[1][0])
    torch.testing.assert_close(found.frame_distortion[:, -1], still.distortion, rtol=1e-3, atol=0)
    torch.testing.assert_close(found.frame_peak[:, -1], still.peak, rtol=1e-3, atol=0)


@settings(max_examples=8)
@given(scenes, st.integers(0, 3), st.sampled_from([1, 4]))
def test_the_same_light_scores_alike_at_30_and_at_120_frames_a_second(scene, speed, grain):
    reference = scene.pan([scene.picture()], speed)
    noise = torch.randn_like(reference[..., ::grain, ::grain])
    test = reference + 0.03 * noise.repeat_interleave(grain, 2).repeat_interleave(grain, 3)
    held = (each.repeat_interleave(4, 0) for each in (test, reference))
    slow, fast = ptf.compare_video(test, reference), ptf.compare_video(*held, frame_rate=120)
    assert fast.distortion.item() == pytest.approx(slow.distortion.item(), rel=0.15)
    assert fast.peak.item() == pytest.approx(slow.peak.item(), rel=0.2)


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


def test_a_cut_masks():
    still = pan(12, speed=0) / 255
    cut = torch.cat([still[:8].flip(2, 3), still[8:]])
    error = 0.03 * torch.randn(3, 12, 16).repeat_interleave(4, 1).repeat_interleave(4, 2)
    masked, plain = (ptf.compare_video(x + error, x).frame_distortion[0, 8] for x in (cut, still))
    assert masked < 0.85 * plain


def test_its_thresholds_on_clips_are_near_peoples(data):
    shown = [each for each in flickers(data)[::40] if each.stimulus.pattern.numel() < 3e5]
    errors = flicker.predicted_errors(PTF4Video(), flicker.measure(shown))
    assert np.sqrt(np.mean(errors**2)) < 8  # No study has its own gain here.
    smallest = np.argsort([each.stimulus.pattern.numel() for each in shown])[:3]
    real = [flicker.clip_error(shown[index]) for index in smallest]
    assert real == pytest.approx(errors[smallest], abs=0.5)


@pytest.mark.slow
def test_it_orders_moving_textures_as_people_do(data):
    assert motion.rank_correlation(data, "default") >= 0.83
