"""Wide-gamut and HDR files are scored as light, in a space that holds both of a pair."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

import ptorch_ptf as ptf
from ptorch_ptf.io.colour.spaces import for_showing
from tests.io.test_read_light import HDR_FILES, SDR, WIDE
from tests.support import files
from tests.support.spellings import saved


@pytest.fixture
def score(run):
    def row(reference, test, *options):
        Path("reference").write_bytes(reference)
        Path("test").write_bytes(test)
        return json.loads(run("score", "reference", "test", "--json", *options).stdout)

    return row


def test_a_pair_is_scored_in_a_space_that_holds_both_and_the_row_says_so(score):
    red = np.tile(np.array([255, 0, 0], "u1"), (64, 64, 1))
    flat, logo = red.copy(), red.copy()
    flat[:], logo[:16] = (234, 51, 35), (234, 51, 35)  # This is sRGB's red.
    flat, logo = (files.png_file(x, cICP=bytes([12, 13, 0, 1])) for x in (flat, logo))
    for reference in (flat, files.png_file(red)):
        row = score(reference, logo)
        assert (row["color_space"], row["peak_luminance"], row["note"]) == ("display-p3", 200, "")
        assert row["peak"] > 3
    assert score(flat, files.png_file(red))["peak"] < 0.5
    row = score(flat, logo, "--model", "ptf-1")
    assert (row["color_space"], row["peak"] < 1) == ("srgb", True)
    assert "Test: Its colours beyond srgb had to be clipped" in row["note"]


@pytest.mark.parametrize(
    ("kinds", "options", "conditions"),
    [
        (("pq png", "pq avif"), (), ("rec2020-pq", 1000)),
        (("pq png", "p3 pq png"), ("--peak-luminance", 600), ("rec2020-pq", 600)),
        (("hlg png", "hlg avif"), (), ("rec2020-hlg", 1000)),
        (("exr", "hlg png"), (), ("linear", 200)),
        (("absolute exr", "pq png"), ("--white-luminance", 100), ("linear", 100)),
    ],
)
def test_the_same_hdr_light_scores_as_the_same(score, kinds, options, conditions):
    row = score(*(HDR_FILES[kind]() for kind in kinds), *options, "--report", "report.html")
    assert (row["color_space"], row["peak_luminance"]) == conditions
    assert row["peak"] < 0.3
    assert conditions[0] in Path("report.html").read_text()


def test_sdr_and_relative_files_are_compared_with_pq_as_light(score):
    light = 0.01 + 0.9 * SDR
    sdr = files.png_file(files.codes(files.linear_to_srgb(light), 16))
    samples = files.codes(files.pq(100 * files.in_primaries(light, files.REC_2020)), 16)
    absolute = files.png_file(samples, cICP=bytes([9, 16, 0, 1]))
    for relative in (sdr, files.pfm_file(light)):
        assert score(relative, absolute, "--white-luminance", 100)["peak"] < 0.05
        assert score(relative, absolute)["peak"] > 3


def test_a_report_keeps_the_detail_of_highlights():
    shown = for_showing(torch.tensor([[[0.2, 1, 2, 4, 8]]]), ptf.Viewing(color_space="linear"))
    assert shown[0, 0, 0].item() == pytest.approx(files.linear_to_srgb(0.2).item())
    assert (shown.diff() > 1 / 255).all()


def test_a_gain_map_is_noted(score):
    plain = saved(WIDE, "JPEG")
    second = {"save_all": True, "append_images": [Image.new("L", (8, 6))]}
    assert "further images" in score(plain, saved(WIDE, "MPO", **second))["note"]
    row = score(plain, saved(WIDE, "MPO", **second, xmp=b'<x hdrgm:Version="1.0"/>'))
    assert (row["peak"], row["note"]) == (
        0,
        "Test: Its gain map was not applied, so this is its base image.",
    )
