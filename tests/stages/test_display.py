"""Code values to light, against the standards' own landmarks."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

import ptorch_ptf as ptf
from ptorch_ptf import display
from ptorch_ptf.viewing import COLOR_SPACES


def luminance(code, space, peak):
    grey = torch.full((1, 3, 1, 1), code, dtype=torch.float64)
    viewing = ptf.Viewing(color_space=space, peak_luminance=peak)
    return display.to_light(grey, viewing)[0, 1].item()


@pytest.mark.parametrize(
    ("space", "peak", "code", "expected"),
    [
        ("srgb", 200, 0.5, 42.81),
        ("display-p3", 500, 0.04, 1.548),
        ("rec2020", 100, 0.5, 18.95),
        ("linear", 203, 4.0, 812),
        ("linear", 203, -0.1, -20.3),
        ("rec2020-pq", 1000, 0.50808, 100),
        ("rec2020-pq", 1000, 0.58069, 203),  # The reference white of ITU-R BT.2408.
        ("rec2020-pq", 10000, 1.0, 10000),
        ("rec2020-hlg", 1000, 0.75, 203.2),
        ("rec2020-hlg", 2000, 0.75, 343.3),
        ("rec2020-hlg", 1000, 1.0, 1000),
    ],
)
def test_landmarks(space, peak, code, expected):
    assert luminance(code, space, peak) == pytest.approx(expected, rel=2e-3)


def test_hlg_applies_its_system_gamma_to_luminance():
    primaries = torch.eye(3, dtype=torch.float64).view(3, 3, 1, 1)
    light = display.to_light(primaries, ptf.Viewing(color_space="rec2020-hlg", peak_luminance=1000))
    expected = 1000 * display.rgb_to_xyz(display.REC_2020)[1] ** 0.2
    assert_close(light.view(3, 3).diag(), expected, rtol=1e-3, atol=0)


def test_pq_in_float32_follows_the_standards_formula():
    code = torch.linspace(0.01, 1, 1000)
    root = code.double() ** (1 / 78.84375)
    expected = 1e4 * ((root - 0.8359375) / (18.8515625 - 18.6875 * root)) ** (1 / 0.1593017578125)
    assert_close(display.pq_to_luminance(code).double(), expected, rtol=2e-5, atol=0)


def test_a_display_compresses_pq_above_its_peak():
    assert 1000 < luminance(0.9, "rec2020-pq", 1000) < luminance(1.0, "rec2020-pq", 1000) < 1300


@pytest.mark.parametrize(
    ("primaries", "expected"),
    [
        (display.REC_709, [0.2126, 0.7152, 0.0722]),
        (display.P3, [0.2290, 0.6917, 0.0793]),
        (display.REC_2020, [0.2627, 0.6780, 0.0593]),
    ],
)
def test_primaries_have_their_published_luminances(primaries, expected):
    assert display.rgb_to_xyz(primaries)[1].tolist() == pytest.approx(expected, abs=1e-4)


@given(space=st.sampled_from(COLOR_SPACES), peak=st.floats(10, 10000))
def test_light_rises_with_the_code_value_and_has_a_finite_slope(space, peak):
    code = (torch.arange(-50, 151) / 100).view(1, 1, 1, -1).requires_grad_()
    light = display.to_light(code, ptf.Viewing(color_space=space, peak_luminance=peak))
    light.sum().backward()
    assert (light.diff() > 0).all()
    assert code.grad.isfinite().all()


def test_an_unknown_colour_space_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'display-p3'"):
        ptf.Viewing(color_space="Display P3")


@pytest.mark.parametrize("name", ["ptf-1", "ptf-1-codec", "watson", "cortex"])
def test_a_model_of_srgb_code_values_refuses_other_spaces(name):
    with pytest.raises(ValueError, match=f"{name} knows only sRGB code values, not linear"):
        ptf.PerceptualLoss(model=name, viewing=ptf.Viewing(color_space="linear"))
