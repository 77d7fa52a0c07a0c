"""`ptf compress` and `ptf decompress`."""

import json
import os
import re
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image

import ptorch_ptf as ptf
from ptorch_ptf.io.draw import to_pillow
from tests.support import files


@pytest.fixture(autouse=True)
def picture(run, photo):
    image = to_pillow(photo[0, :, :64, :96])
    image.save("photo.png")
    return image


def peak(test, reference):
    return ptf.compare(ptf.read_image(test), ptf.read_image(reference)).peak.item()


def test_it_prints_the_size_the_rate_and_the_peak(run):
    result = run("compress", "photo.png", "out.jpg", "--target", 1.5)
    size, rate, reached = re.search(r"(\d+) bytes, (\S+) bpp, peak (\S+)", result.stdout).groups()
    assert int(size) == Path("out.jpg").stat().st_size
    assert float(rate) == pytest.approx(8 * int(size) / (64 * 96), abs=1e-3)
    assert float(reached) == pytest.approx(peak("out.jpg", "photo.png"), abs=1e-3)
    assert 1.35 <= float(reached) <= 1.5


def test_an_output_is_replaced_only_with_force_and_an_input_never(run):
    Path("out.jpg").write_text("precious")
    result = run("compress", "photo.png", "out.jpg")
    assert (result.exit_code, "--force" in result.stderr) == (2, True)
    assert run("compress", "photo.png", "out.jpg", "--force", "--target", 0.001).exit_code == 2
    assert Path("out.jpg").read_text() == "precious"
    assert run("compress", "photo.png", "out.jpg", "--force").exit_code == 0
    assert "is an input" in run("compress", "out.jpg", "out.jpg", "--force").stderr


def test_a_failed_write_leaves_nothing(run, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in run("compress", "photo.png", "out.jpg").stderr
    assert os.listdir() == ["photo.png"]


@pytest.mark.parametrize("words", [[], ["--target", 0.001], ["--max-bytes", 9000]])
def test_a_jpeg_that_would_grow_keeps_its_bytes(run, picture, words):
    picture.save("small.jpg", quality=20, optimize=True)
    result = run("compress", "small.jpg", "out.jpg", *words)
    assert (result.exit_code, "its bytes are kept" in result.stdout) == (0, True)
    assert Path("out.jpg").read_bytes() == Path("small.jpg").read_bytes()


def test_a_wasteful_jpeg_shrinks(run, picture):
    picture.save("large.jpg", quality=100)
    row = json.loads(run("compress", "large.jpg", "out.jpg", "--json").stdout)
    assert (row["kept"], row["bytes"] < Path("large.jpg").stat().st_size / 2) == (False, True)


def test_the_orientation_is_applied_and_the_profile_is_kept(run, picture):
    exif, profile = Image.Exif(), imagecodecs.cms_profile("adobergb")
    exif[0x0112] = 6
    picture.save("turned.png", exif=exif, icc_profile=profile)
    run("compress", "turned.png", "out.jpg")
    with Image.open("out.jpg") as result:
        assert (result.size, result.getexif(), result.info["icc_profile"]) == (
            (64, 96),
            {},
            profile,
        )
    assert peak("out.jpg", "turned.png") <= 1


def test_a_line_has_both_sizes_and_a_file_that_grew_gets_a_warning(run):
    Image.new("RGB", (200, 200), "teal").save("flat.png", optimize=True)
    for name, grows in (("flat.png", True), ("photo.png", False)):
        result = run("compress", name, "out.jpg", "--force")
        before, after = Path(name).stat().st_size, Path("out.jpg").stat().st_size
        assert f"was {before} bytes, {after / before - 1:+.1%}" in result.stdout
        assert ("It grew" in result.stderr) == grows


def test_the_default_target_out_of_reach_gives_the_best_file_and_a_warning(run):
    sky = np.linspace(0.02, 0.04, 160)[:, None, None] * np.ones((1, 160, 3))
    Path("night.png").write_bytes(files.png_file(files.codes(sky, 16)))  # Its 8 bits show bands.
    words = ["compress", "night.png", "out.jpg"]
    assert "out of reach" in run(*words, "--target", 1).stderr
    assert not Path("out.jpg").exists()
    result = run(*words)
    assert (result.exit_code, "best file" in result.stderr) == (0, True)
    assert Path("out.jpg").exists()


def test_a_folder_takes_a_format_and_workers_change_no_file(run, picture):
    Path("in").mkdir()
    for index in range(3):
        picture.crop((16 * index, 0, 16 * index + 40, 40)).save(f"in/{index}.png")
    for workers in (1, 2):
        result = run("compress", "in", workers, "--format", "webp", "--workers", workers)
    files = [[Path(f"{n}/{index}.webp").read_bytes() for index in range(3)] for n in (1, 2)]
    assert files[0] == files[1]
    before = sum(path.stat().st_size for path in Path("in").iterdir())
    total = f"Total of 3 files: {sum(map(len, files[0]))} bytes; was {before} bytes"
    assert result.stdout.splitlines()[-1].startswith(total)


def test_transparency_needs_a_background(run, picture):
    Image.new("LA", (24, 24), (90, 0)).save("clear.png")
    assert "--background white" in run("compress", "clear.png", "out.jpg").stderr
    assert "no colour" in run("compress", "clear.png", "out.jpg", "--background", "whit").stderr
    for name, expected in (("white", [255]), ("#2060c0", [32, 96, 192])):
        run("compress", "clear.png", "out.jpg", "--background", name, "--force")
        assert (ptf.read_image("out.jpg")[:, 9, 9] * 255).tolist() == pytest.approx(expected, abs=8)


@pytest.mark.parametrize(("words", "suffix"), [([], ".jpg"), (["--codec", "ezw"], ".ptf")])
def test_a_folder_goes_on_past_its_bad_files(run, picture, words, suffix):
    Path("in/deep").mkdir(parents=True)
    for name in ("in/a.b.png", "in/deep/c.webp", "in/twin.png", "in/twin.bmp"):
        picture.resize((24, 16)).save(name)
    Path("in/broken.png").write_bytes(b"\x89PNG no more")
    Path("in/notes.txt").write_text("no image")
    result = run("compress", "in", "in/out", *words)
    assert (result.exit_code, result.stderr.count("Error:")) == (2, 2)
    made = {path.as_posix() for path in Path("in/out").rglob("*.*")}
    assert made == {f"in/out/a.b{suffix}", f"in/out/deep/c{suffix}"}
    assert len(result.stdout.splitlines()) == 3
    assert run("compress", "in", "in/out", *words, "--force").stdout == result.stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["compress", "absent.png", "out.jpg"], "does not exist"),
        (["compress", "photo.png", "out.bmp"], "End it in .jpg"),
        (["compress", "photo.png", "out.jpg", "--codec", "ezw"], "End it in .ptf"),
        (["compress", "photo.png", "out.ptf", "--method", "tran"], "Only jpeg"),
        (["compress", "photo.png", "out.ptf", "--codec", "ezw", "--model", "ptf-1"], "9/7 wavelet"),
        (["compress", "photo.png", "nowhere/out.jpg"], "create the folder"),
        (["compress", ".", "photo.png"], "Name a folder"),
        (["compress", "photo.png", "out.avif", "--baseline"], "Only jpeg"),
        (["compress", ".", "out", "--format", "avif", "--codec", "ezw"], "does not write avif"),
        (["decompress", "photo.png", "out.jpg"], "no lossless format"),
        (["decompress", "absent.ptf", "out.png"], "is no file"),
    ],
)
def test_bad_arguments_name_the_mend_and_write_nothing(run, words, message):
    result = run(*words)
    assert (result.exit_code, message in result.stderr, os.listdir()) == (2, True, ["photo.png"])


def test_a_ptf_file_comes_back_within_the_target(run):
    run("compress", "photo.png", "out.ptf", "--target", 2)
    assert run("decompress", "out.ptf", "back.png").exit_code == 0
    assert Path("out.ptf").read_bytes() == ptf.encode(
        ptf.read_image("photo.png"), codec="adaptive", target=2
    )
    assert 1.8 <= peak("back.png", "photo.png") <= 2
    assert "--force" in run("decompress", "out.ptf", "back.png").stderr


def test_a_prefix_needs_the_option(run):
    run("compress", "photo.png", "out.ptf", "--codec", "spiht")
    Path("cut.ptf").write_bytes(Path("out.ptf").read_bytes()[:700])
    assert "--partial" in run("decompress", "cut.ptf", "back.png").stderr
    run("decompress", "cut.ptf", "back.png", "--partial")
    error = ptf.read_image("back.png") - ptf.read_image("photo.png")
    whole = ptf.decode(Path("out.ptf").read_bytes()) - ptf.read_image("photo.png")
    assert whole.square().mean() < error.square().mean() < 0.06**2


def test_decompress_refuses_a_format_that_compress_does_not_write(run):
    Image.new("RGB", (4, 4)).save("a.bmp")
    assert "neither a .ptf file nor a JPEG" in run("decompress", "a.bmp", "out.png").stderr
