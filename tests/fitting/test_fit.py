"""`ptf.fit` and `ptf fit`, on ratings that a known model has given."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.stats import spearmanr
from torch.testing import assert_close

import ptorch_ptf as ptf
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.nn import ContrastSensitivity, ThresholdModel
from ptorch_ptf.transforms import BlockDCT

SCENES, PER_SCENE, SIDE = 8, 8, 64
# These people hardly see errors of colour.
PEOPLE = ThresholdModel(BlockDCT(), sensitivity=ContrastSensitivity(chroma=(40.0, 40.0)))


@pytest.fixture
def pairs(astronaut):
    """Each test has its own amounts of grey and of coloured noise."""
    found = []
    for top, left in torch.randint(512 - SIDE, (SCENES, 2)):
        reference = 0.2 + 0.6 * astronaut[:, top : top + SIDE, left : left + SIDE]
        for grey, colour in 0.004 * 10 ** torch.rand(PER_SCENE, 2):
            blotches = torch.randn(SIDE // 4, SIDE // 4).kron(torch.ones(4, 4))
            tint = torch.tensor([1.0, -0.51, 0.0])[:, None, None]  # This leaves luma as it is.
            noise = grey * torch.randn(SIDE, SIDE) + 2 * colour * tint * blotches
            found.append(((reference + noise).clamp(0, 1), reference))
    return found


def scores(model, pairs):
    return np.array([ptf.distortion(*pair, model=model).item() for pair in pairs])


@pytest.fixture
def ratings(pairs):
    return 5 - scores(PEOPLE, pairs)


def write_manifest(pairs, ratings, header="reference,test,mos", separator=","):
    rows = [header]
    for index, (pair, rating) in enumerate(zip(pairs, ratings, strict=True)):
        names = f"test-{index}.png", f"scene-{index // PER_SCENE}.png"
        for image, name in zip(pair, names, strict=True):
            to_pillow(image).save(name)
        number = f"{rating:.4f}".replace(".", "," if separator == ";" else ".")
        rows.append(separator.join([*names[::-1], number]))
    Path("rated.csv").write_text("\n".join(rows), encoding="utf-8-sig")


@pytest.mark.parametrize(
    ("start", "gain"),
    [("default", 0.05), ("ptf-3", 0.1), (ThresholdModel(BlockDCT()), 0.1)],
    ids=["default", "ptf-3", "composed"],
)
def test_a_fit_carries_over_to_other_scenes_and_keeps_the_scale(pairs, ratings, start, gain):
    half = len(pairs) // 2
    before = scores(start, pairs)
    after = scores(ptf.fit(start, pairs[:half], ratings[:half]), pairs)
    was, now = (spearmanr(-each[half:], ratings[half:])[0] for each in (before, after))
    assert now > was + gain
    assert np.log(after / before)[:half].mean() == pytest.approx(0, abs=0.1)
    assert_close(scores(start, pairs), before)


def test_only_the_chosen_parameters_move_and_only_the_order_counts(pairs, ratings):
    start = ThresholdModel(BlockDCT())
    start.sensitivity.chroma.requires_grad_()
    pairs, ratings = pairs[:16], ratings[:16]
    fitted = ptf.fit(start, pairs, ratings).state_dict()
    moved = [key for key, value in start.state_dict().items() if (value != fitted[key]).any()]
    assert moved == ["sensitivity.chroma"]
    again = ptf.fit(start, iter(pairs), np.exp(-ratings), lower_is_better=True)
    assert_close(again.state_dict(), fitted)


def test_bad_ratings_and_pairs_are_named(pairs, ratings):
    with pytest.raises(ValueError, match=r"run against the model.*lower_is_better=True"):
        ptf.fit("default", pairs, scores("default", pairs))
    with pytest.raises(ValueError, match="64 pairs but 63 ratings"):
        ptf.fit("default", pairs, ratings[1:])
    with pytest.raises(ValueError, match="NaN"):
        ptf.fit("default", pairs, [*ratings[1:], np.nan])
    pairs[3] = (pairs[3][0][:, 1:], pairs[3][1])
    with pytest.raises(ValueError, match=r"pairs\[3\]"):
        ptf.fit("default", pairs, ratings)


def test_the_command_reports_held_out_scenes_and_writes_a_model(run, pairs, ratings):
    write_manifest(pairs, -ratings, "Reference;Test;DMOS", ";")
    result = run(
        "fit", "rated.csv", "-o", "mine.toml", "--lower-is-better", "--folds", 2, "--model", "ptf-3"
    )
    assert result.exit_code == 0, result.stderr
    found = re.findall(r"(\S+) \(95% confidence interval (\S+) to (\S+)\)", result.stdout)
    before, after, gain = np.array(found, dtype=float)
    assert before[0] == pytest.approx(spearmanr(-scores("ptf-3", pairs), ratings)[0], abs=0.01)
    assert after[1] < after[0] < after[2]
    assert gain[1] > 0, result.stdout
    assert "did not help" not in result.stdout
    assert "Reading" in result.stderr
    assert spearmanr(-scores(ptf.load_model("mine.toml"), pairs), ratings)[0] > before[0] + 0.1
    assert ptf.read_image("mine-fit.png").shape[2] > 400
    assert "--force" in run("fit", "rated.csv", "-o", "mine.toml").stderr


def test_the_command_says_when_the_fit_did_not_help(run, pairs):
    write_manifest(pairs[:32], -scores("default", pairs[:32]))
    assert "did not help" in run("fit", "rated.csv", "-o", "mine.toml", "--folds", 2).stdout


@pytest.mark.parametrize(
    ("count", "sign", "header", "message"),
    [
        (24, 1, "reference,test,mos", "add --lower-is-better"),
        (8, -1, "reference,test,mos", "of one scene"),
        (16, -1, "reference,test,codec", "has no ratings"),
        (16, np.nan, "reference,test,mos", "line 2"),
    ],
)
def test_the_command_refuses_unusable_ratings_and_writes_nothing(
    run, pairs, count, sign, header, message
):
    write_manifest(pairs[:count], sign * scores("default", pairs[:count]), header)
    result = run("fit", "rated.csv", "-o", "mine.toml")
    assert result.exit_code == 2
    assert message in result.stderr
    assert list(Path().glob("mine*")) == []
