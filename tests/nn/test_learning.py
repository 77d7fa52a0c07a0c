"""Parameters: their gradients, and who owns and follows them."""

import pickle
from dataclasses import dataclass

import pytest
import torch
from torch import nn
from torch.autograd import gradcheck
from torch.func import functional_call
from torch.testing import assert_close

import ptorch_ptf as ptf
from metrics.recipes import RECIPES
from ptorch_ptf import vision
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.models import PTF3
from ptorch_ptf.nn import (
    BrightnessMasking,
    ContrastMasking,
    ContrastSensitivity,
    Learnable,
    MinkowskiPooling,
    ThresholdModel,
)
from ptorch_ptf.transforms import QMF, Cortex, Wavelet97

MODULES = {f"composed {name}": recipe for name, recipe in RECIPES.items()}
MODULES["composed cortex"] = lambda: ThresholdModel(Cortex())
MODULES["composed table"] = lambda: ThresholdModel(
    Wavelet97(levels=2),
    sensitivity=ContrastSensitivity(table=[9.0, 3.0, 3.0, 5.0, 4.0, 4.0, 8.0]),
    masking=[BrightnessMasking(), ContrastMasking(masker="bands")],
    pooling=MinkowskiPooling(over="fovea"),
)
MODULES |= {name: lambda name=name: Learnable(name) for name in ptf.list_models()[1:]}
BAND_PASS = list(vision.band_pass_sensitivity.__annotations__)[1:-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", MODULES)
def test_every_parameter_passes_gradcheck(photo, name):
    model, reference = MODULES[name]().double(), photo[..., 8:48, 16:64].double()
    test = reference + 0.03 * torch.randn_like(reference)
    # A parameter at its bound has no derivative, so each moves a little above its first value.
    start = {key: 1.01 * value + 1e-3 for key, value in model.named_parameters()}

    def distortion(*factors):
        values = {key: x * factor for (key, x), factor in zip(start.items(), factors, strict=True)}
        return functional_call(model, values, (test, reference))

    factors = [torch.ones_like(value, requires_grad=True) for value in start.values()]
    assert gradcheck(distortion, factors, atol=1e-6, rtol=1e-4, fast_mode=True)


@pytest.mark.parametrize("name", MODULES)
def test_gradients_are_finite_on_flat_and_identical_images(name):
    model = MODULES[name]().requires_grad_()
    reference = torch.tensor([0.0, 0.5, 1.0, 0.5]).view(4, 1, 1, 1).expand(4, 3, 32, 32)
    test = reference + 0.02 * torch.randn(4, 3, 32, 32) * torch.tensor([1, 1, 1, 0]).view(
        4, 1, 1, 1
    )
    model(test, reference).sum().backward()
    assert [key for key, x in model.named_parameters() if not x.grad.isfinite().all()] == []


@pytest.mark.parametrize(
    "function",
    [
        lambda x: vision.minkowski(torch.tensor([0.0, 0.5, -2.0]).double(), 0, beta=x),
        lambda x: vision.weber_elevation(torch.tensor([1.0, 90.0]).double(), dark_limit=x),
        lambda x: vision.band_pass_sensitivity(
            torch.tensor([0.0, 1.0, 9.0]).double(), **dict.fromkeys(BAND_PASS, x)
        ),
    ],
)
def test_the_functions_of_vision_differentiate_their_constants(function):
    assert gradcheck(function, torch.tensor(4.0, dtype=torch.float64, requires_grad=True))


@pytest.mark.parametrize("name", ptf.list_models())
def test_a_learnable_model_starts_as_the_named_one(noisy, photo, name):
    model, expected = Learnable(name), ptf.compare(noisy, photo, model=name)
    assert ptf.compare(noisy, photo, model=model).model == expected.model
    result = ptf.compare(noisy, photo, model=model.requires_grad_())
    assert result.distortion.requires_grad
    assert_close(
        [result.distortion, result.peak], [expected.distortion, expected.peak], rtol=1e-4, atol=0
    )


@pytest.mark.parametrize("learns", [False, True])
@pytest.mark.parametrize("make", [Learnable, lambda: ThresholdModel(QMF())])
def test_a_loss_owns_and_follows_its_models_parameters(noisy, photo, make, learns):
    model = make().requires_grad_(learns)
    loss = ptf.PerceptualLoss(model=model)
    assert set(loss.parameters()) == set(model.parameters())
    first = loss(noisy, photo)
    for name, parameter in model.named_parameters():
        if name.split(".")[-1] == "scale":
            parameter.data.mul_(2)  # This leaves no trace in the tensor's version.
    assert abs(loss(noisy, photo) / first - 1) > 0.2
    restored = ptf.PerceptualLoss(model=make())
    restored.load_state_dict(loss.state_dict())
    for each in (restored, pickle.loads(pickle.dumps(loss))):
        assert_close(each(noisy, photo), loss(noisy, photo), rtol=1e-4, atol=0)


def test_an_optimiser_recovers_a_masking_exponent(noisy, photo):
    teacher = ThresholdModel(QMF(), masking=ContrastMasking(exponent=0.3))
    exponent = nn.Parameter(torch.tensor(0.7))
    student = ThresholdModel(QMF(), masking=ContrastMasking(exponent=exponent))
    optimiser = torch.optim.LBFGS([exponent], line_search_fn="strong_wolfe")

    def cost():
        optimiser.zero_grad()
        value = 1e4 * (student(noisy, photo) / teacher(noisy, photo)).log().square().sum()
        value.backward()
        return value

    optimiser.step(cost)
    assert exponent.item() == pytest.approx(0.3, abs=0.01)


def test_a_frozen_copy_gets_the_fused_kernel_back(noisy, photo):
    model = Learnable().requires_grad_()
    with torch.no_grad():
        model.scale.mul_(1.5)
    expected = model(noisy, photo)
    with ptf.use_backend("numba"):  # This raises if the kernel cannot run.
        for frozen in (model.frozen(), model.requires_grad_(False)):
            assert_close(ptf.distortion(noisy, photo, model=frozen), expected, rtol=1e-4, atol=0)
            assert get_evaluator(frozen, ptf.Viewing()).kernel is not None
    assert get_evaluator(model.requires_grad_(), ptf.Viewing()).kernel is None


@pytest.mark.parametrize(
    "build",
    [
        lambda x: PTF3(scale=x),
        lambda x: ptf.models.Watson(masking_exponent=x),
        lambda x: ptf.models.HahnMathews(chroma=(x, 2.0)),
        lambda x: vision.YOZThresholds(summation=x),
        lambda x: BrightnessMasking(window=x),
        lambda x: ContrastMasking(exponent=2 * x),
    ],
)
def test_a_tensor_is_refused_where_it_cannot_learn(build):
    with pytest.raises(TypeError, match="learn"):
        build(nn.Parameter(torch.tensor(0.5)))


def test_a_changed_model_is_never_cited_as_a_released_one(noisy, photo):
    @dataclass(frozen=True, kw_only=True)
    class Mine(PTF3):
        scale: float = 2 * PTF3.scale

    learned = Learnable()
    learned.scale.mul_(2)
    assert ptf.compare(noisy, photo, model=Mine()).model.startswith("Mine")
    assert ptf.compare(noisy, photo, model=learned).model.startswith("learned#")


UNDER_DDP = """
import torch, ptorch_ptf as ptf
from torch import distributed
distributed.init_process_group("gloo")
torch.manual_seed(0)
reference = torch.rand(2, 3, 32, 32)
test, rank = reference + 0.05 * torch.randn_like(reference), distributed.get_rank()
for model in (ptf.nn.Learnable(), ptf.nn.ThresholdModel(ptf.transforms.QMF())):
    loss = ptf.PerceptualLoss(model=model.requires_grad_())
    expected = torch.autograd.grad(loss(test, reference), list(loss.parameters()))
    shared = torch.nn.parallel.DistributedDataParallel(loss)
    for step in range(2):  # A parameter without a gradient would fail the second step.
        shared.zero_grad()
        shared(test[rank], reference[rank]).backward()
    found = tuple(parameter.grad for parameter in loss.parameters())
    torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-5)
    print("agreed", flush=True)
distributed.destroy_process_group()
"""


@pytest.mark.slow
def test_two_ranks_get_the_gradient_of_the_whole_batch(torchrun, tmp_path):
    (script := tmp_path / "script.py").write_text(UNDER_DDP)
    assert torchrun(str(script)).count("agreed") == 4
