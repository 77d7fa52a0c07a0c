"""AVIF, WebP and JPEG XL, judged on what other decoders make of their files."""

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
from metrics.codecs import grid_search
from ptorch_ptf.codecs.web import jxl, libavif, libwebp
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.io.formats import registry
from tests.support import files
from tests.support.browser import FLAGS, shown

FORMATS = ["avif", "webp", "jxl"]
each_format = pytest.mark.parametrize("codec", FORMATS)


def by_another_library(codec, data):
    pixels = imagecodecs.jpegxl_decode(data) if codec == "jxl" else Image.open(io.BytesIO(data))
    return torch.from_numpy(np.atleast_3d(np.array(pixels))).permute(2, 0, 1)


def scored(run, reference, test):
    return json.loads(run("score", reference, test, "--json").stdout)["peak"]


@each_format
@pytest.mark.parametrize("target", [1.5, 2.5])
@pytest.mark.versions
def test_the_peak_is_just_under_the_target(photo, codec, target):
    data = ptf.encode(photo, codec=codec, target=target)
    assert 0.88 * target <= ptf.compare(ptf.decode(data), photo).peak <= target
    # Another decoder may round in another way.
    assert ptf.compare(by_another_library(codec, data), photo).peak <= 1.06 * target


@each_format
def test_the_median_search_takes_at_most_four_candidates(run, astronaut, codec):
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
@pytest.mark.versions
def test_a_tensor_comes_back_in_its_colour_space(photo, codec, space):
    is_hdr = space.startswith("rec2020-")
    viewing = ptf.Viewing(color_space=space, peak_luminance=1000 if is_hdr else 200)
    image = photo[..., :48, :48] * (0.7 if is_hdr else 1)
    data = ptf.encode(image, codec=codec, target=1.5, viewing=viewing)
    assert (
        0.5 < ptf.compare(ptf.decode(data, color_space=space), image, viewing=viewing).peak < 1.51
    )


@pytest.mark.usefixtures("sources")
def test_chromium_shows_the_files_as_we_decode_them(run, launch_browser):
    page = (browser := launch_browser(args=FLAGS)).new_page()
    errors = {}
    for source in ("plain", "alpha", "p3", "adobe", "deep"):
        for suffix in (*FORMATS, "jpeg"):
            behind = ["--background", "white"] * (suffix == "jpeg")
            run("compress", f"{source}.png", path := f"{source}.{suffix}", "--target", 2, *behind)
            space, data = "display-p3" if source == "p3" else "srgb", Path(path).read_bytes()
            seen = shown(page, data, suffix, space)
            if seen is None and suffix == "jxl":  # Not every Chromium has that decoder.
                continue
            theirs = torch.from_numpy(seen).permute(2, 0, 1)
            ours = 255 * ptf.decode(Path(path).read_bytes(), color_space=space)
            # Debian's build stretches the alpha of every AVIF, as if its range were limited.
            columns = [*range(20), *range(60, 80)] if path == "alpha.avif" else slice(None)
            errors[path] = float((theirs - ours)[..., columns].abs().mean())
            # Chromium rounds a deep AVIF's YCbCr down to 8 bits, which alone is 0.6 code values.
            errors[path] -= 0.3 * (suffix == "avif" and registry.decode(data, 1).maximum > 255)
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


@pytest.mark.parametrize(("target", "name"), [(1, "default"), (2, "ptf-3")])
def test_a_smooth_sky_gets_ten_bits(target, name):
    y, x = np.mgrid[:192, :256]
    along = np.hypot(x - 60, y - 30)[..., None] / 400
    image = torch.from_numpy(((1 - along) * (70, 120, 200) + along * (200, 215, 235)).round())
    data = ptf.encode(image.byte().movedim(2, 0), codec="avif", target=target, model=name)
    assert (registry.decode(data, 1).maximum, len(data) < 900) == (1023, True)


@pytest.mark.parametrize("codec", ["webp", "jxl"])
def test_a_screenshot_is_near_the_best_of_a_grid(codec):
    picture = grid_search.screenshot(np.random.default_rng(7)).crop((0, 0, 128, 72))
    image = torch.tensor(np.array(picture)).movedim(2, 0)
    assert grid_search.excess(codec, image, grid_search.grid(codec, image), 2) <= 1.3
