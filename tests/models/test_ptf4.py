"""Kinds of damage that ptf-3 orders against people's common sense, and the default must not."""

import colorsys

import numpy as np
import pytest
import torch

import ptorch_ptf as ptf
from metrics.data import photographs
from metrics.holes.damage import with_bars
from metrics.people.common_sense import painted
from metrics.round_trip import libjpeg


def ratios(first, second):
    """The ratio of two pairs' distortions by ptf-3, and by the default."""
    return [
        (ptf.distortion(*first, model=name) / ptf.distortion(*second, model=name)).item()
        for name in ("ptf-3", "default")
    ]


def on_field(colour, patch):
    field = torch.tensor(colour).view(3, 1, 1).expand(3, 96, 96) / 255
    return painted(field, 44, 44, 8, [x / 255 for x in patch]), field


def test_a_glaring_patch_on_red_scores_above_a_faint_one():
    red = 225, 50, 20
    old, new = ratios(on_field(red, (240, 0, 20)), on_field(red, (229, 54, 24)))
    assert old < 1 < 1.5 < new


def test_a_turn_of_hue_on_any_saturated_colour_scores_above_a_faint_patch():
    random, found = np.random.default_rng(0), []
    for hue, saturation, value in random.uniform((0, 0.8, 0.6), (1, 1, 0.95), (40, 3)):
        colour, turned = (
            [255 * float(x) for x in colorsys.hsv_to_rgb(h % 1, saturation, value)]
            for h in (hue, hue + random.choice((-0.07, 0.07)))
        )
        found.append(ratios(on_field(colour, turned), on_field(colour, [x + 4 for x in colour]))[1])
    assert min(found) > 1


@pytest.fixture
def scenes(data):
    """The calibration's searches and limits drew on other photographs."""
    return [image.expand(3, -1, -1) for image in photographs(data, "cid22_rated/ref")]


def test_one_blot_in_a_sky_scores_below_a_very_poor_jpeg(data):
    """A black blot is still level with that JPEG, as docs/default-model.md says."""
    image = ptf.read_image(data / "kodak/kodim20.png")
    blotted = painted(image, 40, 400, 8, (0.25, 0.25, 0.25))
    old, new = ratios((blotted, image), (libjpeg(image, 10, "4:2:0"), image))
    assert new < 1 < old


def test_much_darker_pictures_score_above_middling_jpegs(scenes):
    pairs = ((((x - 25 / 255).clamp_min(0), x), (libjpeg(x, 50, "4:2:0"), x)) for x in scenes)
    assert np.mean([ratios(*pair)[1] > 1 for pair in pairs]) >= 0.9


def test_perfect_black_bars_make_no_picture_worse(scenes):
    pairs = [(libjpeg(image, 50, "4:2:0"), image) for image in scenes]
    old, new = np.max([ratios([with_bars(x, 64) for x in pair], pair) for pair in pairs], 0)
    assert new <= 1 < old
