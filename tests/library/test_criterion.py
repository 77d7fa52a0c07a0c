"""The rate-distortion criterion."""

import copy
import math

import pytest
import torch
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode

import ptorch_ptf as ptf


@pytest.fixture
def compressais():
    return pytest.importorskip("compressai.losses").RateDistortionLoss


@pytest.fixture
def output(noisy):
    likelihoods = {"y": torch.rand(1, 8, 8, 8) + 0.01, "z": torch.rand(1, 4, 2, 2) + 0.01}
    for tensor in (noisy, *likelihoods.values()):
        tensor.requires_grad_()
    return {"x_hat": noisy, "likelihoods": likelihoods}


def test_it_drops_in_for_compressais(output, photo, compressais):
    ours, theirs = ptf.RateDistortionLoss(lmbda=0.7)(output, photo), compressais()(output, photo)
    assert theirs.keys() <= ours.keys()
    assert_close(ours["bpp_loss"], theirs["bpp_loss"])
    assert_close(ours["mse_loss"], theirs["mse_loss"])
    assert_close(ours["loss"], theirs["bpp_loss"] + 0.7 * ptf.distortion(output["x_hat"], photo)[0])
    assert_close(ptf.RateDistortionLoss(0.7, return_type="loss")(output, photo), ours["loss"])
    ours["loss"].backward()
    assert output["x_hat"].grad.any()
    assert (output["likelihoods"]["z"].grad < 0).all()


@pytest.mark.parametrize(
    ("model", "surrogate"),
    [("default", "ptf-4"), ("ptf-2", "ptf-2-loss"), ("ptf-1", "ptf-1"), ("watson", "watson")],
)
def test_the_named_model_judges_and_its_surrogate_model_gives_the_gradient(
    output, photo, model, surrogate
):
    test, criterion = output["x_hat"], ptf.RateDistortionLoss(model=model)
    found = criterion(output, photo)["distortion"]
    assert_close(found, ptf.distortion(test, photo, model=model)[0])
    expected = torch.autograd.grad(ptf.distortion(test, photo, model=surrogate), test)
    assert_close(torch.autograd.grad(found, test), expected)
    assert surrogate in repr(criterion)


@pytest.mark.parametrize("metric", ["mse", "ms-ssim"])
def test_compressais_metrics_give_compressais_losses(metric, compressais):
    target = torch.rand(1, 3, 161, 161)
    output = {"x_hat": 0.9 * target, "likelihoods": {"y": torch.rand(1, 8, 8, 8) + 0.01}}
    ours, theirs = (
        kind(0.3, metric)(output, target) for kind in (ptf.RateDistortionLoss, compressais)
    )
    assert_close({key: ours[key] for key in theirs}, theirs)
    with pytest.raises(ValueError, match="contradicts"):
        ptf.RateDistortionLoss(metric=metric, target=1)


def test_the_multiplier_stays_in_its_buffer_and_keeps_its_precision(output, photo):
    criterion = ptf.RateDistortionLoss(0.7, target=0.5)
    (buffer,) = torch.nn.Sequential(criterion).to(torch.bfloat16).buffers()
    before = criterion.lmbda
    criterion(output, photo)["loss"].backward()
    assert next(criterion.buffers()) is buffer
    assert buffer > before == torch.tensor(0.7)


@pytest.mark.parametrize("target", [None, 1.0])
def test_no_step_after_the_first_copies_from_the_host(target):
    images = torch.empty(1, 3, 32, 32, device="meta")
    output, copies = {"x_hat": images.clone().requires_grad_(), "likelihoods": [images]}, []

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            if "copy" in func.__name__:
                copies.extend(x for x in args if torch.is_tensor(x) and x.is_cpu)
            return func(*args, **(kwargs or {}))

    criterion = ptf.RateDistortionLoss(target=target)
    criterion(output, images)
    with Watch():
        assert criterion(output, images)["loss"].is_meta
        assert not copies
        torch.ones(1).to("meta")
    assert copies


def test_half_precision_likelihoods_are_summed_in_full(photo):
    output = {
        "x_hat": photo.half(),
        "likelihoods": {"y": torch.full((1, 48, 128, 128), 0.5).half()},
    }
    assert ptf.RateDistortionLoss()(output, photo)["bpp_loss"] == 48


@pytest.mark.parametrize("target", [0.5, 2.0])
def test_training_reaches_a_target_with_the_multiplier_that_theory_gives(photo, target):
    """Noise of size s costs -log2(s) bits and k s JND, so the optimum has lmbda = 1 / (D ln 2)."""
    image = photo[..., :32, :32]
    noise, size = torch.randn_like(image), torch.tensor(-4.0, requires_grad=True)
    criterion, optimiser = (
        ptf.RateDistortionLoss(target=target, adjustment=0.1, model="ptf-1"),
        torch.optim.SGD([size], 0.3),
    )
    for _ in range(120):
        likelihoods = {"y": size.exp().expand(32, 32)}
        results = criterion(
            {"x_hat": image + size.exp() * noise, "likelihoods": likelihoods}, image
        )
        optimiser.zero_grad()
        results["loss"].backward()
        optimiser.step()
    assert results["distortion"].item() == pytest.approx(target, rel=0.01)
    assert criterion.lmbda.item() == pytest.approx(1 / (target * math.log(2)), rel=0.02)


def test_only_training_moves_the_multiplier_and_a_checkpoint_keeps_it(output, photo):
    criterion = ptf.RateDistortionLoss(target=0.1)
    with torch.no_grad():
        criterion(output, photo)
    criterion.eval()(output, photo)
    criterion.train()({**output, "x_hat": photo * torch.nan}, photo)
    assert criterion.lmbda == 1
    criterion(output, photo)
    fresh = ptf.RateDistortionLoss(target=0.1)
    fresh.load_state_dict(copy.deepcopy(criterion).state_dict())
    assert fresh.lmbda == criterion.lmbda > 1
    assert not ptf.RateDistortionLoss().state_dict()


def test_the_multiplier_can_be_set_as_compressais_can(output, photo):
    criterion = ptf.RateDistortionLoss()
    criterion.lmbda = 3
    results = criterion(output, photo)
    assert_close(results["loss"], results["bpp_loss"] + 3 * results["distortion"])


def test_it_reads_no_value_on_the_host():
    image = torch.empty(2, 3, 64, 64, device="meta")
    output = {"x_hat": image, "likelihoods": {"y": image}}
    assert ptf.RateDistortionLoss(target=1)(output, image)["loss"].is_meta


def test_wrong_arguments(output, photo):
    with pytest.raises(TypeError, match="The order is"):
        ptf.RateDistortionLoss()(photo, output)
    for options in ({"lmbda": -1}, {"target": 0}, {"return_type": "rate"}):
        with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
            ptf.RateDistortionLoss(**options)
