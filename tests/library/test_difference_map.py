"""The map of where the damage is, and its picture."""

import numpy as np
import pytest
import torch
from PIL import Image
from torch.nn import functional as F

import ptorch_ptf as ptf
from metrics.round_trip import libjpeg
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.vision.attribution import attribute


def erased(image, top, left, side=16):
    test = image.clone()
    patch = test[..., top : top + side, left : left + side]
    patch[:] = patch.mean((-2, -1), keepdim=True)
    return test


@pytest.mark.parametrize(("top", "left"), [(48, 32), (45, 67)])
def test_an_erased_patch_lights_up_its_own_pixels(photo, top, left):
    shown = ptf.difference_map(erased(photo, top, left), photo)[0, 0]
    assert (shown[top : top + 16, left : left + 16] > 1).float().mean() > 0.9
    shown[top - 1 : top + 17, left - 1 : left + 17] = 0
    assert not shown.any()


def test_ringing_traces_its_edge():
    rows, columns = torch.meshgrid(torch.arange(192.0), torch.arange(192.0), indexing="ij")
    outside = torch.hypot(rows - 96, columns - 96) - 60
    disc = torch.where(outside < 0, 224 / 255, 64 / 255)[None]
    visible = ptf.difference_map(libjpeg(disc, 25, "4:4:4"), disc)[0, 0] > 1
    assert visible[outside.abs() < 2].float().mean() > 0.8
    assert not visible[outside.abs() > 12].any()


def test_masked_error_shows_less_than_the_same_error_on_a_plain_field():
    flat = torch.arange(256) < 128
    reference = 0.5 + 0.1 * torch.randn(1, 128, 256) * ~flat
    shown = ptf.difference_map(reference + 0.02 * torch.randn_like(reference), reference)[0, 0]
    assert shown[:, flat].mean() > 2 * shown[:, ~flat].mean()


def test_its_maximum_is_about_the_peak_and_never_more(model, photo, noisy):
    test, reference = noisy[..., :101, :77], photo[..., :101, :77]
    shown = ptf.difference_map(test, reference, model=model)
    assert shown.shape == (1, 1, 101, 77)
    assert 0.8 < shown.max() / ptf.compare(test, reference, model=model).peak <= 1
    assert not ptf.difference_map(reference, reference, model=model).any()


def test_it_has_a_finite_gradient(photo):
    test = erased(photo, 48, 32).requires_grad_()
    ptf.difference_map(test, photo).sum().backward()
    assert test.grad.isfinite().all()
    assert test.grad.any()


def test_sharing_keeps_the_total():
    error = torch.randn(1, 3, 128, 128) * torch.linspace(0.1, 1, 128)
    terms = [F.avg_pool2d(error.square(), stride).sum(1, True) for stride in (4, 16)]
    total = attribute(terms, [4, 16], error).mean().item()
    assert total == pytest.approx(sum(term.mean().item() for term in terms), rel=0.02)


def test_the_picture_is_grey_but_for_the_damage_and_boxes_the_worst_region(run, astronaut):
    to_pillow(astronaut).save("a.png")
    to_pillow(erased(astronaut, 92, 196) + 1 / 255).save("b.png")
    run("score", "a.png", "b.png", "--map", "map.png")
    pixels = np.array(Image.open("map.png"))[:512].astype(int)
    rows, columns = np.nonzero(np.ptp(pixels, axis=2))
    assert len(rows) > 200
    assert np.abs(rows - 100).max() <= 16
    assert np.abs(columns - 204).max() <= 16
    rows, columns = np.nonzero(pixels.max(2) == 0)
    assert np.ptp(rows) == pytest.approx(84, abs=2)
    assert (rows.mean(), columns.mean()) == pytest.approx((100, 204), abs=10)
