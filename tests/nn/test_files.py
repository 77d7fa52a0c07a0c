"""Model files."""

import json
import re
import tomllib
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

import ptorch_ptf as ptf
from metrics.recipes import RECIPES
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.nn import ContrastSensitivity, Learnable, ThresholdModel
from ptorch_ptf.transforms import QMF, Cortex, Wavelet
from tests.support.places import STORED

MODELS = {f"composed {name}": recipe for name, recipe in RECIPES.items()}
MODELS |= {name: lambda name=name: Learnable(name) for name in ptf.list_models()}
MODELS["db4"] = lambda: ThresholdModel(
    Wavelet("db4", levels=1), sensitivity=ContrastSensitivity(table=torch.rand(3, 4) + 3)
)
MODELS["composed cortex"] = lambda: ThresholdModel(Cortex(), masking=[])
NAMED, COMPOSED = 'format = 1\nmodel = "ptf-3"\n', 'format = 1\nmodel = "composed"\n'
ON_QMF = COMPOSED + '[transform]\nkind = "QMF"\n'

pytestmark = pytest.mark.usefixtures("run")


@pytest.mark.parametrize("name", MODELS)
def test_a_file_holds_every_value(noisy, photo, name):
    model = MODELS[name]()
    for parameter in model.parameters():
        parameter.mul_(1 + 0.02 * torch.rand_like(parameter))
    ptf.save_model(model, "mine.toml")
    assert tomllib.loads(Path("mine.toml").read_text())["format"] == 1
    loaded = ptf.load_model("mine.toml")
    assert_close(loaded.state_dict(), model.state_dict(), rtol=0, atol=0)
    ours, theirs = (ptf.compare(noisy, photo, model=each) for each in (loaded, model))
    assert_close([ours.distortion, ours.peak], [theirs.distortion, theirs.peak])
    assert re.fullmatch(r"mine\.toml#[0-9a-f]+", ours.model)


@pytest.mark.parametrize(
    ("name", "model"),
    [("named", lambda: ptf.models.PTF3(scale=100.0)), ("composed", RECIPES["hahn-mathews"])],
)
def test_a_stored_file_of_format_1_opens(noisy, photo, name, model):
    stored = ptf.load_model(STORED / f"model-1-{name}.toml")
    assert_close(stored(noisy, photo), ptf.distortion(noisy, photo, model=model()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('model = "ptf-3"', "format must be 1"),
        ('format = 2\nmodel = "ptf-3"', "format is 2"),
        ("format = 1\nmodel = 3", "model"),
        (NAMED + "scale = 3", "scale"),
        (NAMED + "[options]\nscael = 3", "scael"),
        (NAMED + '[options]\nscale = "3"', "options.scale must be a number"),
        (NAMED + "[options]\nscale = true", "options.scale must be a number"),
        (NAMED + "[options]\nscale = nan", "scale"),
        (NAMED + "[options]\nscale = -1", "scale"),
        (NAMED + "[options]\nscale = [1, 2]", "options.scale"),
        (NAMED + "[options", "line 3|end of document"),
        (COMPOSED, "transform must be a table"),
        (COMPOSED + '[transform]\nkind = "os.system"', "transform.kind"),
        (COMPOSED + "[transform]\nkind = []", "transform.kind"),
        (COMPOSED + '[transform]\nkind = "Wavelet97"\nlevels = 99', "transform.levels"),
        (ON_QMF + '[masking]\nkind = "ContrastMasking"', r"\[\[masking\]\]"),
        (ON_QMF + '[[masking]]\nkind = "ContrastMasking"\nwidth = 1', r"masking\[0\].*width"),
        (ON_QMF + "[sensitivity]\ntable = [[1], [1, 2]]", "table"),
        (ON_QMF + "[pooling]\nbeta = 1", "beta"),
    ],
)
def test_a_bad_file_gets_a_message_that_names_the_key(text, message):
    Path("bad.toml").write_text(text)
    with pytest.raises(ValueError, match=rf"bad\.toml.*({message})"):
        ptf.load_model("bad.toml")


def test_own_code_is_refused_and_the_old_file_stays():
    Path("mine.toml").write_text("precious")
    model = ThresholdModel(QMF(), sensitivity=ContrastSensitivity(csf=torch.ones_like))
    with pytest.raises(ValueError, match="holds no code"):
        ptf.save_model(model, "mine.toml")
    assert Path("mine.toml").read_text() == "precious"


@pytest.mark.parametrize("make", [lambda: ptf.models.PTF3(scale=100.0), RECIPES["watson"]])
def test_the_commands_take_a_file(run, photo, make):
    to_pillow(photo[0]).save("photo.png")
    ptf.save_model(model := make(), "mine.toml")
    assert run("compress", "photo.png", "out.jpg", "--model", "mine.toml").exit_code == 0
    row = json.loads(run("score", "photo.png", "out.jpg", "--model", "mine.toml", "--json").stdout)
    expected = ptf.compare(ptf.read_image("out.jpg"), photo, model=model).peak.item()
    assert 0.85 < expected <= 1
    assert row["peak"] == pytest.approx(expected, rel=1e-4)
    assert row["model"].startswith("mine.toml#")
    missing = run("score", "photo.png", "out.jpg", "--model", "other.toml")
    assert (missing.exit_code, "other.toml" in missing.stderr) == (2, True)
