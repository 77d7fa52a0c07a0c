"""AVIF, WebP and JPEG XL, judged on what other decoders make of their files."""

import base64
import io
import json
import statistics
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw

import ptorch_ptf as ptf
from ptorch_ptf.codecs.web import jxl, libavif, libwebp
from ptorch_ptf.io.draw import to_pillow
from tests.support import files

FORMATS = ["avif", "webp", "jxl"]
each_format = pytest.mark.parametrize("codec", FORMATS)


def by_another_library(codec, data):
    pixels = imagecodecs.jpegxl_decode(data) if codec == "jxl" else Image.open(io.BytesIO(data))
    return torch.from_numpy(np.atleast_3d(np.array(pixels))).permute(2, 0, 1)


def scored(run, reference, test):
    return json.loads(run("score", reference, test, "--json").stdout)["peak"]


@each_format
@pytest.mark.parametrize("target", [1.5, 2.5])
def test_the_peak_is_just_under_the_target(photo, codec, target):
    data = ptf.encode(photo, codec=codec, target=target)
    assert 0.88 * target <= ptf.compare(ptf.decode(data), photo).peak <= target
    # Another decoder may round in another way.
    assert ptf.compare(by_another_library(codec, data), photo).peak <= 1.06 * target


@each_format
def test_the_median_search_takes_at_most_four_trials(run, astronaut, codec):
    Path("in").mkdir()
    for index, corner in enumerate(range(0, 400, 80)):
        to_pillow(astronaut[:, corner : corner + 128, 100:228]).save(f"in/{index}.png")
    result = run("compress", "in", "out", "--format", codec, "--target", 2, "--json")
    assert statistics.median(json.loads(row)["trials"] for row in result.stdout.splitlines()) <= 4


@each_format
@settings(max_examples=8)
@given(st.integers(1, 35), st.integers(1, 35), st.sampled_from([1, 3]), st.floats(0.05, 3))
def test_any_size_meets_any_target(codec, height, width, channels, target):
    seeded = torch.Generator().manual_seed(height * width)
    image = torch.randint(256, (channels, height, width), generator=seeded, dtype=torch.uint8)
    decoded = ptf.decode(ptf.encode(image, codec=codec, target=target))
    assert ptf.compare(decoded, image.expand_as(decoded)).peak <= target


@each_format
def test_max_bytes_is_nearly_filled(photo, codec):
    assert 2700 <= len(ptf.encode(photo, codec=codec, max_bytes=3000)) <= 3000


@pytest.mark.parametrize("codec", ["webp", "jxl"])
def test_a_chart_is_stored_without_loss_where_that_is_smaller(codec):
    draw = ImageDraw.Draw(chart := Image.new("RGB", (160, 120), "white"))
    for index, colour in enumerate(["red", "blue", "green", "black"] * 3):
        draw.rectangle([5 + 13 * index, 100 - 7 * index, 11 + 13 * index, 110], fill=colour)
    image = torch.from_numpy(np.array(chart)).permute(2, 0, 1)
    assert torch.equal(by_another_library(codec, ptf.encode(image, codec=codec)), image)


@pytest.fixture
def sources(run, photo):
    """PNG files of one picture: plain, with alpha, in two wide spaces, and as HDR."""
    pixels = photo[0, :, :64, :80].permute(1, 2, 0).numpy().astype(float)
    vivid = pixels.copy()
    vivid[20:40, 20:40], vivid[26:34, 26:34] = (1, 0, 0), (0.92, 0.2, 0.14)  # Alike once clipped.
    alpha = np.linspace(-0.5, 1.5, 80).clip(0, 1)[None, :, None].repeat(64, 0)
    bright = files.pq(900 * files.srgb_to_linear(pixels))
    made = {
        "plain": files.png_file(files.codes(pixels, 8)),
        "alpha": files.png_file(files.codes(np.dstack([pixels, alpha]), 8)),
        "p3": files.png_file(files.codes(vivid, 8), iCCP=files.iccp(files.profile(files.P3))),
        "adobe": files.png_file(
            files.codes(vivid, 8), iCCP=files.iccp(files.profile(files.ADOBE, 2.2))
        ),
        "deep": files.png_file(files.codes(0.3 * pixels, 16)),
        "pq": files.png_file(files.codes(bright, 16), cICP=bytes([9, 16, 0, 1])),
    }
    for name, data in made.items():
        Path(f"{name}.png").write_bytes(data)


@pytest.mark.usefixtures("sources")
@pytest.mark.parametrize("suffix", [*FORMATS, "jpg", "ptf"])
@pytest.mark.parametrize("source", ["alpha", "p3", "adobe", "deep", "pq"])
def test_what_a_format_can_hold_is_kept_and_any_loss_is_said(run, source, suffix):
    result = run("compress", f"{source}.png", f"out.{suffix}", "--target", 1.5, "--json")
    if source == "alpha" and suffix not in FORMATS:
        assert (result.exit_code, "--background white" in result.stderr) == (2, True)
    elif source == "pq" and suffix not in ("avif", "jxl"):
        assert (result.exit_code, "tone-mapped" in result.stderr) == (0, True)
    else:
        # The profile is larger than these few pixels.
        assert (result.exit_code, result.stderr.count("\n")) == (0, result.stderr.count("It grew"))
        peak = scored(run, f"{source}.png", f"out.{suffix}")
        assert peak == pytest.approx(json.loads(result.stdout)["peak"], abs=1e-3)
        assert peak <= 1.5


@pytest.mark.parametrize("space", ["display-p3", "rec2020", "rec2020-pq", "rec2020-hlg", "linear"])
@pytest.mark.parametrize("codec", ["avif", "jxl"])
def test_a_tensor_comes_back_in_its_colour_space(photo, codec, space):
    is_hdr = space.startswith("rec2020-")
    viewing = ptf.Viewing(color_space=space, peak_luminance=1000 if is_hdr else 200)
    image = photo[..., :48, :48] * (0.7 if is_hdr else 1)
    data = ptf.encode(image, codec=codec, target=1.5, viewing=viewing)
    assert (
        0.5 < ptf.compare(ptf.decode(data, color_space=space), image, viewing=viewing).peak < 1.51
    )


_SHOW = """async ([url, colorSpace]) => {
    const image = new Image();
    image.src = url;
    try { await image.decode(); } catch { return null; }
    const canvas = new OffscreenCanvas(image.width, image.height);
    const context = canvas.getContext("2d", { colorSpace });
    context.fillStyle = "white";
    context.fillRect(0, 0, image.width, image.height);
    context.drawImage(image, 0, 0);
    return [...context.getImageData(0, 0, image.width, image.height).data];
}"""


@pytest.mark.usefixtures("sources")
def test_chromium_shows_the_files_as_we_decode_them(run, launch_browser):
    page = (browser := launch_browser(args=["--enable-features=JXLImageFormat"])).new_page()
    errors = {}
    for source in ("plain", "alpha", "p3", "adobe", "deep"):
        for suffix in (*FORMATS, "jpeg"):
            behind = ["--background", "white"] * (suffix == "jpeg")
            fixed = ["--target", 2, "--model", "ptf-2"]  # The files must not follow the default.
            run("compress", f"{source}.png", path := f"{source}.{suffix}", *fixed, *behind)
            url = f"data:image/{suffix};base64,{base64.b64encode(Path(path).read_bytes()).decode()}"
            space = "display-p3" if source == "p3" else "srgb"
            shown = page.evaluate(_SHOW, [url, space])
            if shown is None and suffix == "jxl":  # Not every Chromium has that decoder.
                continue
            theirs = torch.tensor(shown).view(64, 80, 4).permute(2, 0, 1)[:3]
            ours = 255 * ptf.decode(Path(path).read_bytes(), color_space=space)
            # Debian's build stretches the alpha of every AVIF, as if its range were limited.
            columns = [*range(20), *range(60, 80)] if path == "alpha.avif" else slice(None)
            errors[path] = float((theirs - ours)[..., columns].abs().mean())
    browser.close()
    assert {path: error for path, error in errors.items() if error > 0.6} == {}


@each_format
def test_without_the_native_library_a_plain_picture_still_meets_its_target(
    photo, codec, monkeypatch
):
    monkeypatch.setattr(
        {"avif": libavif, "webp": libwebp, "jxl": jxl}[codec], "library", lambda: None
    )
    image = photo[..., :64, :64]
    assert 1.5 < ptf.compare(ptf.decode(ptf.encode(image, codec=codec, target=2)), image).peak <= 2


def test_a_side_beyond_the_formats_limit_is_refused():
    with pytest.raises(ValueError, match="WebP holds at most 16383"):
        ptf.encode(torch.zeros(3, 1, 16384), codec="webp")
