"""What holds for every function that takes images."""

import warnings

import pytest
import torch
from torch.testing import assert_close

import ptorch_ptf as ptf
from ptorch_ptf.torchmetrics import PerceptualDistortion


def criterion(test, reference, key="loss", **options):
    output = {"x_hat": test, "likelihoods": [torch.full((9,), 0.5)]}
    return ptf.RateDistortionLoss(**options)(output, reference)[key]


CALLS = {
    "compare": lambda *pair, **options: ptf.compare(*pair, **options).peak,
    "distortion": ptf.distortion,
    "visibility_map": ptf.visibility_map,
    "difference_map": ptf.difference_map,
    "thresholds": lambda _, reference, **options: ptf.thresholds(reference, **options)["1"],
    "Reference": lambda test, image, **options: ptf.Reference(image, **options).distortion(test),
    "loss": lambda *pair, **options: ptf.PerceptualLoss(**options)(*pair),
    "criterion": criterion,
    "torchmetrics": lambda *pair, **options: PerceptualDistortion(**options)(*pair),
}
WITHOUT_A_CONSTANT = {
    "mse": lambda *pair, **options: criterion(*pair, metric="mse", **options),
    "mse_loss": lambda *pair, **options: criterion(*pair, "mse_loss", **options),
    "encode": lambda _, image, **options: ptf.decode(ptf.encode(image, target=3, **options)),
}


@pytest.mark.parametrize("name", CALLS | WITHOUT_A_CONSTANT)
def test_another_value_range_is_the_same_picture(name, photo, noisy):
    call = (CALLS | WITHOUT_A_CONSTANT)[name]
    found = call(2 * noisy - 1, 2 * photo - 1, value_range=(-1, 1))
    assert_close(found, call(noisy, photo), rtol=1e-3, atol=1e-4)
    with pytest.raises(ValueError, match="value_range must be"):
        call(noisy, photo, value_range=(1, -1))


@pytest.mark.parametrize("name", CALLS)
def test_a_reference_that_needs_a_gradient_causes_one_warning(name, photo, noisy):
    gain = torch.ones((), requires_grad=True)
    with warnings.catch_warnings(record=True, action="error"), torch.no_grad():
        CALLS[name](noisy, photo.clone().requires_grad_(name != "torchmetrics"))
    with warnings.catch_warnings(record=True, action="default") as warned:
        for _ in range(3):
            CALLS[name](gain * noisy, gain * photo)
    assert ["reference.detach()" in str(each.message) for each in warned] == [True]


def test_a_collection_keeps_metrics_with_different_ranges_apart(photo, noisy):
    from torchmetrics import MetricCollection

    both = {"unit": PerceptualDistortion(), "wide": PerceptualDistortion(value_range=(-1, 1))}
    collection = MetricCollection(both)
    collection.update(photo, photo)
    collection.update(noisy, photo)
    found = collection.compute()
    assert found["wide"] < 0.9 * found["unit"]


@pytest.mark.parametrize("name", ptf.list_models())
def test_every_named_model_scores_trains_and_has_thresholds(name, photo, noisy):
    reference, test = photo[..., :45, :70], noisy[..., :45, :70].requires_grad_()
    tests = torch.cat([reference, reference.lerp(test, 0.3), test]).detach()
    result = ptf.compare(tests, reference.expand_as(tests), model=name)
    assert 0 == result.peak[0] < result.peak[1] < result.peak[2]
    loss = ptf.PerceptualLoss(model=name)(test, reference)
    assert_close(loss, result.distortion[2], rtol=1e-4, atol=0)
    (gradient,) = torch.autograd.grad(loss, test)
    assert (gradient * (test - reference)).sum() > 0
    assert all((group > 0).all() for group in ptf.thresholds(reference, model=name).groups)
