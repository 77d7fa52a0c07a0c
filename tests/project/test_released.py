"""Programs and stored objects of each release keep working, and its models keep their numbers."""

import csv
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import ptorch_ptf as ptf
from ptorch_ptf.io.draw import to_pillow
from tests import released
from tests.support.places import STORED

INTERFACES = {
    release: json.loads((STORED / f"interface-{release}.json").read_text("utf-8"))
    for release in released.FROZEN_MODELS
}
each_release = pytest.mark.parametrize("release", INTERFACES)
# The record of 0.1.0 is shorter. That of 0.2.0 holds all that it lacks.
each_full_record = pytest.mark.parametrize("release", list(INTERFACES)[1:])
each_with_commands = pytest.mark.parametrize("release", list(INTERFACES)[2:])
# These missed their papers' results in 0.1.0, so their numbers and defaults were corrected. Each
# has its class, and the value that release 0.2.0 gives for the loss that 0.1.0 pickled.
CORRECTED = {
    "hahn-mathews": ("HahnMathews", 1.426354),
    "hahn-mathews-empirical": ("HahnMathewsEmpirical", 1.782230),
    "hontsch-karam": ("HontschKaram", 2.739543),
    "hontsch-karam-qmf": ("HontschKaram", 1.759882),
    "mathews": ("Mathews", 1.289476),
    "safranek-johnston": ("SafranekJohnston", 1.649990),
    "tran": ("Tran", 4.762024),
}
CORRECTED_CLASSES = {f"ptf.models.{name}" for name, _ in CORRECTED.values()}


@pytest.mark.parametrize("case", released.CASES, ids=str)
@pytest.mark.parametrize(
    ("release", "name"),
    [(r, name) for r, names in released.FROZEN_MODELS.items() for name in names],
)
def test_released_models_keep_their_numbers(release, name, case):
    # A fused kernel follows the plain model's gradient to 1e-3, and either may run.
    tolerance = 1e-3 if name.startswith(("ptf-2", "ptf-3", "ptf-4")) else 1e-4
    # In a frame of a few pixels the motion is undefined, and its estimate follows the rounding.
    is_ill_posed = name == "ptf-4-video" and min(case[1:3]) <= 4
    tolerance, of_scores = (1e-2, 1e-2) if is_ill_posed else (tolerance, 1e-4)
    with np.load(STORED / f"readings-{release}.npz") as stored:
        for reading, values in released.readings(name, case).items():
            expected = stored[f"{name} {case} {reading}"]
            if reading == "gradient":  # It passes through zero, where no relative error holds.
                assert np.linalg.norm(values - expected) <= tolerance * np.linalg.norm(expected)
            elif reading == "thresholds":  # These are logarithms.
                np.testing.assert_allclose(values, expected, rtol=0, atol=1e-4)
            else:
                np.testing.assert_allclose(values, expected, rtol=of_scores, err_msg=reading)


@each_release
def test_public_names_keep_their_arguments(release):
    now = released.signatures()
    for name, before in INTERFACES[release]["signatures"].items():
        is_corrected = release == "0.1.0" and name in CORRECTED_CLASSES
        compared = slice(1 if is_corrected else 2)
        for key, kind_and_default in before.items():
            # A required argument may gain a default.
            kept = slice(1) if kind_and_default[1] == "required" else compared
            assert now[name][key][kept] == kind_and_default[kept], (name, key)
        by_position = [key for key, (kind, _) in before.items() if kind.startswith("POSITIONAL")]
        assert list(now[name])[: len(by_position)] == by_position, name
        assert "required" not in [now[name][key][1] for key in now[name].keys() - before], name
    assert set(INTERFACES[release]["models"]) <= set(ptf.list_models())


def test_results_keep_their_attributes(photo, noisy):
    result, limits = ptf.compare(noisy, photo), ptf.thresholds(photo)
    assert {"distortion", "peak", "probability", "model", "viewing"} <= set(dir(result))
    named = {
        "coefficients",
        "transform",
        "channels",
        "model",
        "viewing",
        "groups",
        "layout",
        "size",
    }
    assert named <= set(dir(limits))
    results = ptf.RateDistortionLoss()({"x_hat": noisy, "likelihoods": {"y": photo + 1}}, photo)
    assert {"loss", "bpp_loss", "distortion", "mse_loss"} <= results.keys()


@each_release
def test_commands_keep_their_flags(release):
    now, interface = released.flags() | released.flags(released.TOOLS), INTERFACES[release]
    for command, flags in (interface["flags"] | interface.get("tools", {})).items():
        for flag, before in flags.items():
            after = now[command][flag]
            # A measurement follows the default model, which 0.2.0 wrote out as ptf-2.
            default = "'default'" if before["default"] == "'ptf-2'" else before["default"]
            assert (after["switch"], after["default"]) == (before["switch"], default)
            assert set(before["choices"]) <= set(after["choices"])


@each_full_record
def test_commands_keep_their_arguments_and_configs_their_keys(release):
    now = released.positions()
    for command, before in INTERFACES[release]["positions"].items():
        assert len(now[command]) == len(before), command
        for (is_required, takes_many), (was_required, took_many) in zip(
            now[command], before, strict=True
        ):
            assert is_required <= was_required, command
            assert takes_many >= took_many, command
    assert INTERFACES[release]["config_keys"].items() <= released.config_keys().items()


@each_full_record
def test_classes_keep_their_properties(release):
    now = released.attributes()
    for name, before in INTERFACES[release]["attributes"].items():
        assert set(before) <= set(now[name]), name


@each_full_record
def test_other_pickled_objects_keep_their_numbers(release):
    stored = pickle.loads((STORED / f"objects-{release}.pickle").read_bytes())
    assert released.values_of(stored["objects"]) == pytest.approx(stored["values"], rel=1e-4)


@each_with_commands
def test_pickled_references_of_other_models_keep_their_numbers(release):
    stored = pickle.loads((STORED / f"references-{release}.pickle").read_bytes())
    found = [each.distortion(released.pair(3, 8, 8)[0]).item() for each, _ in stored]
    assert found == pytest.approx([value for _, value in stored], rel=1e-4)


def test_commands_keep_their_json_keys_and_columns(run, photo):
    for name in ("a.png", "b.jpg"):
        to_pillow(photo[0]).save(name)
    columns = "reference,test,distortion,peak,probability,psnr,bpp,model,ppd,peak_luminance,note"
    columns += ",error,color_space"
    assert run("score", "a.png", "b.jpg", "--format", "csv").stdout.startswith(columns)
    row = json.loads(run("score", "a.png", "b.jpg", "--json").stdout)
    assert set(columns.split(",")) <= row.keys()
    written = json.loads(run("compress", "a.png", "c.jpg", "--target", 3, "--json").stdout)
    keys = "input output codec bytes bpp peak kept model ppd peak_luminance input_bytes trials"
    assert set(keys.split()) <= written.keys()
    limits = json.loads(run("thresholds", "a.png", "--json").stdout)
    assert {"model", "ppd", "peak_luminance", "mean_threshold", "dropped"} <= limits.keys()
    band = "channel band frequency coefficients mean_threshold dropped mean_square_error"
    assert set(band.split()) <= limits["bands"][0].keys()


def cells(path, kind):
    header, *lines = Path(path).read_text("utf-8").splitlines()
    rows = csv.reader(lines, quoting=csv.QUOTE_NONNUMERIC)
    return [cell for row in ([header], *rows) for cell in row if isinstance(cell, kind)]


@pytest.mark.parametrize("has_journal", [False, True])
@each_with_commands
def test_the_rows_and_the_journal_of_a_release_stay(run, has_journal, release):
    stored, model = STORED / f"commands-{release}", released.FROZEN_MODELS[release][0]
    left_out = ("*.csv",) if has_journal else ("*.csv", "*.partial")
    shutil.copytree(stored, ".", ignore=shutil.ignore_patterns(*left_out), dirs_exist_ok=True)
    released.fix_times(".")
    # The journal says what `default` meant when its run began.
    result = run(*released.SCORE.split(), *(() if has_journal else ("--model", model)))
    assert ("Resuming: 4 of 5" in result.stderr) == has_journal
    for name in ("rows.csv", "frames.csv"):
        assert cells(name, str) == cells(stored / name, str)
        assert cells(name, float) == pytest.approx(cells(stored / name, float), rel=1e-4)


def test_the_update_record_of_release_0_3_stays(run):
    shutil.copytree(STORED / "commands-0.3.0", ".", dirs_exist_ok=True)
    for options in ((), ("--model", "default"), ("--model", "ptf-3")):
        assert "current" in run(*released.UPDATE.split(), *options).stdout
    assert "(ptf-4 at" in run(*released.UPDATE.split(), "--model", "ptf-4").stdout
    assert "current" in run(*released.UPDATE.split()).stdout


def test_the_update_record_of_release_0_4_stays(run):
    shutil.copytree(STORED / "commands-0.4.0", ".", dirs_exist_ok=True)
    assert "current" in run(*released.UPDATE.split()).stdout


@each_with_commands
def test_a_jpeg_of_a_release_is_still_known_as_our_own(run, release):
    result = run(
        "compress", STORED / f"commands-{release}/web/photo.jpg", "again.jpg", "--target", 2
    )
    assert "our own JPEG" in result.stdout


@pytest.fixture(scope="module")
def pickled():
    return {r: pickle.loads((STORED / f"losses-{r}.pickle").read_bytes()) for r in INTERFACES}


@pytest.mark.parametrize(
    ("release", "name"),
    [(r, name) for r, each in INTERFACES.items() for name in [*each["models"], "changed"]],
)
def test_a_pickled_loss_keeps_its_model(pickled, release, name):
    loss, expected = pickled[release]["losses"][name], pickled[release]["values"][name]
    value = loss(*released.pair(3, 64, 80)).item()
    if release == "0.1.0" and name in CORRECTED:
        assert repr(loss).startswith(f"PerceptualLoss({name}")
        expected = CORRECTED[name][1]
    assert value == pytest.approx(expected, rel=1e-4)


@each_release
def test_a_pickled_criterion_keeps_its_model_and_multiplier(pickled, release):
    test, reference = released.pair(3, 64, 80)
    output = {"x_hat": test[None], "likelihoods": {"y": torch.ones(1)}}
    loss = pickled[release]["criterion"](output, reference[None])["loss"]
    assert loss.item() == pytest.approx(0.5 * pickled[release]["values"]["default"], rel=1e-4)
