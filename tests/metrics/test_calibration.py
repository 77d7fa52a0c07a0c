"""The tools that fit the default model."""

import runpy
from dataclasses import replace
from unittest import mock

import pytest
import torch
from scipy.stats import spearmanr

import ptorch_ptf as ptf
from metrics.calibration import codec_gains, validation
from metrics.calibration.config import read_config
from metrics.calibration.evidence import Evidence
from metrics.calibration.evidence import ratings as rated_evidence
from metrics.calibration.fit import Fitter, Measured
from metrics.calibration.writing import differences, new_model_file, write_model
from metrics.people.distortions import damaged
from metrics.people.rated import RatedSet, Rating
from ptorch_ptf.fitting.ranks import rank_residuals
from ptorch_ptf.fitting.samples import Case, log_score, measure
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.models import PTF3, PTF4
from ptorch_ptf.models.base import MODELS
from tests.support.places import ROOT

CONFIG = ROOT / "configs/ptf-4.toml"
SCORES = ("distortion", "peak")


@pytest.fixture
def cases(photo):
    return [Case(test, photo[0], ptf.Viewing()) for _, test in damaged(photo[0])][::5]


def exact(cases, model, score):
    return torch.cat([getattr(ptf.compare(*c[:2], model=model), score) for c in cases]).log()


@pytest.mark.parametrize("score", SCORES)
def test_samples_stand_for_all_cells_under_other_parameters(cases, score):
    samples = measure(cases, [score], PTF3())[score]
    other = PTF3(sensitivity=300.0, loss_gain=6.0, knee=0.02)
    sampled = torch.stack([log_score(other, score, *s[:2]) + s.offset for s in samples])
    assert (sampled - exact(cases, other, score)).square().mean().sqrt() < 0.04


def test_a_fit_recovers_the_parameters_behind_its_evidence(cases):
    truth = {"sensitivity": 250.0, "loss_gain": 8.0, "picture_exponent": 0.3}
    wanted = {score: exact(cases, PTF3(**truth), score) for score in SCORES}

    def residuals(scores, _):
        return torch.cat([scores[name] - wanted[name] for name in SCORES])

    start = {name: getattr(PTF3, name) for name in truth}
    weights = {"made up": 100.0, "prior": 1e-3}
    config = replace(read_config(CONFIG), start=start, limits={}, fixed={}, weights=weights)
    evidence = Evidence("made up", SCORES, cases.__iter__, residuals)
    fitter = Fitter(config, [Measured(evidence, measure(cases, SCORES, PTF3()))])
    assert fitter.fitted() == pytest.approx(truth, rel=0.1)


def test_the_smooth_disorder_follows_the_rank_correlation():
    scores = torch.randn(400)
    people = scores + 0.5 * torch.randn(400)
    srocc = torch.corrcoef(torch.stack([scores, people]).argsort().argsort().float())[0, 1]
    cost = rank_residuals(scores, people.tolist()).square().sum().item()
    assert cost == pytest.approx(100 * (1 - srocc.item()), rel=0.05)


def test_a_calibration_is_written_as_a_new_model_with_the_same_kernel(tmp_path):
    path = new_model_file("ptf-9", tmp_path)
    write_model(path, "ptf-9", PTF3, {"scale": 123.456, "codec_gains": (1, 2, 3.14159)})
    with mock.patch.dict(MODELS):
        runpy.run_path(path)
        model = MODELS["ptf-9"]
    assert model.codec_gains == (1, 2, 3.142)
    assert (repr(model), model.scale, model.floor) == ("ptf-9", 123.5, PTF3.floor)
    assert model.fused_kernel() == PTF3.kernel
    for taken in ("ptf-9", "ptf-2"):
        with pytest.raises(ValueError, match="Choose another --name"):
            new_model_file(taken, tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("steps =", "stpes =", "Did you mean 'steps'"),
        ("\nfolds =", "\n#", "Add folds"),
        ("\nsensitivity =", "\nacuity =", "fitted parameter"),
        ('["CID22",', '["CID23",', "Did you mean 'CID22'"),
        ("\nsensitivity = ", "\nsensitivity = -", "must be positive"),
        ("\nacuity =", "\nscale =", "fixed parameter"),
        ("\nunmasking = 0.1\n", "\nunmasking = 0.01\n", "starts outside its limits"),
        ("\nsearches =", "\n#", "need each other"),
        ("[start]", "[start", "not valid TOML"),
    ],
)
def test_a_wrong_config_names_its_fault(tmp_path, old, new, message):
    (tmp_path / "wrong.toml").write_text(CONFIG.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=message):
        read_config(tmp_path / "wrong.toml")


@pytest.mark.parametrize(("name", "anchor"), [("ptf-2", "ptf-1"), ("ptf-3", "ptf-2")])
def test_the_config_of_an_earlier_release_still_fits_its_model(cases, name, anchor):
    config = read_config(ROOT / f"configs/{name}.toml")
    start = config.model_with(config.start)
    assert (start.name, config.anchor) == (name, anchor)
    (sample,) = measure(cases[:1], ["distortion"], start)["distortion"]
    assert abs(sample.offset) < 0.1


def test_a_set_that_is_left_out_has_no_say_in_its_own_fit(cases, tmp_path, capsys):
    """Only the set pulls on the parameter, so without the set it stays at its start."""
    truth, ratings = PTF3(red_green_weight=60.0), []
    to_pillow(cases[0].reference).save(tmp_path / "reference.png")
    for index, score in enumerate(exact(cases, truth, "distortion").tolist()):
        to_pillow(cases[index].test).save(path := tmp_path / f"{index}.png")
        ratings.append(Rating(tmp_path / "reference.png", path, score, "one"))
    rated = RatedSet("mine", ptf.Viewing(), ratings)
    anchor = Evidence("anchor", ("distortion",), cases.__iter__, lambda r, _: 0 * r["distortion"])
    bodies = [anchor, rated_evidence(rated, {"any": 0.0})]
    measured = [Measured(e, measure(e.cases(), e.scores, PTF3())) for e in bodies]
    options = {"start": {"red_green_weight": 3.0}, "limits": {}, "fixed": {}, "left_out": ["mine"]}
    config = replace(
        read_config(CONFIG), weights={"mine": 9, "anchor": 1, "prior": 0.01}, **options
    )
    validation.by_set(config, measured, truth, [rated], tmp_path)
    unfitted = spearmanr(
        exact(cases, PTF3(red_green_weight=3.0), "distortion"), [r.score for r in ratings]
    )[0]
    assert unfitted < 0.95
    assert f"mine, SROCC, 1.000, {unfitted:.3f}" in capsys.readouterr().out


def test_the_check_names_a_value_that_differs_or_that_no_calibration_gave():
    config = read_config(CONFIG)
    derived = "noticed_peak", "codec_spreads", "codec_gains", "codec_base_gains", "codec_slopes"
    values = {name: getattr(PTF4, name) for name in (*config.fixed, *config.start, *derived)}
    assert differences(values, PTF4()) == []
    assert differences(values | {"knee": 1.1 * PTF4.knee}, PTF4()) == ["knee"]
    assert differences(values | {"codec_gains": (1.0, 1.0, 1.0)}, PTF4()) == ["codec_gains"]
    del values["floor"]
    assert differences(values, PTF4()) == ["floor"]


def test_the_default_model_keeps_to_its_configs_limits():
    config = read_config(CONFIG)
    assert {name: getattr(PTF4, name) for name in config.fixed} == config.fixed
    for name, (least, most) in config.limits.items():
        assert least <= getattr(PTF4, name) <= most, name


def test_the_codec_gains_undo_a_change_of_scale(photo):
    """The weights are on squared errors, so twice the scale needs a quarter of the gains."""
    found = codec_gains.matched(PTF3(scale=2 * PTF3.scale), PTF3(), [photo[0]])
    assert found["codec_gains"] == pytest.approx([x / 4 for x in PTF3.codec_gains], rel=1e-4)
    for name in ("codec_spreads", "codec_base_gains", "codec_slopes"):
        assert found[name] == pytest.approx(getattr(PTF3, name), rel=1e-4)
