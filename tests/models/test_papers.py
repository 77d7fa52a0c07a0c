"""The other published models against their papers."""

import math

import pytest
import torch
from click.testing import CliRunner

import ptorch_ptf as ptf
from metrics.__main__ import main
from metrics.papers import solomon
from ptorch_ptf import models
from ptorch_ptf.transforms import BlockDCT
from tests.support.probes import elevations, image_of


@pytest.mark.parametrize("number", [0, 1])
def test_solomons_curves_follow_the_closed_form(number):
    assert solomon.solomon_difference(number) < 1e-6


def test_the_papers_command_needs_no_data(tmp_path):
    result = CliRunner().invoke(main, ["papers", "--data", str(tmp_path)])
    assert result.exit_code == 0
    assert all(part in result.output for part in ("HH1", "Table 4.2", "Model 1", "0.632"))


@pytest.mark.parametrize(
    "kind", [models.HahnMathewsEmpirical, models.HontschKaram, models.SafranekJohnston]
)
def test_brightness_curves_reach_their_elevations_at_black_and_white(kind):
    for level, expected in [(0, 3.0), (255, 1.5)]:
        raised = elevations(kind(black=3.0, white=1.5), {}, level=level)
        assert list(raised.values()) == pytest.approx([expected] * len(raised), rel=0.02)


def test_watson_masks_by_brightness_and_by_the_coefficient_itself():
    base = ptf.thresholds(image_of(BlockDCT(), {}), model="watson")["1,2"].mean()
    raised = elevations("watson", {"1,2": 10 * base})
    assert (raised["1,2"], raised["1,3"], raised["0,0"]) == pytest.approx((10**0.7, 1, 1))
    assert elevations("watson", {}, level=254)["0,0"] == pytest.approx(2**0.649)


def test_mathews_raises_one_radial_band():
    base = ptf.thresholds(image_of(BlockDCT(), {}), model="mathews")["0,1"].mean()
    raised = elevations("mathews", {"0,1": 30 * base})
    expected = math.log2(2 + 0.1 * 900 / 3)  # The lowest octave holds three coefficients.
    assert [raised[n] for n in ("0,1", "1,1", "0,2", "0,0")] == pytest.approx(
        [expected, expected, 1, 1]
    )


def test_cortex_masking_is_tuned_to_orientation_and_scale():
    grating = 0.5 + 0.2 * torch.cos(2 * math.pi / 6 * torch.arange(96.0)).expand(1, 96, -1)
    raised, plain = (ptf.thresholds(x, model="cortex") for x in (grating, grating * 0 + 0.5))
    same, crossed, coarser = ((raised[n] / plain[n]).median() for n in ("2,4", "2,1", "5,4"))
    assert same > 5
    assert max(crossed, coarser) < 1.1


def test_cortex_thresholds_are_powers_of_brightness_and_of_contrast():
    assert elevations("cortex", {}, level=254)["2,4"] == pytest.approx(2**0.649)
    wave = torch.cos(2 * math.pi / 6 * (torch.arange(96.0) + 0.5)).expand(1, 96, -1)
    weak, strong = (ptf.thresholds(0.5 + c * wave, model="cortex")["2,4"] for c in (0.2, 0.4))
    assert (strong / weak).median() == pytest.approx(2**0.7, rel=0.02)
