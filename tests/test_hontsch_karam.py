"""Höntsch and Karam's model and coder against their paper."""

import math

import pytest
import torch
from probes import elevations, image_of
from torch.testing import assert_close

import ptorch_ptf as ptf
from metrics.papers import hontsch_karam
from ptorch_ptf import models
from ptorch_ptf.transforms import Wavelet97


def test_d_of_one_is_seen_63_per_cent_of_the_time():
    result = hontsch_karam.at_threshold()
    assert (result.peak.item(), result.probability.item()) == pytest.approx((1, 1 - 1 / math.e))


def test_hontsch_karams_masker_reaches_across_the_fovea_and_no_further():
    grey = torch.full((1, 1, 8, 256), 0.5, dtype=torch.float64)
    textured = grey.clone()
    textured[..., :128] += 0.4 * torch.cos(math.pi * 2 * (torch.arange(128) + 0.5) / 8)
    raised, plain = (
        ptf.thresholds(image, model="hontsch-karam", viewing=ptf.Viewing(ppd=40))["0,2"].flatten()
        for image in (textured, grey)
    )
    # The texture ends with block 15, and a degree is five blocks.
    assert raised[17] > 1.1 * plain[17]
    assert_close(raised[22:], plain[22:])


@pytest.mark.parametrize("name", ["hontsch-karam", "hontsch-karam-qmf"])
def test_hontsch_karam_masks_by_the_foveal_mean_and_takes_the_worst_band(name):
    limits = ptf.thresholds(torch.full((1, 1, 64, 64), 127 / 255).double(), model=name)
    base, transform = limits["1,2"].mean(), limits.transform
    raised = elevations(name, {"1,2": 10 * base})
    assert (raised["1,2"], raised["2,1"], raised["0,0"]) == pytest.approx((10**0.6, 1, 1), rel=0.02)

    lone = torch.zeros_like(limits["1,2"])
    lone[..., 3:5, 3:5] = 1
    test = image_of(transform, {"1,2": lone * base, "2,2": 0.9 * lone * limits["2,2"]})
    assert ptf.compare(test, image_of(transform, {}), model=name).peak.item() == pytest.approx(
        4**0.25
    )


def test_safranek_johnston_raises_all_bands_alike():
    raised = elevations("safranek-johnston", {"1,1": 100})
    assert min(raised.values()) > 1.5
    assert max(raised.values()) == pytest.approx(min(raised.values()))
    doubled = elevations("safranek-johnston", {"1,1": 200})  # Four times the energy.
    assert doubled["2,3"] / raised["2,3"] == pytest.approx(4**0.15, rel=0.01)
    with pytest.raises(ValueError, match="equal size"):
        ptf.PerceptualLoss(model=models.SafranekJohnston(transform=Wavelet97()))
