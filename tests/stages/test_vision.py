import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import color as reference_color
from torch.testing import assert_close

from ptorch_ptf import Viewing, color, vision
from ptorch_ptf._core.grids import box_sum, resample


def test_six_image_heights_is_the_papers_resolution():
    assert Viewing.from_image_heights(6, height=512).ppd == pytest.approx(53.7, abs=0.05)


def test_a_display_by_size_and_distance():
    # 24 inches at 1920x1080 has a pitch of 0.2767 mm.
    viewing = Viewing.from_display(diagonal_inches=24, resolution=(1920, 1080), distance_m=0.6)
    assert viewing.ppd == pytest.approx(600 * math.radians(1) / 0.2767, rel=1e-3)


@pytest.mark.parametrize("value", [0, -1, math.nan, math.inf, "40", None, 1e6])
def test_impossible_viewing_is_refused(value):
    with pytest.raises(ValueError, match="ppd must be"):
        Viewing(ppd=value)


def test_colour_agrees_with_scikit_image():
    image = torch.rand(1, 3, 9, 9, dtype=torch.float64)
    matrix = torch.tensor(color.RGB_TO_XYZ, dtype=torch.float64)
    ours = color.mix_channels(color.srgb_to_linear(image), matrix)[0]
    np.testing.assert_allclose(
        ours, reference_color.rgb2xyz(image[0].numpy(), channel_axis=0), atol=3e-4
    )
    assert_close(color.linear_to_srgb(color.srgb_to_linear(image)), image)
    np.testing.assert_allclose(
        color.RGB_TO_YCBCR, reference_color.colorconv.ypbpr_from_rgb, atol=1e-6
    )


def test_grey_has_no_opponent_colour():
    assert color.rgb_to_opponent().sum(1).tolist() == pytest.approx([1, 0, 0], abs=1e-12)


def test_opponent_channels_point_to_red_and_to_violet():
    """Grey has no colour whatever the cone matrix is, so the primaries have to be checked too."""
    luminance, red_green, violet = color.rgb_to_opponent().tolist()
    assert luminance == pytest.approx([0.2126, 0.7152, 0.0722], abs=0.03)
    assert red_green[0] > 0 > red_green[1]
    assert violet[2] > 0.7 > 0 > max(violet[:2])


def test_sensitivities_have_their_stated_shapes():
    f = torch.tensor([1.0, 4.0, 8.0])
    band = vision.band_pass_sensitivity(f, peak=100, at=4, octaves_below=2, octaves_above=1)
    assert band.tolist() == pytest.approx([60.653, 100, 60.653], rel=1e-4)
    low = vision.low_pass_sensitivity(torch.tensor([0.0, 100, 200]), peak=9, corner=1, slope=2)
    assert (low[0], low[1] / low[2]) == pytest.approx((9, 4), rel=1e-3)
    assert vision.mannos_sakrison(torch.tensor([0.0, 7.9, 30])).tolist() == pytest.approx(
        [0.981, 0.981, 0.187], abs=1e-3
    )


def test_brightness_follows_weber_in_light_and_de_vries_rose_in_the_dark():
    mean = torch.tensor([128.0], dtype=torch.float64)

    def contrast(peak):
        step = vision.squared_contrast_step(mean, torch.tensor(10.0), peak_luminance=peak).sqrt()
        light = color.srgb_to_linear((mean + torch.tensor([0, 1e-4]) * step) / 255)
        return float(light[1] / light[0] - 1) / 1e-4

    assert contrast(1e6) == pytest.approx(1, rel=0.01)
    assert contrast(0.01) / contrast(0.04) == pytest.approx(2, rel=0.01)


def test_elevations_at_their_landmarks():
    means = torch.tensor([0.0, 127, 254])
    assert vision.weber_elevation(means).tolist() == pytest.approx([64 / 127, 1, 2])
    assert vision.mid_grey_elevation(means, black=3).tolist() == pytest.approx([3, 1, 2], abs=0.02)
    masked = vision.self_masking(torch.tensor([0.0, 2, -20]), torch.tensor(2.0))
    assert masked.tolist() == pytest.approx([1, 1, 10**0.7])
    smooth = vision.energy_masking(torch.tensor([0.0, 1e6]), exponent=0.5)
    assert smooth.tolist() == pytest.approx([1, 1000**0.5])


@pytest.mark.parametrize("shape", [(4, 3, 2), (2, 3, 4, 3, 2)])
def test_energy_spreads_between_bands(shape):
    energy, coupling = torch.rand(shape), torch.rand(5, 4)
    expected = torch.einsum("tb,...bhw->...thw", coupling, energy)
    assert_close(vision.spread_energy(energy, coupling), expected)


def test_pooling_is_probability_summation():
    ratios = torch.rand(30, dtype=torch.float64)
    missed = (1 - vision.detection_probability(ratios)).prod()
    assert_close(vision.detection_probability(vision.minkowski(ratios, 0)), 1 - missed)
    assert vision.detection_probability(torch.tensor(1.0)) == pytest.approx(0.63, abs=0.005)


def test_the_fovea_is_two_degrees_wide():
    pooled = vision.foveal_minkowski(torch.ones(41, 41), 5.0)
    assert pooled[20, 20] == pytest.approx(100**0.25)
    lone = torch.zeros(41, 41)
    lone[20, 20] = 3
    assert vision.foveal_minkowski(lone, 5.5)[20].tolist() == pytest.approx(
        [0] * 15 + [3] * 11 + [0] * 15
    )


@given(width=st.floats(1, 40), height=st.integers(1, 30))
def test_box_sum_agrees_with_scipy(width, height):
    values = torch.rand(height, 13, dtype=torch.float64)
    taps = np.clip(width / 2 + 0.5 - abs(np.arange(-21, 22)), 0, 1)
    expected = values.numpy()
    for axis in (0, 1):
        expected = ndimage.correlate1d(expected, taps, axis, mode="constant")
    np.testing.assert_allclose(box_sum(values, width), expected)


@given(stride=st.integers(1, 6), to_stride=st.integers(1, 6))
def test_resampling_keeps_the_mean(stride, to_stride):
    values = torch.rand(1, 60 // stride, 60 // stride, dtype=torch.float64)
    assert_close(resample(values, stride, to_stride, (60 // to_stride,) * 2).mean(), values.mean())
