"""`ptf compress` on a site's mixed pictures, again and again."""

import json
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_jxl  # noqa: F401
import pytest
import torch
from PIL import Image, ImageDraw

import ptorch_ptf as ptf
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.io.formats.boxes import boxed, boxes

SECRET, AUTHOR = "Where I live", "The photographer"
DESCRIPTION, ORIENTATION, ARTIST = 270, 274, 315


@pytest.fixture(autouse=True)
def _site(run, astronaut):
    Path("site").mkdir()
    photo = to_pillow(astronaut[:, 60:156, 170:266])
    photo.save("site/photo.png")
    to_pillow(astronaut[:, :192, 130:322]).save("site/poor.jpg", quality=20)
    logo = Image.new("RGBA", (96, 64))
    ImageDraw.Draw(logo).ellipse((8, 8, 88, 56), "red", "blue", 3)
    logo.save("site/logo.png")
    Image.new("P", (1, 1)).save("site/spacer.gif")
    photo.save("site/moving.gif", save_all=True, append_images=[photo.rotate(90)])


def rows(run, *words):
    result = run("compress", *words, "--json")
    assert result.exit_code == 0, result.output
    return {Path(row["input"]).stem: row for row in map(json.loads, result.stdout.splitlines())}


def peak(reference, test):
    return next(ptf.score_files(reference=reference, test=test, workers=1)).peak


def test_auto_writes_the_smallest_browser_format_and_no_file_grows(run):
    found = rows(run, "site", "out", "--format", "auto", "--target", 2)
    assert len(found) == 5
    for row in found.values():
        assert row["bytes"] == Path(row["output"]).stat().st_size <= row["input_bytes"]
        assert peak(row["input"], row["output"]) <= 2
    for name in ("photo", "logo"):
        sizes = [
            rows(run, found[name]["input"], f"{name}.{suffix}", "--target", 2)[name]["bytes"]
            for suffix in ("avif", "webp", "png", *["jpg"] * (name == "photo"))
        ]
        assert found[name]["bytes"] == min(sizes)
    assert "Name a folder" in run("compress", "site/photo.png", "a.jpg", "--format", "auto").stderr


def test_same_keeps_each_format_and_png_is_lossless(run):
    for name, row in rows(run, "site", "out", "--format", "same").items():
        assert Path(row["output"]).name == Path(row["input"]).name
        assert row["bytes"] <= row["input_bytes"]
        assert name == "poor" or peak(row["input"], row["output"]) == 0
    deep = torch.randint(2**16, (3, 9, 9)) / (2**16 - 1)
    torch.testing.assert_close(ptf.decode(ptf.encode(deep, codec="png")), deep)


def test_same_copies_other_formats_unless_that_would_let_metadata_out(run):
    with Image.open("site/photo.png") as photo:
        for name in ("a.bmp", "a.tif"):
            photo.save(name, dpi=(300, 300))
            assert rows(run, name, "out/", "--format", "same")["a"]["kept"]
        photo.save("b.tif", description=SECRET)
    assert "has metadata" in run("compress", "b.tif", "out/", "--format", "same").stderr
    assert rows(run, "b.tif", "out/", "--format", "same", "--metadata", "all")["b"]["kept"]


@pytest.mark.parametrize("suffix", ["jpg", "avif", "webp", "jxl", "ptf"])
@pytest.mark.parametrize("dial", ["--target", "--distortion"])
def test_our_own_output_is_kept_at_the_same_target(run, suffix, dial):
    run("compress", "site/photo.png", f"1.{suffix}", dial, 2)
    assert "our own" in run("compress", f"1.{suffix}", f"2.{suffix}", dial, 2).stdout
    assert Path(f"1.{suffix}").read_bytes() == Path(f"2.{suffix}").read_bytes()
    assert "our own" not in run("compress", f"1.{suffix}", f"3.{suffix}", dial, 4).stdout
    with Image.open("site/photo.png") as photo:
        assert ptf.read_image(f"2.{suffix}").shape[1:] == photo.size[::-1]


def saved(name, exif):
    with Image.open("site/photo.png") as photo:
        photo.crop((0, 0, 96, 80)).save(name, quality=15, exif=exif, compress_metadata=False)
    return Path(name)


def with_offset_to_exif(path):
    """Pillow's plugin for JPEG XL leaves out the four bytes with which that box has to start."""
    found = ((name, bytes(4 * (name == b"Exif")) + each) for name, each in boxes(path.read_bytes()))
    path.write_bytes(b"".join(boxed(*each) for each in found))


@pytest.mark.parametrize("suffix", ["webp", "png", "jxl"])
def test_a_kept_input_also_loses_metadata_that_is_malformed(run, suffix):
    (exif := Image.Exif())[DESCRIPTION] = SECRET
    path = saved(f"given.{suffix}", exif.tobytes().replace(b"MM\0*", b"????"))
    assert rows(run, path, f"out.{suffix}", "--target", 0.7)["given"]["kept"]
    assert SECRET.encode() not in Path(f"out.{suffix}").read_bytes()
    with Image.open(path) as before, Image.open(f"out.{suffix}") as after:
        assert np.array_equal(before, after)


@pytest.mark.parametrize("suffix", ["webp", "avif", "png", "jpg", "jxl"])
@pytest.mark.parametrize(("rule", "orientation"), [("none", 1), ("none", 6), ("credit", 8)])
def test_an_input_in_the_outputs_format_never_grows_and_still_loses_its_metadata(
    run, suffix, rule, orientation
):
    name, exif = f"given.{suffix}", Image.Exif()
    exif.update({DESCRIPTION: 60 * SECRET, ARTIST: AUTHOR, ORIENTATION: orientation})
    path = saved(name, exif.tobytes())
    if suffix == "jxl":
        with_offset_to_exif(path)
    assert SECRET.encode() in Path(name).read_bytes()
    row = rows(run, name, f"out.{suffix}", "--target", 0.7, "--metadata", rule)["given"]
    assert (row["kept"], row["bytes"] <= row["input_bytes"]) == (True, True)
    assert SECRET.encode() not in Path(row["output"]).read_bytes()
    with Image.open(name) as before, Image.open(row["output"]) as after:
        assert after.getexif().get(ARTIST) == (AUTHOR if rule == "credit" else None)
        assert np.array_equal(before.convert("RGB"), after.convert("RGB"))
    assert torch.equal(ptf.read_image(name), ptf.read_image(row["output"]))


@pytest.mark.parametrize("suffix", ["jpg", "jxl"])
def test_a_jpeg_is_recoded_without_loss(run, suffix):
    assert "recoded without loss" in run("compress", "site/poor.jpg", f"out.{suffix}").stdout
    assert Path(f"out.{suffix}").stat().st_size < Path("site/poor.jpg").stat().st_size
    jpeg = Path(f"out.{suffix}").read_bytes()
    jpeg = jpeg if suffix == "jpg" else bytes(imagecodecs.jpegxl_decode_jpeg(jpeg))
    assert torch.equal(ptf.decode(jpeg), ptf.read_image("site/poor.jpg"))


def test_a_line_gives_the_true_reason_for_keeping(run):
    line = run("compress", "site/poor.jpg", "a.jpg", "--max-bytes", 10**5, "--baseline").stdout
    assert ("already fits" in line, "grow" in line) == (True, False)


@pytest.mark.parametrize("suffix", ["avif", "webp", "jxl"])
def test_alpha_follows_the_target(run, astronaut, suffix):
    smoke = Image.new("RGBA", (96, 96), "grey")
    smoke.putalpha(to_pillow(astronaut[1:2, 60:156, 170:266]))
    smoke.save("smoke.png")
    fine, coarse = (
        rows(run, "smoke.png", f"{x}.{suffix}", "--target", x)["smoke"] for x in (0.5, 3)
    )
    assert coarse["bytes"] < 0.7 * fine["bytes"]
    assert peak("smoke.png", coarse["output"]) <= 3


@pytest.mark.parametrize("suffix", ["avif", "webp", "auto"])
def test_outputs_may_stand_beside_their_inputs(run, suffix):
    Path("site/moving.gif").unlink()
    inputs = {path: path.read_bytes() for path in Path("site").iterdir()}
    words = "site", "site", "--format", suffix, "--update"
    assert rows(run, *words, "--target", 3)
    assert rows(run, *words, "--target", 3) == {}
    assert "photo" in rows(run, *words, "--target", 2.5)
    assert inputs == {path: path.read_bytes() for path in inputs}


def test_someone_elses_file_beside_an_input_is_not_replaced(run):
    Image.new("RGB", (8, 8)).save("site/photo.webp")
    before = Path("site/photo.webp").read_bytes()
    assert run("compress", "site", "site", "--format", "webp", "--force").exit_code == 2
    assert Path("site/photo.webp").read_bytes() == before


def test_an_update_never_calls_a_missed_target_current(run):
    ramp = np.linspace(300, 3000, 96).astype(np.uint16)
    Image.fromarray(np.tile(ramp, (96, 1))).save("dark.png")
    words = "compress", "dark.png", "dark.jpg", "--update", "--peak-luminance", 4000
    assert "out of reach" in run(*words).stderr
    assert "current" in run(*words).stdout
    assert run(*words, "--target", 1).exit_code == 2


def test_a_bmp_of_16_bits_has_its_alpha():
    pixels = struct.pack("<4H", 0xFC00, 0x7C00, 0x83E0, 0x801F)  # The rows run upwards.
    header = struct.pack("<IiiHHI20x4I", 56, 2, 2, 1, 16, 3, 0x7C00, 0x3E0, 0x1F, 0x8000)
    Path("a.bmp").write_bytes(b"BM" + struct.pack("<I4xI", 78, 70) + header + pixels)
    over_white = [[[0, 1, 0], [0, 0, 1]], [[1, 0, 0], [1, 1, 1]]]
    assert ptf.read_image("a.bmp").permute(1, 2, 0).tolist() == over_white


@pytest.mark.parametrize("codec", ["jpeg", "avif", "webp", "jxl", "adaptive"])
def test_the_distortion_is_a_dial_and_both_limits_hold(codec):
    image = ptf.read_image("site/photo.png")

    def scores(**limits):
        return ptf.compare(ptf.decode(ptf.encode(image, codec=codec, **limits)), image)

    alone = scores(distortion=1.6)
    assert 1.4 < alone.distortion <= 1.6
    assert scores(distortion=1.6, target=0.8 * alone.peak.item()).peak <= 0.8 * alone.peak
    assert 1.4 < scores(distortion=1.6, target=9).distortion <= 1.6


def test_bad_dials_are_named(run):
    assert "no quality" in run("compress", "site/photo.png", "a.jpg", "--target", 80).stderr
    assert (
        "A distortion of 0.01"
        in run("compress", "site/photo.png", "b.jpg", "--distortion", 0.01).stderr
    )
    with pytest.raises(ValueError, match="spiht has no search"):
        ptf.encode(torch.rand(3, 8, 8), codec="spiht", distortion=1)


def test_more_effort_gives_a_smaller_avif(run):
    low, high = (
        rows(run, "site/photo.png", f"{x}.avif", "--effort", x, "--distortion", 1.5)["photo"]
        for x in ("low", "high")
    )
    assert high["bytes"] < low["bytes"]
