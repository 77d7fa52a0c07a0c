"""No speed-up changes a result, and the costs that can be counted stay low."""

import os
import subprocess
import sys

import pytest
import torch
from pytorch_msssim import ms_ssim
from torch._dynamo.testing import CompileCounterWithBackend
from torch.testing import assert_close

import ptorch_ptf as ptf
from metrics.speed.costs import kept_for_backward, launches, peak_memory
from ptorch_ptf import models
from tests.support import plain


@pytest.mark.parametrize(
    ("height", "width", "viewing"),
    [
        (256, 256, ptf.Viewing()),
        (203, 141, ptf.Viewing(ppd=15, peak_luminance=40)),
        (130, 301, ptf.Viewing(ppd=120, peak_luminance=900)),
        (5, 2, ptf.Viewing()),
    ],
)
def test_float32_agrees_with_plain_float64(astronaut, height, width, viewing):
    reference = astronaut[:, :height, 100 : 100 + width]
    test = 0.7 * reference + 0.3 * reference.roll(1, 2) + 0.01 * torch.randn_like(reference)
    arrays = test.double().numpy(), reference.double().numpy()
    ours = ptf.compare(test, reference, model="ptf-1", viewing=viewing)
    expected = plain.ptf_1(*arrays, models.PTF1(), viewing)
    assert (ours.distortion.item(), ours.peak.item()) == pytest.approx(expected, rel=1e-4)

    base = models.Watson().tables(viewing)["base"].view(3, 8, 8).numpy()
    ours = ptf.distortion(test, reference, model="watson", viewing=viewing)
    assert ours.item() == pytest.approx(plain.watson(*arrays, base, viewing), rel=1e-4)


@pytest.mark.parametrize("shape", [(1, 3, 5, 6), (2, 1, 9, 3)])
@pytest.mark.parametrize(
    "model", ["ptf-3", "ptf-1", models.Watson(beta=3.0), models.HontschKaram()], ids=str
)
def test_both_scores_have_first_and_second_derivatives(shape, model):
    test, reference = torch.rand(2, *shape, dtype=torch.float64)

    def scores(x):
        result = ptf.compare(x, reference, model=model, viewing=ptf.Viewing(ppd=8))
        return result.distortion, result.peak

    assert torch.autograd.gradcheck(scores, test.requires_grad_())
    assert torch.autograd.gradgradcheck(scores, test, fast_mode=True)


def test_backward_can_run_twice(model, photo, noisy):
    value = ptf.PerceptualLoss(model=model)(noisy.requires_grad_(), photo)
    first, second = (torch.autograd.grad(value, noisy, retain_graph=True) for _ in range(2))
    assert_close(first, second, rtol=0, atol=0)


def test_inputs_are_never_overwritten(model, photo, noisy):
    for channels in (1, 3):
        pair = [image[:, :channels].clone() for image in (noisy, photo)]
        ptf.compare(*pair, model=model)
        assert_close(pair, [noisy[:, :channels], photo[:, :channels]], rtol=0, atol=0)


def test_the_default_keeps_far_less_for_the_backward_pass_than_ms_ssim():
    test, reference = torch.rand(2, 2, 3, 256, 256)
    ours, theirs = (
        kept_for_backward(loss, test, reference) for loss in (ptf.PerceptualLoss(), ms_ssim)
    )
    assert ours < theirs / 5


def test_the_counters_count():
    def loss(test, reference):
        return (test - reference).square().sum()

    test, reference = torch.rand(2, 1000)
    assert kept_for_backward(loss, test, reference) == 1
    assert launches(lambda test, reference: test.sum(), test, reference) in range(2, 6)
    assert peak_memory(lambda: ((test + 1) * 2 + 3).view(10, 100).add_(1)) == 2 * test.nbytes


# torch's compiler stack warns about its own use of deprecated parts of torch.
compiling = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.mark.slow
@compiling
def test_every_model_compiles_to_one_graph(model, photo, noisy):
    torch.compiler.reset()
    loss = ptf.PerceptualLoss(model=model)
    test, reference = noisy[..., :37, :50].requires_grad_(), photo[..., :37, :50]
    values = [
        f(test, reference) for f in (loss, torch.compile(loss, fullgraph=True, backend="eager"))
    ]
    assert_close(*values)
    assert_close(*(torch.autograd.grad(value, test) for value in values), rtol=1e-3, atol=1e-5)


@compiling
@pytest.mark.parametrize("model", ["ptf-3", "watson"])
def test_compiling_for_validation_needs_no_gradient(model, photo, noisy):
    torch.compiler.reset()
    loss = ptf.PerceptualLoss(model=model)
    with torch.no_grad():
        compiled = torch.compile(loss, fullgraph=True, backend="eager")
        assert_close(compiled(noisy, photo), loss(noisy, photo))


@compiling
def test_one_compiled_graph_serves_all_sizes(model, astronaut):
    torch.compiler.reset()
    loss, counter = ptf.PerceptualLoss(model=model), CompileCounterWithBackend("aot_eager")
    compiled = torch.compile(loss, fullgraph=True, dynamic=True, backend=counter)
    for height, width in [(100, 141), (128, 128), (17, 200), (250, 9)]:
        reference = astronaut[None, :, :height, :width].repeat(2, 1, 1, 1)
        test = (torch.rand(2, 1, 1, 1) * reference).requires_grad_()
        values = [compiled(test, reference), loss(test, reference)]
        assert_close(*values)
        assert_close(*(torch.autograd.grad(3 * value, test) for value in values))
    assert counter.frame_count == 1


def test_help_loads_no_torch_and_the_library_loads_no_extra():
    script = """
import sys
import ptorch_ptf as ptf
from ptorch_ptf.cli import main

for words in ([], ["score"], ["thresholds"], ["compress"], ["decompress"], ["trial"], ["fit"]):
    main([*words, "--help"], standalone_mode=False)
assert not {"torch", "numpy", "PIL", "rich"} & set(sys.modules)
for name in set(ptf.__all__) - {"encode", "decode", "fit", "score_files"}:
    getattr(ptf, name)
assert not {"numba", "scipy"} & set(sys.modules)
ptf.encode, ptf.decode, ptf.fit, ptf.score_files
extras = {"pywt", "pytorch_wavelets", "torchmetrics", "pillow_jxl", "compressai", "torchvision"}
assert not (extras | {"metrics", "training"}) & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_a_second_process_finds_the_compiled_graph_on_disk(tmp_path):
    script = """
import torch, ptorch_ptf as ptf
from torch._dynamo.utils import counters
test, reference = torch.rand(2, 1, 3, 32, 32)
torch.compile(ptf.PerceptualLoss(reduction="none"), fullgraph=True)(test, reference)
print(counters["inductor"]["fxgraph_cache_hit"])
"""
    env = os.environ | {"TORCHINDUCTOR_CACHE_DIR": str(tmp_path)}
    hits = [subprocess.check_output([sys.executable, "-c", script], env=env) for _ in range(2)]
    assert list(map(int, hits)) == [0, 1]
