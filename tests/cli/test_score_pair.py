"""`ptf score` for one pair, and `ptf thresholds`."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image, PngImagePlugin
from skimage.metrics import peak_signal_noise_ratio

import ptorch_ptf as ptf
from ptorch_ptf._core.devices import pick_device
from ptorch_ptf.io.draw import to_pillow


@pytest.fixture(autouse=True)
def _files(run, photo):
    to_pillow(photo[0]).save("photo.png")
    to_pillow(photo[0]).save("photo.jpg", quality=40)


@pytest.fixture
def score(run):
    return lambda *words: json.loads(run("score", *words, "--json").stdout)


def test_json_has_the_librarys_scores(score, model):
    row = score("photo.png", "photo.jpg", "--model", model, "--ppd", 60, "--peak-luminance", 80)
    test, reference = ptf.read_image("photo.jpg"), ptf.read_image("photo.png")
    expected = ptf.compare(
        test, reference, model=model, viewing=ptf.Viewing(ppd=60, peak_luminance=80)
    )
    for key in ("distortion", "peak", "probability"):
        assert row[key] == pytest.approx(getattr(expected, key).item(), rel=1e-4)
    assert row["psnr"] == pytest.approx(
        peak_signal_noise_ratio(reference.numpy(), test.numpy()), 1e-5
    )
    assert row["bpp"] == pytest.approx(8 * Path("photo.jpg").stat().st_size / 128**2, rel=1e-5)
    assert (row["model"], row["ppd"], row["peak_luminance"]) == (model, 60, 80)


def test_the_plain_line_can_be_cited(run, score):
    (line,) = run("score", "photo.png", "photo.jpg").stdout.splitlines()
    assert f"distortion {score('photo.png', 'photo.jpg')['distortion']:.2f} JND" in line
    assert "ptf-4 at 40 ppd, 200 cd/m2" in line


def test_identical_files(score):
    row = score("photo.png", "photo.png")
    assert (row["distortion"], row["peak"], row["psnr"]) == (0, 0, None)


def test_fail_above(run, score):
    row = score("photo.png", "photo.jpg")
    between = [
        "score",
        "photo.png",
        "photo.jpg",
        "--fail-above",
        (row["distortion"] + row["peak"]) / 2,
    ]
    assert row["distortion"] < row["peak"]
    assert run(*between).exit_code == 1
    assert run(*between, "--fail-on", "distortion").exit_code == 0


def test_grey_against_rgb(score, photo):
    to_pillow(photo[0, :1]).save("grey.png")
    to_pillow(photo[0, :1]).convert("RGB").save("rgb.png")
    assert score("grey.png", "rgb.png")["peak"] == score("rgb.png", "grey.png")["peak"] == 0
    assert score("grey.png", "photo.png")["peak"] == score("rgb.png", "photo.png")["peak"] > 1


def test_hidden_colour_does_not_count_and_alpha_does(score, photo):
    alpha = (torch.arange(128) < 64).float().expand(1, 128, -1)
    to_pillow(torch.cat([photo[0], alpha])).save("cut.png")
    to_pillow(torch.cat([photo[0] * alpha, alpha])).save("cleared.png")
    assert score("cut.png", "cleared.png")["peak"] == 0
    for level in (0.0, 1.0):  # Either would vanish on one of the two backgrounds.
        to_pillow(torch.cat([photo[0] * 0 + level, alpha])).save("shape.png")
        to_pillow(torch.cat([photo[0] * 0 + level, alpha.mT])).save("other.png")
        assert score("shape.png", "other.png")["peak"] > 3


def test_a_gamma_tag_on_one_side_is_fair_to_both_kinds_of_converter(score, photo):
    grey, info = to_pillow(photo[0, 1:2]), PngImagePlugin.PngInfo()
    info.add(b"gAMA", struct.pack(">I", 100000))
    grey.save("tagged.png", pnginfo=info)
    grey.save("plain.png")
    grey.save("dropped.jpg", quality=90)
    to_pillow(ptf.read_image("tagged.png")).save("applied.jpg", quality=90)
    dropped, applied = (score("tagged.png", name) for name in ("dropped.jpg", "applied.jpg"))
    assert dropped["distortion"] == score("plain.png", "dropped.jpg")["distortion"]
    assert "ignored" in dropped["note"]
    assert (applied["distortion"] < 1.5, applied["note"]) == (True, "")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("score photo.png gone.png", "gone.png does not exist"),
        ("score photo.png small.png", "small.png is 9x7 but photo.png is 128x128"),
        ("score photo.png", "Add a TEST"),
        ("score photo.png photo.jpg --model ssim", "Choose from"),
        ("score photo.png photo.jpg --ppd 0", "ppd must be"),
        ("score photo.png photo.jpg --device cuda:99", "--device cpu"),
        ("score photo.png photo.jpg --map photo.png", "would be overwritten"),
        ("score photo.png photo.jpg --map map.jpg", "ends in .png"),
        ("score photo.png photo.jpg --map nowhere/map.png", "create the folder"),
        ("score photo.png photo.jpg -o small.png", "use --map"),
        ("score photo.png photo.jpg --max-megapixels 0.01", "above the limit"),
        ("thresholds photo.png --noise photo.png", "would be overwritten"),
        ("thresholds gone.png", "No such file"),
    ],
)
def test_bad_input_gets_a_message_and_changes_no_file(run, words, message):
    Image.new("RGB", (9, 7)).save("small.png")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run(*words.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_thresholds_draws_reports_and_hides_noise(run, model):
    result = run("thresholds", "photo.png", "--model", model, "--noise", "noise.png", "--json")
    report, image = json.loads(result.stdout), ptf.read_image("photo.png")
    limits = ptf.thresholds(image, model=model)
    last = report["bands"][-1]
    size, limit = (x[last["band"]][0, 2].abs().numpy() for x in (limits.coefficients, limits))
    assert last["dropped"] == pytest.approx((size <= limit).mean())
    assert last["mean_threshold"] == pytest.approx(limit.mean(), rel=1e-4)
    assert last["mean_square_error"] == pytest.approx(
        np.minimum(size, limit).var() + np.minimum(size, limit).mean() ** 2, rel=1e-4
    )
    assert ptf.read_image("photo-thresholds.png").shape[1] > 128

    shaped, white = ptf.read_image("noise.png").chunk(2, 2)
    assert (shaped - image).norm().item() == pytest.approx((white - image).norm().item(), rel=0.02)
    # One model judges all, because some papers' models forgive white noise more than their own.
    judge = ptf.Reference(image, model=model[:5] if model.startswith("ptf-") else "ptf-1")
    assert judge.compare(shaped).peak < judge.compare(white).peak


def test_thresholds_prints_a_table(run):
    lines = run("thresholds", "photo.png", "--model", "tran").stdout.splitlines()
    assert len(lines) == 3 * 64 + 2
    assert "tran at 40 ppd" in lines[-1]


@pytest.mark.parametrize("name", ["auto", "cuda"])
def test_each_rank_takes_its_own_gpu(monkeypatch, name):
    monkeypatch.setenv("LOCAL_RANK", "3")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setattr(torch, "zeros", lambda *_, **__: torch.ones(1))
    assert pick_device(name) == torch.device("cuda:3")
