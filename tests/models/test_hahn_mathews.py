"""Hahn and Mathews' two models against their papers."""

from unittest.mock import Mock

import pytest
import torch
from scipy import stats
from skimage import data as samples
from torch.testing import assert_close

import ptorch_ptf as ptf
from metrics.papers import hahn_mathews
from metrics.papers.common import classic_images
from ptorch_ptf import models
from ptorch_ptf.models.registry import resolve
from ptorch_ptf.transforms import QMF, Band, BlockDCT, Cortex, Transform, Wavelet, Wavelet97
from ptorch_ptf.vision import mannos_sakrison
from ptorch_ptf.vision.projection import (
    log_polar_shares,
    projected_masking,
    projected_thresholds,
    spectra,
)
from tests.support.probes import SIX_HEIGHTS, elevations, flat_thresholds


def test_hahn_and_mathews_table_1_fits_at_its_own_distance_and_no_other():
    """The scale is fitted to this table and most entries are alike, so the shape is the test."""
    table = hahn_mathews.table_1()
    assert_close(*table, rtol=0.15, atol=0)

    def misfit(heights):
        ours = flat_thresholds("hahn-mathews", ptf.Viewing.from_image_heights(heights, height=512))
        return hahn_mathews.Beside(ours / spectra(Wavelet97()).stride, table.theirs).decibels.std()

    assert misfit(6) < 0.7
    assert misfit(6) < 0.7 * min(misfit(4.5), misfit(7.5))


@pytest.mark.parametrize(
    "model",
    [
        "hahn-mathews",
        "hahn-mathews-empirical",
        "hontsch-karam-qmf",
        "mathews",
        "safranek-johnston",
        *(models.HahnMathews(transform=t) for t in (BlockDCT(), QMF(), Wavelet97(levels=8))),
    ],
    ids=str,
)
def test_one_code_value_on_flat_grey_is_below_a_projected_threshold(model):
    """Table 1 puts the threshold of the lowest band at 2.5 grey levels, for a scale of 2.33."""
    grey = torch.full((1, 1, 256, 256), 127 / 255)
    seen = ptf.compare(grey + 1 / 255, grey, model=model, viewing=SIX_HEIGHTS)
    threshold = 2.5 * resolve(model).scale / 2.33
    assert 1 > float(seen.peak) == pytest.approx(1 / threshold, rel=0.15)


@pytest.mark.parametrize("codec", ["ezw", "spiht"])
def test_a_photograph_takes_the_papers_rates(codec):
    camera = torch.from_numpy(samples.camera())[None]
    assert 0.4 <= hahn_mathews.file_rate(camera, codec) <= 1.1


@pytest.mark.parametrize("codec", ["ezw", "spiht"])
def test_the_classic_images_take_the_papers_rates(data, codec):
    images = classic_images(data)
    for name in ("barbara", "boat", "goldhill", "peppers"):
        assert 0.4 <= hahn_mathews.file_rate(images[name], codec) <= 1.25, name


@pytest.mark.parametrize("model", ["hahn-mathews", "hahn-mathews-empirical"])
def test_a_photographed_texture_hides_noise(model):
    grass = torch.from_numpy(samples.grass())[None, :256, :256] / 255
    assert hahn_mathews.masked_share(model, grass) < 2 / 3


@pytest.mark.parametrize("model", ["hahn-mathews", "hahn-mathews-empirical"])
def test_outlines_do_not_mask_the_coarse_bands(model):
    """If they did, decoded photographs would be blotched."""
    noise = 400 * torch.randn(8, 8)
    raised = elevations(model, {"LH4": noise, "HL4": noise.T}, side=128)
    assert max(raised["LH4"], raised["HH4"], raised["LH5"]) < 1.15


def test_masking_constants_are_those_fitted_to_the_data(data):
    shipped = (models.HahnMathews.masking_gain, models.HahnMathews.masking_exponent)
    assert hahn_mathews.fitted_masking(data) == pytest.approx(shipped, rel=0.01)


class ScaledHaar(Transform):
    """A user's own transform, with no closed-form response."""

    def __init__(self, gain):
        super().__init__([[Band(name, 2, (0.5, 0.5), 2) for name in "abcd"]])
        self.gain, self.inner = gain, BlockDCT(size=2)

    def split(self, image):
        return [self.inner.split(image)[0] * self.gain]

    def merge(self, groups, size):
        return self.inner.merge([groups[0] / self.gain], size)


def test_hahn_mathews_takes_a_users_transform_whatever_its_scale(photo, noisy):
    own, known = (
        models.HahnMathews(transform=t) for t in (ScaledHaar(7), Wavelet("haar", levels=1))
    )
    assert_close(ptf.distortion(noisy, photo, model=own), ptf.distortion(noisy, photo, model=known))


@pytest.mark.parametrize("transform", [BlockDCT(), QMF(), Cortex(), Wavelet("db4")], ids=repr)
def test_hahn_mathews_thresholds_rise_with_frequency_on_any_transform(transform):
    def in_the_image(transform, viewing):
        model = models.HahnMathews(transform=transform)
        return flat_thresholds(model, viewing) / spectra(transform).gain

    # From close by, every band lies where the sensitivity is flat, whatever the transform.
    close = ptf.Viewing(ppd=10)
    lowest = in_the_image(Wavelet97(), close)[0]
    near, far = in_the_image(transform, close), in_the_image(transform, SIX_HEIGHTS)
    assert_close(near, lowest.expand_as(near), rtol=0.01, atol=0)
    assert far[0].item() == pytest.approx(lowest.item(), rel=0.1)
    assert stats.spearmanr(spectra(transform).centre, far).statistic > 0.85
    assert far.max() > 2 * lowest


def test_hahn_mathews_tables_are_derived_once(photo, monkeypatch):
    transform = ScaledHaar(1)
    response = Mock(wraps=transform.frequency_response)
    monkeypatch.setattr(transform, "frequency_response", response)
    ptf.thresholds(photo, model=models.HahnMathews(transform=transform))
    response.assert_called()
    response.reset_mock()
    ptf.thresholds(photo[..., :50], model=models.HahnMathews(transform=transform))
    response.assert_not_called()


def test_projections_agree_with_the_integrals_taken_directly():
    transform = Wavelet97(levels=1)
    axis = (torch.arange(48, dtype=torch.float64) + 0.5) / 48 - 0.5
    response = transform.frequency_response(axis, axis).flatten(1)
    share = response**2 / response.square().sum(1, keepdim=True)
    vertical, horizontal = torch.cartesian_prod(axis, axis).T
    weight = share @ (mannos_sakrison(vertical * 50) * mannos_sakrison(horizontal * 50))
    expected = 2 / weight / response.square().mean(1).sqrt()
    assert_close(projected_thresholds(spectra(transform), 50, scale=1), expected, rtol=0.01, atol=0)

    angle, octave = torch.atan2(vertical, horizontal).rad2deg(), vertical.hypot(horizontal).log2()
    turn = ((angle[:, None] - angle + 90) % 180 - 90).abs()
    felt = (1 - turn / 30).clamp_min(0) * (1 - (octave[:, None] - octave).abs()).clamp_min(0)
    expected = ((share @ felt ** (2 / 0.8)) ** (0.8 / 2) * share).sum(1)
    assert_close(
        projected_masking(log_polar_shares(spectra(transform)), exponent=0.8),
        expected,
        rtol=0.03,
        atol=0,
    )


def test_hahn_mathews_brightness_is_webers_law_with_a_floor():
    assert elevations("hahn-mathews", {}, level=254)["HH1"] == pytest.approx(2)
    assert elevations("hahn-mathews", {}, level=0)["HH1"] == pytest.approx(64 / 127)


def test_empirical_bases_are_table_1s_measured_column():
    ones = models.HahnMathewsEmpirical(base_band=1.0, measured=((1.0, 1.0),) * 6)
    ratios = flat_thresholds("hahn-mathews-empirical") / flat_thresholds(ones)
    expected = [2.5, 2.5, 2.5, 2.3, 2.5, 2.5, 2.3, *[2.1] * 6, 2.5, 2.5, 3.2, 3.8, 3.8, 7.6]
    assert ratios.tolist() == pytest.approx(expected)
    grey_levels = flat_thresholds("hahn-mathews-empirical") / spectra(Wavelet97(levels=6)).stride
    assert grey_levels.tolist() == pytest.approx(expected)


def test_empirical_bases_change_with_distance_as_the_analytical_ones_do():
    analytical = models.HahnMathews(transform=Wavelet97(levels=6))
    measured, derived = (
        flat_thresholds(model, ptf.Viewing(ppd=30)) / flat_thresholds(model)
        for model in ("hahn-mathews-empirical", analytical)
    )
    assert derived[-1] < 0.7
    assert_close(measured, derived)


def test_hahn_mathews_masking_is_a_power_law_within_the_band():
    model, pattern = models.HahnMathews(), (-1.0) ** torch.arange(32)[:, None]
    weak, strong = (elevations(model, {"HH1": size * pattern}) for size in (50, 100))
    assert strong["HH1"] / weak["HH1"] == pytest.approx(2**model.masking_exponent, rel=0.01)
    assert strong["LH1"] == pytest.approx(1, rel=0.01)


def test_empirical_masking_is_the_largest_from_any_other_band():
    pattern = (-1.0) ** torch.arange(32)[:, None]
    model = models.HahnMathewsEmpirical(black=1.0, white=1.0)  # The pattern moves local means.
    one = elevations(model, {"LH1": 160 * pattern})
    two = elevations(model, {"LH1": 160 * pattern, "HL1": 80 * pattern})
    assert one["HH1"] > 1.5 > 1.1 > one["LH1"]
    assert one["HL2"] > one["HL3"] >= 1
    assert two["HH1"] == pytest.approx(one["HH1"], rel=0.03)
