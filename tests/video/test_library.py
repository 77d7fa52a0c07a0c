"""`compare_video` and `VideoLoss` keep the conventions of the still functions."""

import pickle

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import ptorch_ptf as ptf
from metrics.speed.costs import peak_memory
from tests.support import agreement
from tests.support.clips import pan


@pytest.fixture
def clips():
    reference = torch.stack([pan(4, 20, 28), pan(4, 20, 28, speed=0)]) / 255
    return (reference + 0.03 * torch.randn_like(reference)).clamp(0, 1), reference


def test_the_loss_is_the_metric_on_any_device(clips, device):
    test, reference = (each.to(device) for each in clips)
    expected = ptf.compare_video(*clips).distortion
    for reduction, value in (
        ("none", expected),
        ("mean", expected.mean()),
        ("sum", expected.sum()),
        ("rms", expected.square().mean().sqrt()),
    ):
        found = ptf.VideoLoss(reduction=reduction)(test.requires_grad_(), reference)
        torch.testing.assert_close(found.cpu(), value, rtol=1e-3, atol=0)


def test_layouts_ranges_types_and_batches_agree(clips):
    test, reference = ((255 * each).round() / 255 for each in clips)
    expected = ptf.compare_video(test, reference).frame_peak
    for result in (
        ptf.compare_video(test.transpose(1, 2), reference.transpose(1, 2), layout="BCTHW"),
        ptf.compare_video(2 * test - 1, 2 * reference - 1, value_range=(-1, 1)),
        ptf.compare_video((255 * test).round().byte(), (255 * reference).round().byte()),
        ptf.compare_video(test.double(), reference.double()),
    ):
        torch.testing.assert_close(result.frame_peak.float(), expected, rtol=1e-3, atol=0)
    torch.testing.assert_close(ptf.compare_video(test[1], reference[1]).frame_peak, expected[1:])


@pytest.mark.parametrize("space", ["srgb", "linear", "rec2020-pq", "rec2020-hlg"])
def test_the_gradient_is_right(space):
    reference = 0.2 + 0.4 * torch.rand(1, 3, 3, 5, 9, dtype=torch.float64)
    test = (reference + 0.05 * torch.rand_like(reference)).requires_grad_()
    loss = ptf.VideoLoss(viewing=ptf.Viewing(color_space=space, ppd=20))
    assert torch.autograd.gradcheck(lambda x: loss(x, reference), test, fast_mode=True)
    (expected,) = torch.autograd.grad(loss(test, reference), test)
    (fused,) = torch.autograd.grad(loss(test.float(), reference.float()), test)
    assert (fused - expected).norm() < 5e-3 * expected.norm()


@pytest.mark.parametrize("value", [0.0, 0.5, 1.0])
def test_equal_clips_have_no_loss_and_a_finite_gradient(value):
    test = torch.full((1, 3, 3, 9, 9), value, requires_grad=True)
    (loss := ptf.VideoLoss()(test, test.detach())).backward()
    assert loss == 0
    assert test.grad.isfinite().all()


def test_values_beyond_the_range_are_pulled_back(clips):
    test = (4 * clips[0] - 1.5).requires_grad_()
    optimiser, before = torch.optim.Adam([test], 0.05), (test - test.clamp(0, 1)).norm()
    for _ in range(60):
        optimiser.zero_grad()
        ptf.VideoLoss()(test, clips[1]).backward()
        optimiser.step()
    assert (test - test.clamp(0, 1)).norm() < 0.5 * before


def test_it_keeps_its_precision_under_autocast_and_survives_pickling(clips):
    loss = ptf.VideoLoss(frame_rate=50)
    with torch.autocast("cpu", torch.bfloat16):
        found = pickle.loads(pickle.dumps(loss))(*clips)
    torch.testing.assert_close(found, loss(*clips))
    assert loss(clips[0].bfloat16(), clips[1]).dtype == torch.float32


def test_a_weight_scales_the_error(clips):
    test, reference = clips
    weight = torch.rand(2, 4, 1, 20, 28)
    expected = ptf.VideoLoss()(reference.lerp(test, weight), reference)
    torch.testing.assert_close(ptf.VideoLoss()(test, reference, weight), expected)


@pytest.mark.parametrize("layout", ["BTCHW", "BCTHW"])
def test_a_weight_with_four_axes_is_refused_beside_five(layout):
    clips = torch.rand(2, 3, 3, 3, 8, 8)
    with pytest.raises(ValueError, match=r"which axis it lacks.*weight\[None\]"):
        ptf.VideoLoss(layout=layout)(*clips, torch.rand(3, 1, 8, 8))


@given(case=agreement.clip_cases(side=70, ppd=90))
def test_the_kernels_agree_with_the_plain_model(case):
    agreement.check_clips("numba", **case)


@given(case=agreement.planar_cases(side=70))
def test_the_kernels_take_planes_as_their_code_values(case):
    agreement.check_planes("numba", **case)


@given(st.lists(st.integers(1, 4), max_size=3), st.sampled_from([24, 60, 120]))
def test_a_stream_gives_the_whole_clips_scores_in_any_chunks(lengths, rate):
    lengths = [round(0.1 * rate), *lengths]
    reference = pan(sum(lengths), 24, 32, speed=1) / 255
    test = reference + 0.02 * torch.rand_like(reference)
    chunks = list(zip(test.split(lengths), reference.split(lengths), strict=True))
    whole, stream = (
        ptf.compare_video(test, reference, frame_rate=rate),
        ptf.VideoStream(frame_rate=rate),
    )
    peaks = torch.cat([stream.compare(*chunk).frame_peak for chunk in chunks], 1)
    torch.testing.assert_close(peaks, whole.frame_peak, rtol=1e-3, atol=0)
    stream.reset()
    for (new, old), frames in zip(chunks, whole.frame_distortion.split(lengths, 1), strict=True):
        (value := stream.distortion(new := new.clone().requires_grad_(), old)).backward()
        assert value.item() == pytest.approx(frames.square().mean().sqrt().item(), rel=1e-3)
        assert new.grad.flatten(1).any(1).all()


def test_a_stream_refuses_other_clips_until_it_is_reset(clips):
    stream, smaller = ptf.VideoStream(), [each[..., :10] for each in clips]
    stream.compare(*clips)
    with pytest.raises(ValueError, match=r"3x20x28.*3x20x10.*reset"):
        stream.compare(*smaller)
    stream.reset()
    torch.testing.assert_close(stream.compare(*smaller).peak, ptf.compare_video(*smaller).peak)


def test_the_criterion_takes_clips_nested_likelihoods_and_a_weight(clips):
    (test, reference), weight = clips, torch.rand(2, 4, 1, 20, 28)
    halves = [{"motion": {"y": torch.full((2, 70), 0.5)}, "residual": [torch.full((2, 35), 0.25)]}]
    distortion = ptf.VideoLoss(frame_rate=50)(test, reference, weight)
    for layout, form in (
        ("BTCHW", lambda x: x),
        ("BCTHW", lambda x: x),
        ("BTCHW", lambda x: list(x.unbind(1))),
    ):
        new, old, own = (x.movedim(1, layout.index("T")) for x in (test, reference, weight))
        criterion = ptf.RateDistortionLoss(2, frame_rate=50, layout=layout)
        result = criterion({"x_hat": form(new), "likelihoods": 4 * halves}, form(old), own)
        assert result["bpp_loss"] == 280 / (2 * 20 * 28)
        torch.testing.assert_close(result["loss"], 0.25 + 2 * distortion)
    output = {"x_hat": test, "likelihoods": halves}
    found = ptf.RateDistortionLoss(metric="mse")(output, reference, weight)["distortion"]
    torch.testing.assert_close(found, (255 * weight * (test - reference)).square().mean())
    output, pictures = output | {"x_hat": test[0]}, (reference[0], weight[0])
    found = ptf.RateDistortionLoss()(output, *pictures)["distortion"]
    torch.testing.assert_close(found, ptf.PerceptualLoss()(test[0], *pictures))


def test_memory_does_not_grow_with_the_length():
    test, reference = torch.rand(2, 1, 1, 768, 768)

    def memory(length):
        clips = [each.expand(length, -1, -1, -1) for each in (test, reference)]
        return peak_memory(lambda: ptf.compare_video(*clips))

    memory(6)  # The first call builds the constants, and the workspace that later ones reuse.
    assert memory(12) < 1.05 * memory(6)


@pytest.mark.parametrize(
    ("shapes", "options", "message"),
    [
        ([(4, 3, 8, 8), (5, 3, 8, 8)], {}, "4 frames but reference has 5"),
        ([(4, 3, 8, 8), (4, 3, 8, 9)], {}, "9"),
        ([(1, 3, 4, 8, 8)] * 2, {}, "layout='BCTHW'"),
        ([(4, 8, 8, 3)] * 2, {}, "movedim"),
        ([(3, 8, 8)] * 2, {}, "still picture"),
        ([(0, 3, 8, 8)] * 2, {}, "empty"),
        ([(4, 3, 8, 8)] * 2, {"frame_rate": 0}, "frame_rate"),
        ([(4, 3, 8, 8)] * 2, {"layout": "THWC"}, "BTCHW"),
        ([(4, 3, 8, 8)] * 2, {"model": "watson"}, "ptf-3-video"),
    ],
)
def test_bad_input_is_named(shapes, options, message):
    clips = [torch.rand(shape) for shape in shapes]
    with pytest.raises(ValueError, match=message):
        ptf.compare_video(*clips, **options)
    with pytest.raises(ValueError, match=message):
        ptf.VideoLoss(**options)(*clips)


@pytest.mark.parametrize("function", [ptf.compare, ptf.distortion, ptf.PerceptualLoss()])
def test_a_still_function_tells_of_these(function, clips):
    with pytest.raises(ValueError, match=r"compare_video.*VideoLoss"):
        function(*clips)


def test_a_still_model_gets_the_temporal_stage_of_its_kind(clips):
    for model, name in (
        ("default", "ptf-4-video"),
        ("ptf-3", "ptf-3-video"),
        (ptf.models.PTF4(knee=0.1), "ptf-4-video(knee=0.1)"),
    ):
        assert ptf.compare_video(*clips, model=model).model == name
