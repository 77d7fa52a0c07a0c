"""The codecs keep each region's mean light, which is what the eye averages."""

import io
import subprocess
import sys

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from skimage.measure import block_reduce

import ptorch_ptf as ptf
from ptorch_ptf.codecs.adaptive import adjustment
from ptorch_ptf.codecs.drift import block_light, drift
from ptorch_ptf.codecs.jpeg import trellis, writer
from ptorch_ptf.codecs.jpeg.frame import Frame, sparse
from ptorch_ptf.codecs.planes import to_planes, ycbcr_colours
from ptorch_ptf.color import linear_to_srgb, srgb_to_linear
from ptorch_ptf.engine.evaluator import get_evaluator

YCBCR = ycbcr_colours(3)


@given(st.integers(1, 150), st.integers(1, 30), st.sampled_from([1, 3]))
def test_a_blocks_light_is_the_mean_of_its_clipped_pixels(height, width, channels):
    image = 1.4 * torch.rand(1, channels, height, width) - 0.2
    light = srgb_to_linear(image.clamp(0, 1)).numpy()
    expected = block_reduce(light, (1, 1, 8, 8), np.nanmean, cval=np.nan)
    colours = ycbcr_colours(channels)
    np.testing.assert_allclose(block_light(to_planes(image, colours), colours), expected, atol=4e-4)


def test_stripes_of_black_and_white_are_brighter_than_their_mean_code():
    stripes, grey = torch.zeros(1, 1, 16, 16), torch.ones(1, 1)
    stripes[..., ::2] = 1
    flat = torch.full_like(stripes, 0.5)
    lights = (block_light(to_planes(each, grey), grey) for each in (flat, stripes))
    # Half of white's light has the code value 187.5.
    assert drift(*lights, grey, factor=2).item() == pytest.approx(127.5 - 187.5, abs=0.1)


@pytest.mark.parametrize("codec", ["jpeg", "adaptive"])
def test_blue_texture_that_is_lost_leaves_its_light_behind(codec):
    ramp = torch.linspace(0.3, 0.6, 128)  # Over this, the rounding of the local means averages out.
    image = torch.stack([ramp.expand(128, -1).T, torch.full((128, 128), 0.6), ramp.expand(128, -1)])
    image[2] += 0.4 * (torch.rand(128, 128) - 0.5)
    decoded = ptf.decode(ptf.encode(image, codec=codec, max_bytes=700))
    seen, wanted = (linear_to_srgb(srgb_to_linear(x[2]).mean(0)).mean() for x in (decoded, image))
    assert decoded[2].std(0).mean() < 0.5 * image[2].std(0).mean()
    assert abs(seen - wanted) < 0.3 * (wanted - image[2].mean())


@pytest.mark.parametrize("step", [1, 2, 3, 4])
def test_flat_blocks_decode_to_the_nearest_code_values(step):
    wanted = np.random.default_rng(0).uniform(0, 255, 200).astype(np.float32)
    levels, certain = np.zeros((200, 64), np.int16), np.full(200, 1e4, np.float32)
    levels[:, 0], _ = trellis.choose_dc(8 * (wanted - 128), certain, step, certain > 0)
    frame = Frame((8, 1600), 1, np.full((1, 64), step, np.uint8), sparse(levels))
    decoded = np.array(Image.open(io.BytesIO(writer.sequential(frame))))
    np.testing.assert_array_equal(decoded[0, ::8], wanted.round())


def test_the_module_loads_under_another_default_device():
    code = "import torch; torch.set_default_device('meta'); import ptorch_ptf.codecs.drift"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_adjusting_in_strips_changes_only_the_seams(photo, monkeypatch):
    decoded = 0.9 * to_planes(photo, YCBCR)
    others = photo, YCBCR, get_evaluator("ptf-3", ptf.Viewing())
    whole = adjustment.adjust(decoded.clone(), *others)
    monkeypatch.setattr(adjustment, "_STRIP_PIXELS", 64 * 128)
    difference = (adjustment.adjust(decoded.clone(), *others) - whole).abs().amax((0, 1, 3))
    assert difference[:60].max() < 1e-3
    assert difference[68:].max() < 1e-3
    assert (whole - to_planes(photo, YCBCR)).abs().max() > 0.5
