"""Damage that anyone can judge. No picture or position here is one that calibration used."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from skimage import data as samples
from torch.nn import functional as F

import ptorch_ptf as ptf
from metrics.people.common_sense import dark_ramp, painted, turned_grey
from metrics.round_trip import libjpeg


def sample(name):
    pixels = torch.from_numpy(np.atleast_3d(getattr(samples, name)())).permute(2, 0, 1)
    return (pixels / 255).expand(3, -1, -1)[:, :384, :384]


def jpeg_readings(image, quality):
    return ptf.compare(libjpeg(image, quality, "4:2:0"), image)


@pytest.mark.parametrize("name", ["astronaut", "coffee", "chelsea"])
@pytest.mark.parametrize("colour_left", [0.0, 0.1])
def test_losing_the_colour_is_worse_than_a_very_poor_jpeg(name, colour_left):
    image = sample(name)
    faded = turned_grey(image).lerp(image, colour_left)
    assert ptf.distortion(faded, image) > jpeg_readings(image, 10).distortion


@pytest.mark.parametrize(("top", "width"), [(12, 300), (24, 256), (40, 640), (80, 400)])
@pytest.mark.parametrize("upright", [False, True])
def test_a_dark_ramp_in_even_codes_is_milder_than_a_good_jpeg(astronaut, top, width, upright):
    pair = [dark_ramp(top, width, step=step) for step in (2, 1)]
    pair = [image.mT if upright else image for image in pair]
    assert ptf.distortion(*pair) < jpeg_readings(astronaut, 80).distortion


@pytest.mark.parametrize("name", ["grass", "gravel", "brick"])
@pytest.mark.parametrize("colour", [(1.0, 0.0, 1.0), (0.0, 1.0, 0.0), (1.0, 0.0, 0.0)])
def test_a_vivid_dot_on_texture_stands_out(name, colour):
    image = sample(name)
    for row, column in ((100, 100), (181, 222)):
        peak = ptf.compare(painted(image, row, column, 3, colour), image).peak
        assert peak > max(2, 0.9 * jpeg_readings(image, 50).peak)


@pytest.mark.parametrize("name", ["astronaut", "coffee"])
def test_the_finest_jpeg_is_invisible_and_a_blur_is_not(name):
    image = sample(name)
    blurred = F.avg_pool2d(image, 3, 1, 1, count_include_pad=False)
    assert ptf.compare(libjpeg(image, 100, "4:4:4"), image).peak < 0.8
    assert ptf.compare(blurred, image).peak > 2.5


@pytest.mark.parametrize("colour", [(250, 5, 5), (5, 5, 250), (30, 32, 36), (240, 240, 245)])
def test_one_code_value_on_a_flat_colour_is_invisible(colour):
    """JPEG cannot store most colours more nearly than that."""
    field = torch.tensor(colour).view(1, 3, 1, 1).expand(3, 3, 96, 96) / 255
    assert (ptf.compare(field - torch.eye(3)[..., None, None] / 255, field).peak < 1).all()


def test_a_shift_in_brightness_is_noticed_once_it_is_gross(astronaut):
    slight, gross = (ptf.compare(astronaut + n / 255, astronaut) for n in (2, 16))
    assert slight.probability < 0.2
    assert gross.probability > 0.9


@pytest.mark.parametrize(("model", "factor"), [("ptf-4", 1.05), ("ptf-3", 1.05), ("ptf-2", 1.5)])
def test_losing_detail_costs_more_than_gaining_as_much(photo, model, factor):
    change = F.avg_pool2d(photo, 3, 1, 1, count_include_pad=False) - photo
    lost, gained = (ptf.distortion(photo + x, photo, model=model) for x in (change, -change))
    assert lost > factor * gained


@pytest.mark.parametrize("model", ["ptf-4", "ptf-3", "ptf-2-loss"])
def test_a_large_error_cannot_be_arranged_to_scores_as_invisible(model, photo):
    """An optimiser minimises the distortion while the PSNR is held at 22 dB."""
    reference = photo[..., 32:96, 32:96]
    error = torch.randn_like(reference).requires_grad_()
    optimiser = torch.optim.Adam([error], lr=0.1)

    def damaged():
        clipped = (reference + 0.08 * error).clamp(0, 1) - reference
        return reference + clipped * 0.08 / clipped.square().mean().sqrt()

    for _ in range(100):
        optimiser.zero_grad()
        ptf.distortion(damaged(), reference, model=model).backward()
        optimiser.step()
    assert ptf.compare(damaged(), reference).peak > 1


@given(colour=st.tuples(*[st.integers(30, 225)] * 3), channel=st.integers(0, 2))
def test_a_flat_colour_does_not_hide_a_large_change_of_itself(colour, channel):
    field = torch.tensor(colour).view(3, 1, 1).expand(3, 96, 96) / 255
    changed = field.clone()
    changed[channel] += 60 / 255 * (1 if colour[channel] < 128 else -1)
    assert ptf.compare(changed, field).peak > 1.5
