"""What ptf-3's equations promise with the default's values: convexity and invariances."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

import ptorch_ptf as ptf
from metrics.calibration import noticing
from metrics.data import photographs
from metrics.people import encoders, sampling
from metrics.people.robustness import text_peaks
from metrics.round_trip import libjpeg
from ptorch_ptf.color import linear_to_srgb, srgb_to_linear
from ptorch_ptf.display import PRIMARIES
from ptorch_ptf.models import PTF3, PTF4
from ptorch_ptf.vision import optics
from ptorch_ptf.vision.cones import rgb_to_cones

# From Rec. 709 light: SMPTE EG 432-1 and ITU-R BT.2087.
TO_P3 = [[0.822462, 0.177538, 0], [0.033194, 0.966806, 0], [0.017083, 0.072397, 0.910520]]
TO_2020 = [
    [0.627404, 0.329283, 0.043313],
    [0.069097, 0.919540, 0.011362],
    [0.016391, 0.088013, 0.895595],
]


def mixed(light, matrix):
    return torch.einsum("ij,bjhw->bihw", torch.tensor(matrix), light)


def pq(luminance):
    power = (luminance / 10000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def hlg(luminance):
    """For a display of 1000 cd/m², whose system gamma is 1.2."""
    luma = mixed(luminance / 1000, [[0.2627, 0.6780, 0.0593]])
    scene = luminance / 1000 * luma ** (-0.2 / 1.2)
    upper = 0.17883277 * (12 * scene - 0.28466892).log() + 0.55991073
    return torch.where(scene <= 1 / 12, (3 * scene).sqrt(), upper)


# For each colour space: its peak luminance, and its values for Rec. 709 light in cd/m².
CODINGS = {
    "srgb": (800, lambda light: linear_to_srgb(light / 800)),
    "display-p3": (1000, lambda light: linear_to_srgb(mixed(light, TO_P3) / 1000)),
    "rec2020": (900, lambda light: (mixed(light, TO_2020) / 900) ** (1 / 2.4)),
    "rec2020-pq": (4000, lambda light: pq(mixed(light, TO_2020))),
    "rec2020-hlg": (1000, lambda light: hlg(mixed(light, TO_2020))),
}


@given(
    seed=st.integers(0, 2**16),
    side=st.integers(1, 40),
    ppd=st.floats(2, 200),
    share=st.floats(0, 1),
    along=st.tuples(*[st.floats(-1, 1)] * 2),
    noise=st.tuples(*[st.sampled_from([0, 1e-3, 0.03, 0.4])] * 2),
)
def test_the_distortion_is_convex_in_the_error_of_the_responses(
    seed, side, ppd, share, along, noise
):
    """A cone responds with the root of its light, so images are made by squaring responses."""
    generator = torch.Generator().manual_seed(seed)
    pattern, *fields = torch.rand(3, 1, 3, side, 37, generator=generator).double() - 0.5
    pattern = 4 * pattern * torch.linspace(0, 1, 37)
    viewing, to_rgb = (
        ptf.Viewing(ppd=ppd, color_space="linear"),
        rgb_to_cones(PRIMARIES["linear"]).inverse(),
    )

    def image(error):
        light = (7 + pattern + error) ** 2 - PTF3.dark_light
        return torch.einsum("ij,bjhw->bihw", to_rgb, light) / viewing.peak_luminance

    first, second = (a * pattern + n * f for a, n, f in zip(along, noise, fields, strict=True))
    one, other, between, half = (
        ptf.distortion(image(error), image(0), viewing=viewing).item()
        for error in (first, second, first.lerp(second, share), first / 2)
    )
    assert between <= (1 - share) * one + share * other + 1e-6
    assert half == pytest.approx(one / 2, abs=1e-6)


@pytest.mark.parametrize("name", ["cell_exponent", "band_exponent"])
def test_an_exponent_that_would_not_be_convex_is_refused(name):
    with pytest.raises(ValueError, match=f"{name} must be at least 1"):
        PTF3(**{name: 0.9})


def test_the_optics_pass_the_stated_share_of_a_levels_finest_stripes():
    stripes = (-1.0) ** torch.arange(8).double().expand(1, 1, 8, 8)
    spread = optics.spreads(80, 3, acuity=24)[1]  # That level's stripes have 20 cycles a degree.
    assert_close(optics.blurred(stripes, spread)[..., 1:-1], np.exp(-20 / 24) * stripes[..., 1:-1])


@pytest.mark.parametrize("ppd", [30, 40])
def test_the_same_light_has_the_same_peak_at_any_sampling(ppd):
    """Where one peak is far below 1, all must be invisible. A JPEG is a known weak spot."""
    shown = sampling.resampled(ppd, seed=2)
    peaks = torch.cat([ptf.compare(x.test, x.reference, viewing=x.viewing).peak for x in shown])
    for each, (own, *others) in zip(shown[::3], peaks.view(-1, 3).tolist(), strict=True):
        ratio = max(max(own / other, other / own) for other in others)
        if each.kind in ("red-green checkerboard", "checkerboard on a photograph"):
            assert max(own, *others) < 1.2, each.kind
        else:
            assert ratio < (2.2 if each.kind == "JPEG" else 1.5), each.kind


def test_the_share_of_random_changes_of_text_that_are_visible():
    shares = [np.mean(np.array(peaks) >= 1.5) for peaks in text_peaks("default", 25).values()]
    comma, digit, letter = shares
    assert min(digit, letter) >= 0.95
    assert comma >= 0.3


@pytest.mark.parametrize("space", CODINGS)
def test_the_same_light_reads_the_same_in_any_coding(space, photo, noisy):
    lights = [700 * srgb_to_linear(image.clamp(0.01, 1)) for image in (noisy, photo)]
    linear = ptf.Viewing(color_space="linear", peak_luminance=100)
    expected = ptf.compare(*(light / 100 for light in lights), viewing=linear)
    peak, coded = CODINGS[space]
    viewing = ptf.Viewing(color_space=space, peak_luminance=peak)
    result = ptf.compare(*map(coded, lights), viewing=viewing)
    assert_close(result.distortion, expected.distortion, rtol=1e-3, atol=0)
    assert_close(result.peak, expected.peak, rtol=1e-3, atol=0)


@pytest.mark.parametrize("space", [*CODINGS, "linear"])
def test_the_loss_pulls_towards_the_reference_in_every_colour_space(space, photo):
    loss = ptf.PerceptualLoss(viewing=ptf.Viewing(color_space=space, peak_luminance=1000))
    for test in (photo + 0.05, photo * 0, photo * 0 + 1, photo * 0 - 0.5, photo + 1):
        (gradient,) = torch.autograd.grad(loss(test.requires_grad_(), photo), test)
        assert gradient.isfinite().all()
        assert (gradient * (test - photo)).sum() > 0


def test_bright_light_follows_webers_law_and_dim_light_does_not():
    stripes = 1 + 0.02 * torch.sin(torch.arange(128) * torch.pi / 10).expand(1, 128, -1)

    def peak(luminance):
        field = torch.full((1, 128, 128), luminance / 200)
        return ptf.compare(field * stripes, field, viewing=ptf.Viewing(color_space="linear")).peak

    assert_close(peak(10000.0), peak(1000.0), rtol=0.02, atol=0)
    assert peak(0.3) < peak(1000.0) / 2


def test_colours_beyond_srgb_are_told_apart():
    viewing = ptf.Viewing(color_space="linear")
    green, greener = (torch.tensor([red, 0.8, 0.0]).view(3, 1, 1) for red in (0.0, -0.25))
    field = green.repeat(1, 96, 96)
    spotted = field.clone()
    spotted[:, 32:64, 32:64] = greener
    assert ptf.compare(spotted, field, viewing=viewing).peak > 2


def test_a_small_error_reads_in_proportion_to_its_size(photo):
    reference, error = photo.double().clamp(0.1, 0.9), torch.randn_like(photo).double()
    small, double, opposite = (
        ptf.compare(reference + size * error, reference) for size in (1e-6, 2e-6, -1e-6)
    )
    assert_close(double.distortion, 2 * small.distortion, rtol=1e-3, atol=0)
    assert_close(double.peak, 2 * small.peak, rtol=1e-3, atol=0)
    assert_close(opposite.visibility_map(), small.visibility_map(), rtol=1e-3, atol=0)


@pytest.mark.parametrize("texture", [0.0, 0.05])
def test_a_small_error_scores_as_its_coefficients_over_their_thresholds(texture):
    reference = 0.5 + texture * torch.randn(1, 1, 256, 256, dtype=torch.float64)
    error = 1e-5 * torch.randn_like(reference)
    limits = ptf.thresholds(reference)
    total = 0
    for name, band in limits.transform.analysis(255 * error).items():
        cell = {"1": 4, "base": 1}.get(name, 2)
        squares = torch.nn.functional.avg_pool2d((band / limits[name]) ** 2, cell)
        total += squares.square().mean()
    visibility = ptf.visibility_map(reference + error, reference)[..., 40:-40, 40:-40]
    assert_close(visibility.pow(4).mean() ** 0.25, total**0.25, rtol=0.1, atol=0)


@given(height=st.integers(1, 70), width=st.integers(1, 70), ppd=st.floats(1, 1000))
def test_a_growing_error_reads_higher_at_any_size_and_distance(height, width, ppd):
    generator = torch.Generator().manual_seed(height)
    reference, other = torch.rand(2, 1, 3, height, width, generator=generator)
    tests = reference.lerp(other, torch.tensor([0, 0.01, 0.1, 0.5]).view(-1, 1, 1, 1))
    result = ptf.Reference(reference, viewing=ptf.Viewing(ppd=ppd)).compare(tests)
    assert (result.distortion.diff() > 0).all()
    assert (result.peak.diff() > 0).all()


@pytest.mark.parametrize("models", [("ptf-3", "ptf-2"), ("ptf-4", "ptf-3")], ids=str)
@pytest.mark.parametrize("quality", [30, 60, 85])
def test_limits_and_targets_carry_over_from_the_last_default(data, quality, models):
    scores = []
    for image in photographs(data, "kodak", slice(1, None, 2)):
        test = libjpeg(image, quality, "4:2:0")
        results = (ptf.compare(test, image, model=name) for name in models)
        scores.append([[each.distortion.item(), each.peak.item()] for each in results])
    new, old = np.median(scores, 0)
    assert new == pytest.approx(old, rel=0.15)


@pytest.mark.parametrize("model", [PTF3(), PTF4()], ids=str)
def test_about_half_of_people_notice_what_konjnds_evaluators_first_saw(data, model):
    peak = torch.tensor(noticing.konjnd_peak(model, data))
    assert 0.3 < model.probability(peak) < 0.7


def test_jpegli_and_libjpeg_turbo_read_alike_where_people_rate_them_alike(data):
    """jpegli at quality 65 has 1738 Elo, and libjpeg-turbo at 75 has 1757. 8% is about 100 Elo."""
    pair = encoders.Setting("jpegli", 65, "4:4:4"), encoders.Setting("libjpeg-turbo", 75, "4:2:0")
    logs = []
    for image in photographs(data, "cid22", slice(1, None, 4)):
        result = ptf.Reference(image).compare(torch.stack([each.coded(image) for each in pair]))
        logs.append(torch.cat([result.distortion.log().diff(), result.peak.log().diff()]))
    assert torch.stack(logs).mean(0).abs().max() < 0.08
