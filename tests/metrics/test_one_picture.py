"""The experiment that fits small models to one picture."""

import pytest
import torch
from torch.nn import functional as F

from metrics.learned import one_picture
from metrics.learned.one_picture import SIDE, Gaussians


def test_the_gaussians_and_their_gradient_are_those_of_the_plain_formula():
    model = Gaussians(count=5)
    torch.nn.init.normal_(model.colours)
    torch.nn.init.normal_(model.log_sharpness, 1.0, 0.3)
    y, x = (one_picture._coordinates()[:, None] - model.centres).unbind(2)
    cosine, sine = model.angles.cos(), model.angles.sin()
    turned = torch.stack([cosine * y + sine * x, cosine * x - sine * y], 2)
    gaussians = torch.exp(-0.5 * (turned * model.log_sharpness.exp()).square().sum(2))
    plain, fast = 0.5 + (gaussians @ model.colours).T.reshape(1, 3, SIDE, SIDE), model()
    torch.testing.assert_close(fast, plain, rtol=0, atol=1e-4)
    upstream, parameters = torch.randn_like(plain), list(model.parameters())
    gradients = (torch.autograd.grad(image, parameters, upstream) for image in (fast, plain))
    torch.testing.assert_close(*gradients, rtol=1e-2, atol=1e-2)


@pytest.mark.parametrize("kind", one_picture.REPRESENTATIONS.values())
def test_a_short_fit_beats_the_mean_colour(photo, kind):
    image = photo[0, :, :SIDE, :SIDE]
    error = F.mse_loss(one_picture.fitted(kind, image, F.mse_loss, steps=40), image)
    assert error < image.var((1, 2)).mean() / 2


def test_half_of_the_crops_are_the_most_saturated():
    images = [torch.full((3, 200, 200), grey) for grey in (0.2, 0.4, 0.6)]
    images[1][0, SIDE : 2 * SIDE, :SIDE] = 1
    red, other = one_picture.chosen_crops(images, 2)
    assert (red[0] == 1).all()
    assert other.std() < 1e-6
