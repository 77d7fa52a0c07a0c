"""The scripts in examples/ run without data, and show what they claim."""

import re
import runpy
from pathlib import Path

import pytest

from tests.support.places import ROOT

EXAMPLES = ROOT / "examples"
pytestmark = pytest.mark.usefixtures("run")


def names_of(script):
    return runpy.run_path(str(EXAMPLES / script))


def test_every_example_has_a_test_and_a_place_in_the_docs():
    for text in (Path(__file__), EXAMPLES.parent / "docs/library.md"):
        assert [
            p.name for p in EXAMPLES.glob("*.py") if p.name not in text.read_text("utf-8")
        ] == []


@pytest.mark.slow
def test_a_compressai_loop_learns():
    pytest.importorskip("compressai")
    names = names_of("compressai_loop.py")
    assert names["after"] < 0.95 * names["before"]


def test_two_processes_learn_in_mixed_precision(torchrun):
    first, *_, last = re.findall(r"(\S+) JND", torchrun(EXAMPLES / "mixed_precision_ddp.py"))
    assert float(last) < 0.7 * float(first)


def test_the_rate_curve_falls_and_is_drawn():
    for points in names_of("rate_curve.py")["curves"].values():
        assert sorted(points) == points == sorted(points, key=lambda point: -point[1])
    assert Path("rate-curve.png").stat().st_size > 5000


def test_thresholds_of_ones_own_transform_hide_more_than_one_step():
    peaks = names_of("own_transform.py")["peaks"]
    assert peaks["thresholds"] < 0.7 * peaks["one step"]


def test_a_composed_model_is_fitted_and_ranks_another_scene_better():
    names = names_of("compose_and_fit.py")
    assert names["after"] > max(names["before"] + 0.05, 0.9)
    assert Path("mine.toml").exists()


def test_hdr_keeps_its_highlights():
    names = names_of("hdr.py")
    assert names["coded"].peak <= 1.51 < 3 < names["clipped"].peak
    assert names["decoded"].max() > 4
    assert names["output"].grad.isfinite().all()


@pytest.mark.slow
def test_a_denoiser_learns_from_the_video_loss_to_flicker_less():
    names = names_of("video_denoiser.py")
    noisy, denoised = ((names[k] - names["clean"]).diff(dim=1).std() for k in ("noisy", "denoised"))
    assert names["after"] < 0.95 * names["before"]
    assert denoised < 0.7 * noisy
