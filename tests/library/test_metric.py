from functools import partial

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import weibull_min
from torch.testing import assert_close

import ptorch_ptf as ptf
from ptorch_ptf.engine import evaluator
from ptorch_ptf.models import Watson
from ptorch_ptf.models.registry import resolve


def test_the_scores_agree_with_each_other(model, photo, noisy):
    test, reference = noisy[..., :101, :77], photo[..., :101, :77]
    result = ptf.compare(test, reference, model=model)
    shown = ptf.visibility_map(test, reference, model=model)
    assert shown.shape == (1, 1, 101, 77)
    assert shown.max() == result.peak
    assert result.distortion == ptf.distortion(test, reference, model=model)
    assert (result.model, result.viewing) == (model, ptf.Viewing(ppd=40, peak_luminance=200))


def test_the_probability_is_a_weibull_function_of_the_peak(model, photo, noisy):
    tests = photo.lerp(noisy, torch.logspace(-2, 0, 5).view(-1, 1, 1, 1))
    result, options = ptf.Reference(photo, model=model).compare(tests), resolve(model)
    expected = weibull_min(options.beta).cdf(result.peak)
    if model in ("ptf-2", "ptf-4"):
        shape = weibull_min(options.psychometric_slope)
        expected = shape.cdf(result.peak * shape.median() / options.noticed_peak)
    assert result.probability.tolist() == pytest.approx(expected, rel=1e-3, abs=1e-7)


def test_the_map_shows_where_the_damage_is(model, astronaut):
    test = astronaut.clone()
    test[:, 100:120, 400:420] += 0.1 * torch.randn(3, 20, 20)
    shown = ptf.visibility_map(test, astronaut, model=model)[0, 0]
    assert shown[110, 410] > 0.9 * shown.max()
    assert shown[400, 100] < 0.02 * shown.max()


def test_the_peak_has_a_finite_gradient(model, photo):
    test = photo.clone()
    test[..., :4, :4] += 0.1
    ptf.compare(test.requires_grad_(), photo, model=model).peak.backward()
    assert test.grad.isfinite().all()
    assert test.grad[..., :4, :4].sum() > 0


def test_fine_noise_fades_with_distance_and_on_a_dim_display(model, photo):
    fine = torch.randn(1, 1, 130, 130).diff(n=2, dim=2).diff(n=2, dim=3)

    def peak(**viewing):
        return ptf.compare(
            photo + 0.005 * fine, photo, model=model, viewing=ptf.Viewing(**viewing)
        ).peak

    assert peak(ppd=20) > peak(ppd=40) > peak(ppd=60)
    assert peak(peak_luminance=5) < 0.9 * peak(peak_luminance=200)


def test_texture_in_the_reference_hides_noise(model):
    flat = torch.full((1, 1, 128, 128), 0.5)
    textured, error = flat + 0.15 * torch.randn_like(flat), 0.01 * torch.randn_like(flat)
    if model.startswith(("hahn-mathews", "tran")):  # These leave coarse bands nearly unmasked.
        error = error.diff(dim=2, prepend=error[:, :, :1]).diff(dim=3, prepend=error[..., :1])
    plain, hidden = (ptf.distortion(x + error, x, model=model) for x in (flat, textured))
    if model == "peterson":
        assert hidden == pytest.approx(plain, rel=1e-3)
    else:
        assert hidden < 0.98 * plain


def test_grey_scores_as_its_rgb_copy(model, photo, noisy):
    test, reference = noisy[:, 1:2], photo[:, 1:2]
    rgb = ptf.distortion(test.repeat(1, 3, 1, 1), reference.repeat(1, 3, 1, 1), model=model)
    assert_close(ptf.distortion(test, reference, model=model), rgb, rtol=1e-4, atol=0)


def test_grey_is_compared_with_rgb_as_its_rgb_copy(model, photo):
    grey = photo[:, 1:2]
    for pair in ((grey, photo), (photo, grey)):
        expected = ptf.distortion(*(image.expand_as(photo) for image in pair), model=model)
        assert_close(ptf.distortion(*pair, model=model), expected)
        assert_close(ptf.PerceptualLoss(model=model)(*pair), expected[0])
        assert_close(ptf.Reference(pair[1], model=model).distortion(pair[0]), expected)


@pytest.mark.parametrize("size", [(1, 1), (37, 50), (70, 3)])
def test_every_coefficient_has_a_threshold(model, photo, size):
    limits = ptf.thresholds(photo[..., : size[0], : size[1]], model=model)
    assert (limits.model, len(limits.channels)) == (model, 3)
    for name, band in limits.items():
        assert band.shape == limits.coefficients[name].shape
        assert (band > 0).all()
        assert band.isfinite().all()


def test_a_prepared_reference_gives_the_same_results(model, photo, noisy):
    tests = torch.cat([noisy, photo * 0.9])
    expected = ptf.compare(tests, photo.expand_as(tests), model=model)
    reference = ptf.Reference(photo, model=model)
    photo.zero_()
    assert_close(reference.distortion(tests), expected.distortion)
    assert_close(reference.compare(tests).visibility_map(), expected.visibility_map())


def analysed_sizes(model, monkeypatch):
    """A list that collects the longer side of each image or tile that the model analyses."""
    kind, sizes = type(resolve(model)), []
    analyse = kind.analyse

    def recording(self, reference, context):
        sizes.append(max(reference.shape))
        return analyse(self, reference, context)

    monkeypatch.setattr(kind, "analyse", recording)
    return sizes


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2601, 21), (19, 2603)])
@pytest.mark.parametrize("model", [name for name in ptf.list_models()[1:] if name != "cortex"])
def test_tiles_give_the_untiled_result(model, astronaut, monkeypatch, shape):
    reference = astronaut.repeat(1, 6, 6)[None, :, : shape[0], : shape[1]].double()
    test = (reference + 0.02 * torch.randn_like(reference)).requires_grad_()
    results, widths = [], analysed_sizes(model, monkeypatch)
    for side in (10**6, 200):
        monkeypatch.setattr(evaluator, "TILE", side)
        result = ptf.compare(test, reference, model=model)
        gradient = torch.autograd.grad(result.distortion, test)[0]
        results.append([result.distortion, result.visibility_map(), gradient])
    assert_close(results[1], results[0], rtol=1e-7, atol=1e-10)
    assert widths[0] == max(shape) > max(widths[1:])


def test_cortex_tiles_give_nearly_the_untiled_result(astronaut, monkeypatch):
    reference = astronaut.repeat(1, 1, 7)[:, 100:132]
    test = reference + 0.02 * torch.randn_like(reference)
    sizes = analysed_sizes("cortex", monkeypatch)
    tiled = ptf.compare(test, reference, model="cortex")
    assert len(sizes) > 1
    monkeypatch.setattr(evaluator, "TILE", 10**6)
    whole = ptf.compare(test, reference, model="cortex")
    assert_close((tiled.distortion, tiled.peak), (whole.distortion, whole.peak), rtol=1e-4, atol=0)
    assert_close(tiled.visibility_map(), whole.visibility_map(), rtol=1e-3, atol=0)


def test_large_images_really_are_tiled(astronaut, monkeypatch):
    test = astronaut + 0.02 * torch.randn_like(astronaut)
    expected = ptf.visibility_map(test, astronaut, model="ptf-1")
    sizes = analysed_sizes("ptf-1", monkeypatch)
    monkeypatch.setattr(evaluator, "TILE", 200)
    assert_close(ptf.visibility_map(test, astronaut, model="ptf-1"), expected, rtol=1e-4, atol=0)
    assert sizes == [320] * 4


def test_the_map_spreads_an_error_over_two_degrees():
    grey = torch.full((1, 1, 256, 256), 0.5)
    test = grey.clone()
    test[..., 128:136, 128:136] += 0.1
    row = ptf.visibility_map(test, grey, model="watson", viewing=ptf.Viewing(ppd=44))[0, 0, 130]
    assert (row > 0.5 * row.max()).sum() == 88


@given(height=st.integers(1, 70), width=st.integers(1, 70), ppd=st.floats(1, 1000))
def test_ptf_1_is_convex_at_any_size_and_distance(height, width, ppd):
    generator = torch.Generator().manual_seed(height)
    reference, first, second = torch.rand(3, 1, 3, height, width, generator=generator)
    tests = torch.cat([first, second, (first + second) / 2])
    viewing = ptf.Viewing(ppd=ppd)
    a, b, middle = ptf.Reference(reference, model="ptf-1", viewing=viewing).distortion(tests)
    assert 0 < middle <= (a + b) / 2 * 1.0001 < torch.inf


def test_names(photo):
    assert ptf.compare(photo, photo).model == "ptf-4"
    changed = Watson(masking_exponent=0.5)
    assert ptf.compare(photo, photo, model=changed).model == "watson(masking_exponent=0.5)"
    with pytest.raises(ValueError, match="Did you mean 'watson'"):
        ptf.distortion(photo, photo, model="Whatson")
    with pytest.raises(ValueError, match="dark_limit must be positive"):
        Watson(dark_limit=0)
    with pytest.raises(TypeError, match=r"Viewing\(ppd=40\)"):
        ptf.distortion(photo, photo, viewing=40)


@pytest.mark.parametrize("function", [ptf.distortion, ptf.difference_map, ptf.PerceptualLoss()])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x[..., :100], "Crop or resize"),
        (lambda x: x.repeat(2, 1, 1, 1), "expand_as"),
        (lambda x: x.movedim(1, -1), r"movedim\(-1, -3\)"),
        (lambda x: x[0].movedim(0, -1), r"movedim\(-1, -3\)"),
        (lambda x: torch.cat([x, x[:, :1]], 1), "alpha"),
        (lambda x: x[0, 0], r"image\[None\]"),
        (lambda x: x[:0], "empty"),
        (lambda x: x.long(), "uint8"),
        (lambda x: x.numpy(), "from_numpy"),
        (lambda x: x.to("meta"), r"reference\.to"),
    ],
)
def test_wrong_shapes_and_types_say_what_to_do(function, change, message, photo):
    with pytest.raises((ValueError, TypeError), match=message):
        function(change(photo), photo)


@pytest.mark.parametrize(
    ("factor", "message"), [(torch.nan, "NaN"), (torch.inf, "infinity"), (255, "divide by 255")]
)
def test_the_metric_refuses_wrong_values(photo, factor, message):
    for pair in [(photo * factor, photo), (photo, photo * factor)]:
        with pytest.raises(ValueError, match=message):
            ptf.distortion(*pair)
    with pytest.raises(ValueError, match=message):
        ptf.thresholds(photo * factor)


@pytest.mark.parametrize("brightness", [0.0, 0.3])
def test_a_reference_in_minus_one_to_one_is_named_as_such(photo, brightness):
    signed = 2 * photo.clamp_min(brightness) - 1
    for call in (partial(ptf.compare, signed), ptf.Reference, ptf.thresholds, ptf.encode):
        with pytest.raises(ValueError, match=r"seems to be in \[-1, 1\]"):
            call(signed)
    overshooting = photo + 0.05 * torch.randn_like(photo)
    assert overshooting.min() < -0.1
    assert ptf.distortion(signed, overshooting) > 0


@pytest.mark.parametrize(("black", "white"), [(-1, 1), (0, 255), (16, 235)])
def test_a_value_range_is_the_same_picture(photo, noisy, black, white):
    pair = [black + (white - black) * image for image in (noisy, photo)]
    expected = ptf.distortion(noisy, photo)
    assert_close(ptf.distortion(*pair, value_range=(black, white)), expected, rtol=1e-4, atol=0)
    loss = ptf.PerceptualLoss(value_range=(black, white), reduction="none")
    assert_close(loss(*pair), expected, rtol=1e-4, atol=0)
    assert_close(loss(pair[0], (255 * photo).round().byte()), expected, rtol=1e-4, atol=0)
    with pytest.raises(ValueError, match=r"value_range must be \(black, white\)"):
        ptf.PerceptualLoss(value_range=(white, black))


def test_an_error_does_not_count_where_its_weight_is_zero(model, photo, noisy):
    weight = torch.ones(1, 1, 128, 128)
    weight[..., 30:70, 50:] = 0
    ruined = noisy.where(weight > 0, torch.nan).requires_grad_()
    value = ptf.PerceptualLoss(model=model)(ruined, photo, weight=weight)
    assert_close(value, ptf.distortion(noisy.where(weight > 0, photo), photo, model=model)[0])
    assert_close(value, ptf.distortion(ruined, photo, model=model, weight=weight[0, 0] > 0)[0])
    (gradient,) = torch.autograd.grad(value, ruined)
    assert gradient.isfinite().all()
    assert torch.equal(gradient.any(1, keepdim=True), weight > 0)


def test_a_weight_scales_the_error_and_is_checked(photo, noisy):
    half = torch.full((1, 1, 128, 128), 0.5)
    expected = ptf.distortion((noisy + photo) / 2, photo)
    assert_close(ptf.distortion(noisy, photo, weight=half), expected, rtol=1e-4, atol=0)
    for weight, message in (
        (-half, "must be 0 where"),
        (510 * half, "by 255"),
        (half[..., :5], r"here \(1, 1, 128, 128\)"),
        (half.expand(1, 3, -1, -1), r"must be \(B, 1, H, W\)"),
    ):
        with pytest.raises(ValueError, match=message):
            ptf.distortion(noisy, photo, weight=weight)
