"""Every model behaves as users of PyTorch expect of a function."""

import onnxruntime
import pytest
import torch
from torch import func
from torch.autograd import forward_ad
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode
from torchmetrics import MetricCollection

import ptorch_ptf as ptf
from metrics.speed.costs import launches
from ptorch_ptf.engine import evaluator
from ptorch_ptf.torchmetrics import PerceptualDistortion

# torch warns about its own deprecated parts, and a trace about being valid for one size only.
pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore::torch.jit.TracerWarning"
)


@pytest.fixture
def pair(photo, noisy):
    return [torch.cat([x[..., :21, :30], x[..., 60:81, 50:80]]) for x in (noisy, photo)]


def assert_near(found, expected):
    assert (found - expected).norm() <= 1e-3 * expected.norm()


def gradient(loss, test, reference):
    test = test.detach().requires_grad_()
    return torch.autograd.grad(loss(test, reference), test)[0]


def test_function_transforms(model, pair):
    def loss(test, reference):  # The first call builds the tables, inside a transform.
        return ptf.distortion(test, reference, model=model, viewing=ptf.Viewing(ppd=33)).sum()

    found, expected = func.vmap(func.grad(loss))(*pair), gradient(loss, *pair)
    assert_near(found, expected)
    slope = func.jvp(lambda test: loss(test, pair[1]), (pair[0],), (expected,))[1]
    assert_near(slope, expected.square().sum())


def test_forward_mode_and_the_gradient_of_tiles(pair, monkeypatch):
    loss = ptf.PerceptualLoss(viewing=ptf.Viewing(ppd=4))
    expected = gradient(loss, *pair)
    with forward_ad.dual_level():
        value = loss(forward_ad.make_dual(pair[0], expected), pair[1])
        assert_near(forward_ad.unpack_dual(value).tangent, expected.square().sum())
    monkeypatch.setattr(evaluator, "TILE", 1)
    wide = [image.repeat(1, 1, 1, 5) for image in pair]
    assert_near(func.grad(loss)(*wide), gradient(loss, *wide))


def test_a_trace_holds_for_other_images_and_needs_no_operator_of_ours(model, pair):
    loss = ptf.PerceptualLoss(model=model)
    traced = torch.jit.trace(loss, pair, check_trace=model == "ptf-4")
    assert "ptorch_ptf::" not in str(traced.inlined_graph)
    assert_near(traced(*pair[::-1]), loss(*pair[::-1]))


class Scores(torch.nn.Module):
    def __init__(self, model):
        super().__init__()
        self.model = model

    def forward(self, test, reference):
        result = ptf.compare(test, reference, model=self.model, viewing=ptf.Viewing(ppd=5))
        return result.distortion, result.peak


def test_an_exported_loss_needs_no_operator_of_ours(pair):
    loss = ptf.PerceptualLoss(viewing=ptf.Viewing(ppd=4))
    program = torch.export.export(loss, tuple(pair))
    assert "ptorch_ptf" not in str(program.graph)
    assert_near(program.module()(*pair[::-1]), loss(*pair[::-1]))


@pytest.mark.parametrize("model", ["ptf-4", "watson"])
@pytest.mark.slow
def test_onnx_runtime_gives_the_same_scores(model, pair, tmp_path):
    metric, path = Scores(model).eval(), tmp_path / "metric.onnx"
    torch.onnx.export(metric, tuple(pair), path, input_names=["test", "reference"], verbose=False)
    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    found = session.run(None, {"test": pair[1].numpy(), "reference": pair[0].numpy()})
    assert_close(list(map(torch.tensor, found)), list(metric(*pair[::-1])), rtol=1e-4, atol=0)


class Shortened(TorchDispatchMode):
    """Rounds float32 products as hardware with a lower matmul precision does, on any machine."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if func.__name__.split(".")[0] in ("mm", "bmm", "mv", "addmm", "convolution"):
            is_single = [torch.is_tensor(x) and x.dtype == torch.float32 for x in args]
            args = [x.bfloat16().float() if s else x for x, s in zip(args, is_single, strict=True)]
        return func(*args, **(kwargs or {}))


@pytest.fixture
def shorten():
    settings = [torch.backends.mkldnn.matmul, torch.backends.mkldnn.conv]
    before = [each.fp32_precision for each in settings]

    def start():
        for each in settings:
            each.fp32_precision = "bf16"
        return Shortened()

    yield start
    for each, precision in zip(settings, before, strict=True):
        each.fp32_precision = precision


@pytest.mark.parametrize(
    "model",
    [*ptf.list_models()[1:], ptf.models.HahnMathews(transform=ptf.transforms.Wavelet("db2"))],
    ids=str,
)
def test_a_lower_matmul_precision_changes_nothing(model, pair, shorten):
    def peak(test, reference):
        return ptf.compare(test, reference, model=model).peak.sum()

    expected = gradient(peak, *pair)
    with shorten():
        assert_near(gradient(peak, *pair), expected)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "dctune"}, {"method": "tran"}, {"codec": "adaptive"}, {"codec": "spiht"}],
    ids=str,
)
@pytest.mark.parametrize("channels", [1, 3])
def test_global_settings_do_not_change_a_file(photo, shorten, options, channels):
    image = photo[0, :channels, 30:78, 30:94]
    data = ptf.encode(image, target=2, **options)
    pixels = ptf.decode(data)
    torch.set_default_dtype(torch.float64)
    try:
        with shorten():
            assert len(ptf.encode(image, target=2, **options)) == pytest.approx(len(data), rel=0.05)
            assert_close(ptf.decode(data), pixels, rtol=0, atol=1.01 / 255)
    finally:
        torch.set_default_dtype(torch.float32)


def test_a_tensor_subclass_costs_no_more_than_a_tensor(model, pair):
    class Labelled(torch.Tensor):
        pass

    loss, labelled = ptf.PerceptualLoss(model=model), [x.as_subclass(Labelled) for x in pair]
    assert_close(loss(*labelled).as_subclass(torch.Tensor), loss(*pair))
    assert launches(loss, *labelled) <= launches(loss, *pair)


def test_torchmetrics_takes_its_own_names_and_keeps_its_precision(pair):
    metric = PerceptualDistortion()
    torch.nn.Sequential(metric).to(torch.bfloat16)
    for _ in range(150):
        metric.update(preds=pair[0], target=pair[1])
    metric.update(test=pair[0], reference=pair[1])
    assert_near(metric.compute(), ptf.distortion(*pair).mean())
    with pytest.raises(TypeError, match="once each"):
        metric.update(*pair, preds=pair[0])


def test_torchmetrics_returns_each_images_score_or_any_reduction(pair):
    each = ptf.distortion(*pair)
    seen = torch.cat([torch.zeros(2), each, each[:1]])
    rms = seen.square().mean().sqrt()
    expected = {"mean": seen.mean(), "none": seen, "rms": rms, "sum": seen.sum()}
    metrics = MetricCollection({name: PerceptualDistortion(reduction=name) for name in expected})
    metrics.update(pair[1], pair[1])  # After this batch, all their sums are equal.
    assert_close(metrics(*pair)["none"], each)
    metrics.update(pair[0][:1], pair[1][:1])
    assert_close(metrics.compute(), expected)
    with pytest.raises(ValueError, match="Did you mean 'rms'"):
        PerceptualDistortion(reduction="rmse")


def test_a_collection_keeps_two_viewings_apart(pair):
    viewings = {"near": ptf.Viewing(ppd=20), "far": ptf.Viewing(ppd=80)}
    both = MetricCollection({k: PerceptualDistortion(viewing=v) for k, v in viewings.items()})
    both.update(pair[1], pair[1])
    both.update(preds=pair[0], target=pair[1])
    expected = {k: ptf.distortion(*pair, viewing=v).mean() / 2 for k, v in viewings.items()}
    assert_close(both.compute(), expected)
