"""The package as a user installs it, and the examples in its manual."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

import ptorch_ptf as ptf
from ptorch_ptf.io.draw import to_pillow
from tests.support.places import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def _photos(run, photo):
    for name in ("photo.png", "photo.jpg"):
        to_pillow(photo[0]).save(name)


def test_the_readmes_examples_give_gradients():
    loss, composed = examples(ROOT / "README.md")
    names = {}
    exec(loss, names)
    assert len(loss.splitlines()) <= 5
    assert names["output"].grad.abs().sum() > 0
    exec(composed, names)
    assert names["model"].sensitivity.scale.grad < 0


def test_the_docs_model_files_load(tmp_path):
    text = (ROOT / "docs/model-files.md").read_text("utf-8")
    named, composed = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    for contents, kind in ((named, ptf.nn.Learnable), (composed, ptf.nn.ThresholdModel)):
        (tmp_path / "mine.toml").write_text(contents, "utf-8")
        assert isinstance(ptf.load_model(tmp_path / "mine.toml"), kind)


@pytest.mark.usefixtures("_photos")
@pytest.mark.parametrize("page", [p for p in PAGES[1:] if examples(p)], ids=lambda page: page.name)
def test_the_docs_examples_run(page):
    names = {}
    exec("\n".join(examples(page)), names)
    assert "ptf" in names


def test_the_loss_and_the_metric_need_only_torch_and_numpy():
    script = """
import sys
for name in "numba llvmlite triton PIL click rich imagecodecs tifffile scipy".split():
    sys.modules[name] = None  # Importing it now fails, as it would after pip install --no-deps.
import torch, ptorch_ptf as ptf
test, reference = torch.rand(2, 1, 3, 32, 32)
output = {"x_hat": test.requires_grad_(), "likelihoods": [reference]}
ptf.PerceptualLoss()(test, reference).backward()
ptf.RateDistortionLoss()(output, reference)["loss"].backward()
assert test.grad.any() and ptf.difference_map(test, reference).any() and ptf.thresholds(reference)
assert all(ptf.compare(test, reference, model=name).peak > 0 for name in ptf.list_models())
"""
    call(sys.executable, "-W", "error::RuntimeWarning", "-c", script)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_the_docs_links_lead_somewhere():
    links = [
        (page.parent / path if path else page, anchor)
        for page in PAGES
        for path, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text("utf-8"))
    ]
    assert links
    assert [path for path, _ in links if not path.exists()] == []
    assert [
        (path, anchor) for path, anchor in links if anchor and anchor not in anchors(path)
    ] == []


@pytest.mark.usefixtures("_photos")
@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.slow
def test_it_works_installed_outside_the_checkout(tmp_path, source):
    copy, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "results", "__pycache__"))
    if source == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--no-isolation", copy)
        (package,) = copy.glob("dist/*.whl")
        with zipfile.ZipFile(package) as wheel:
            assert "ptorch_ptf/py.typed" in wheel.namelist()
            assert {re.split("[/-]", name)[0] for name in wheel.namelist()} == {"ptorch_ptf"}
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for words in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "Copy"]):
            call("git", *words, cwd=copy)
        package = f"git+{copy.as_uri()}"
    options = ["--no-index", "--no-deps", "--no-build-isolation", "--target", site]
    call(sys.executable, "-m", "pip", "install", *options, package)
    shutil.rmtree(copy)

    # Without site processing the checkout is out of reach, and the dependencies are not.
    path = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    words = ["score", "photo.png", "photo.jpg", "--map", "map.png", "--report", "report.html"]
    env = os.environ | {"PYTHONPATH": path, "PTF_BACKEND": "plain"}  # Each copy would compile anew.
    output = call(sys.executable, "-S", site / "bin/ptf", *words, env=env)
    assert "JND" in output
    assert Path("map.png").exists()
