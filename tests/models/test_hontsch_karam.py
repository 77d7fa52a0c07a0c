"""Höntsch and Karam's model and coder against their paper."""

import math

import pytest
import torch
from torch.testing import assert_close

import ptorch_ptf as ptf
from metrics.papers import hontsch_karam
from metrics.papers.common import SIX_HEIGHTS, classic_images, flat
from metrics.papers.hontsch_karam import ON_DCT, ON_QMF, adaptive
from ptorch_ptf import models
from ptorch_ptf.codecs.jpeg.blocks import ZIGZAG
from ptorch_ptf.codecs.jpeg.frame import dense
from ptorch_ptf.codecs.jpeg.published import DCTune
from ptorch_ptf.transforms import Wavelet97
from tests.support.probes import elevations, image_of


def test_d_of_one_is_seen_63_per_cent_of_the_time():
    result = hontsch_karam.at_threshold()
    assert (result.peak.item(), result.probability.item()) == pytest.approx((1, 1 - 1 / math.e))


@pytest.mark.parametrize(("width", "masked", "clear"), [(2.0, 17, 22), (0.5, 16, 18)])
def test_hontsch_karams_masker_reaches_across_its_width_and_no_further(width, masked, clear):
    model = models.HontschKaram(masker_width=width)
    grey = torch.full((1, 1, 8, 256), 0.5, dtype=torch.float64)
    textured = grey.clone()
    textured[..., :128] += 0.4 * torch.cos(math.pi * 2 * (torch.arange(128) + 0.5) / 8)
    raised, plain = (
        ptf.thresholds(image, model=model, viewing=ptf.Viewing(ppd=40))["0,2"].flatten()
        for image in (textured, grey)
    )
    # The texture ends with block 15, and a degree is five blocks.
    assert raised[masked] > 1.1 * plain[masked]
    assert_close(raised[clear:], plain[clear:])


# On the QMF bank, the threshold for noise is a single coefficient's over the Minkowski sum of the
# fovea's 20 by 20 coefficients.
@pytest.mark.parametrize(
    ("name", "summation"), [("hontsch-karam", 1), ("hontsch-karam-qmf", 400**0.25)]
)
def test_hontsch_karam_masks_by_the_local_mean_and_takes_the_worst_band(name, summation):
    limits = ptf.thresholds(torch.full((1, 1, 64, 64), 127 / 255).double(), model=name)
    base, transform = limits["1,2"].mean(), limits.transform
    raised = elevations(name, {"1,2": 10 * base / summation})
    assert (raised["1,2"], raised["2,1"], raised["0,0"]) == pytest.approx((10**0.6, 1, 1), rel=0.02)

    lone = torch.zeros_like(limits["1,2"])
    lone[..., 3:5, 3:5] = 1
    test = image_of(transform, {"1,2": lone * base, "2,2": 0.9 * lone * limits["2,2"]})
    assert ptf.compare(test, image_of(transform, {}), model=name).peak.item() == pytest.approx(
        4**0.25
    )


@pytest.mark.parametrize("name", ["hontsch-karam", "hontsch-karam-qmf"])
def test_one_code_value_on_flat_grey_is_below_threshold(name):
    assert 0.5 < ptf.compare(flat(128, 128), flat(127, 128), model=name).peak < 1


@pytest.fixture(scope="module")
def portrait(astronaut):
    return astronaut[1:2, 128:384, 128:384]


def test_the_dctune_baseline_is_the_codecs_own(portrait):
    coder = DCTune(portrait[None], SIX_HEIGHTS)
    levels = dense(coder.quantize(1 / coder.pooling).blocks)
    baseline = hontsch_karam.dctune(portrait, models.Watson()).levels
    assert (baseline[ZIGZAG].flatten(1).T.numpy() == levels).mean() > 0.999


def assert_the_dct_result(image, lowest, highest):
    ours = adaptive(image, ON_DCT, 1)
    assert 0.95 < ours.distortion <= 1.0001
    assert lowest < ours.entropy < highest
    assert ours.entropy < 0.83 * hontsch_karam.dctune(image).entropy
    assert ours.entropy < 0.94 * hontsch_karam.fixed_matrix(image).entropy
    assert ours.entropy < 0.95 * adaptive(image, ON_DCT, 1, predictor_shares=[0]).entropy


def assert_the_qmf_result(image, lowest, highest):
    theirs = hontsch_karam.safranek_johnston(image)
    ours = adaptive(image, ON_QMF, theirs.distortion)
    assert ours.distortion <= 1.0001 * theirs.distortion
    assert lowest < ours.entropy < highest
    assert ours.entropy < 0.7 * theirs.entropy
    unmasked = adaptive(image, ON_QMF, theirs.distortion, predictor_shares=[0])
    assert ours.entropy < 0.98 * unmasked.entropy


def test_local_steps_save_bits_over_dctune_and_over_any_one_matrix(portrait):
    assert_the_dct_result(portrait, 0.757, 1.364)


def test_local_steps_save_bits_over_safranek_and_johnstons_coder(portrait):
    assert_the_qmf_result(portrait, 0.341, 0.7)


@pytest.mark.parametrize("name", ["boat", "goldhill"])
def test_the_papers_entropies_and_savings_on_classic_images(data, name):
    image = classic_images(data)[name]
    assert_the_dct_result(image, 0.757, 1.364)
    assert_the_qmf_result(image, 0.341, 0.485)


def test_safranek_johnston_raises_all_bands_alike():
    base = ptf.thresholds(flat(127, 64), model="safranek-johnston")["1,1"].mean()
    raised = elevations("safranek-johnston", {"1,1": 20 * base})
    assert min(raised.values()) > 1.5
    assert max(raised.values()) == pytest.approx(min(raised.values()))
    doubled = elevations("safranek-johnston", {"1,1": 40 * base})  # Four times the energy.
    assert doubled["2,3"] / raised["2,3"] == pytest.approx(4**0.15, rel=0.01)
    with pytest.raises(ValueError, match="equal size"):
        ptf.PerceptualLoss(model=models.SafranekJohnston(transform=Wavelet97()))
