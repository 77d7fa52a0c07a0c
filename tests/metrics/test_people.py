"""Our own models against people's thresholds, and the tools that judge them."""

import numpy as np
import pytest
import torch
from click.testing import CliRunner
from scipy import stats
from torch.testing import assert_close

import ptorch_ptf as ptf
from metrics.__main__ import main
from metrics.people import stimuli
from metrics.people.distortions import damaged
from metrics.people.psychophysics import threshold_error
from metrics.people.robustness import shift_change
from metrics.people.statistics import agreement
from metrics.round_trip import libjpeg
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.models.registry import resolve


@pytest.fixture(params=["ptf-4", "ptf-3", "ptf-1"])
def model(request):
    return request.param


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def test_modelfest_with_no_free_gain(data, model):
    errors = [threshold_error(each, model) for each in stimuli.modelfest(data)]
    assert len(errors) == 43
    assert rms(errors) < (2.0 if model == "ptf-4" else 1.7)
    assert abs(np.mean(errors)) < 1


def test_sensitivity_to_gabors_is_band_pass_and_as_high_as_peoples(model):
    """This needs no data: people see a contrast of about 1% at best, near 4 cycles per degree."""

    def threshold(frequency):
        pattern = stimuli._pattern("gabor", frequency, 0.5, 120, 256)
        probe = stimuli._on_grey("", frequency, 0.01, luminance=30, ppd=120, pattern=pattern)
        return 0.01 * 10 ** (threshold_error(probe, model) / 20)

    low, best, high, highest = map(threshold, (1, 4, 16, 30))
    assert 0.005 < best < 0.012
    assert low > (1.1 if model == "ptf-4" else 1.2) * best
    assert highest > 3 * high > 9 * best


@pytest.mark.parametrize("masker", ["grating", "noise"])
def test_masking_curves(data, masker, model):
    shown = stimuli.masked(data, masker, ppd=45, seed=1)
    assert rms([threshold_error(each, model) for each in shown]) < (3 if model == "ptf-1" else 2.5)


def test_a_threshold_is_about_the_same_at_any_resolution(model):
    errors = []
    for ppd in (15, 22, 23, 32, 45, 46, 60, 90, 91, 120):
        pattern = stimuli._pattern("gabor", 2, 0.5, ppd, 3 * ppd)
        probe = stimuli._on_grey("", 2, 0.01, luminance=30, ppd=ppd, pattern=pattern)
        errors.append(threshold_error(probe, model))
    assert np.ptp(errors) < 2


def test_the_score_does_not_jump_where_a_level_is_added(astronaut, model):
    test, viewings = libjpeg(astronaut, 40, "4:4:4"), [ptf.Viewing(ppd=n) for n in (45.2, 45.3)]
    assert [resolve(model).decomposition(each).levels for each in viewings] == [5, 6]
    below, above = (ptf.distortion(test, astronaut, model=model, viewing=v) for v in viewings)
    assert_close(below, above, rtol=0.05, atol=0)


def test_shifting_both_images_barely_matters(astronaut, model):
    image = astronaut[:, :320, 96:416]
    assert shift_change(libjpeg(image, 50, "4:4:4"), image, model)[0] < 0.05


def test_every_kind_of_damage_costs_more_as_it_grows(photo):
    scores = ptf.Reference(photo).distortion(torch.stack([test for _, test in damaged(photo[0])]))
    assert (scores.view(-1, 3).diff() > 0).all()


def test_ptf_1s_limit_on_colour_masking_keeps_a_blotch_visible():
    yellow = torch.zeros(3, 128, 128)
    yellow[:2, 40:88, 40:88] = 0.9
    blotched = yellow.clone()
    blotched[2, 52:76, 52:76] = 0.6
    limited, unlimited = (
        ptf.compare(blotched, yellow, model=model)
        for model in ("ptf-1", ptf.models.PTF1(most_chroma_masking=1e9))
    )
    assert limited.probability > 0.95
    assert limited.peak > 1.15 * unlimited.peak


def test_the_logistic_straightens_a_saturating_scale():
    predicted = np.linspace(-3, 3, 60)
    rated = np.tanh(2 * predicted) + np.random.default_rng(0).normal(0, 0.02, 60)
    result = agreement(predicted, rated, list("abcdef") * 10, draws=50)
    assert result.plcc > 0.999 > 0.95 > stats.pearsonr(predicted, rated)[0]
    assert result.intervals[0][0] < result.srocc < result.intervals[0][1]


def test_a_users_own_ratings(tmp_path, photo):
    to_pillow(photo[0]).save(tmp_path / "photo.png")
    lines = ["My study", "", "Reference;Test;MOS"]
    for quality in (10, 20, 35, 50, 70, 90):
        to_pillow(photo[0]).save(tmp_path / f"{quality}.jpg", quality=quality)
        lines.append(f"photo.png;{quality}.jpg;{quality // 10},5")
    (tmp_path / "mine.csv").write_text("\r\n".join(lines), "utf-16")
    words = ["agreement", str(tmp_path / "mine.csv"), "--metric", "ptf-1", "--out", str(tmp_path)]
    result = CliRunner().invoke(main, words)
    assert "| ptf-1  | 1.000 (1.000 to 1.000)" in result.stdout
    assert "a higher score is taken to mean a better image" in result.stdout
    assert (tmp_path / "agreement-mine.png").exists()
