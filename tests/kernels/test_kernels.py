"""The fused kernels give the plain model's results, and fail safely."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import pytest
import torch
from hypothesis import given, settings
from torch.testing import assert_close
from torch.utils.data import DataLoader

import ptorch_ptf as ptf
from metrics.speed.costs import launches
from ptorch_ptf._core.threads import share
from ptorch_ptf.kernels import backends
from ptorch_ptf.kernels.cpu import launch as cpu
from tests.support import agreement
from tests.support.places import ROOT


@pytest.fixture
def set_threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


def results(test, reference):
    leaf = test.clone().requires_grad_()
    (gradient,) = torch.autograd.grad(ptf.PerceptualLoss(reduction="sum")(leaf, reference), leaf)
    comparison = ptf.compare(test, reference)
    return comparison.distortion, comparison.peak, gradient


@settings(max_examples=120)
@given(case=agreement.cases(side=150, ppd=300))
def test_the_cpu_kernel_agrees_with_the_plain_model(case):
    agreement.check("numba", **case)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@given(case=agreement.cases(side=300, ppd=300))
def test_the_gpu_kernel_agrees_with_the_plain_model(case):
    agreement.check("triton", **case, device="cuda")


def test_the_gpu_kernel_agrees_in_tritons_interpreter():
    pytest.importorskip("triton")
    command, env = [sys.executable, "-m", agreement.__name__], {"TRITON_INTERPRET": "1"}
    done = subprocess.run(command, env=os.environ | env, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("capability", "eotfs"), [(80, range(5)), (90, [0])])
def test_the_gpu_kernels_build_without_spills_or_atomic_sums(capability, eotfs):
    pytest.importorskip("triton")
    from metrics.speed import gpu_build

    steps = (step for eotf in eotfs for step in gpu_build.launches((1, 3, 64, 64), eotf=eotf))
    for step in {(s.kernel.__name__, s.arguments.get("eotf")): s for s in steps}.values():
        build = gpu_build.build(step, capability)
        assert (build.spilled_bytes, build.has_atomics) == (0, False)


@pytest.mark.parametrize("levels", [5, 9])
def test_a_gpu_step_has_at_most_30_launches_at_any_size(photo, noisy, levels):
    pytest.importorskip("triton")
    from metrics.speed import gpu_build

    around = launches(ptf.PerceptualLoss(), noisy, photo) - 1  # All but our own operator.
    assert around + len(gpu_build.launches((2, 3, 2160, 3840), levels=levels)) <= 30


@pytest.mark.parametrize("shape", [(1, 3, 401, 333), (5, 3, 130, 190)])
def test_no_digit_depends_on_the_threads(shape, set_threads):
    test, reference = torch.rand(2, *shape)
    found = []
    for threads in (1, 2, 3):
        set_threads(threads)
        found.append(results(test, reference))
    assert_close(found[1:], found[:1] * 2, rtol=0, atol=0)


def test_several_threads_may_call_it_at_once(set_threads):
    set_threads(2)
    pairs = torch.rand(8, 2, 1, 3, 256, 300)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda pair: results(*pair), pairs))
    assert_close(together, [results(*pair) for pair in pairs], rtol=0, atol=0)


def test_an_error_in_a_thread_reaches_the_caller(set_threads):
    set_threads(2)
    with pytest.raises(ZeroDivisionError):
        share(lambda index, _: 1 / (index - 3), 8, 2)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*(fork|DataLoader will create)")
@pytest.mark.parametrize("threads", [1, 2])
def test_forked_workers_may_call_it_after_their_parent(set_threads, threads):
    set_threads(2)
    pairs = torch.randint(256, (2, 2, 1, 3, 256, 300), dtype=torch.uint8)
    expected = [ptf.distortion(*pair) for pair in pairs]
    loader = DataLoader(
        list(pairs),
        batch_size=None,
        collate_fn=lambda pair: ptf.distortion(*pair),
        num_workers=1,
        worker_init_fn=lambda _: torch.set_num_threads(threads),
        multiprocessing_context="fork",
        timeout=60,
    )
    assert_close(list(loader), expected, rtol=0, atol=0)


def test_it_compiles_and_says_so_where_no_cache_can_be_written(tmp_path):
    script = """
import tempfile, torch, ptorch_ptf as ptf
def refuse(*_, **__):
    raise PermissionError
tempfile.TemporaryFile = refuse  # This is how numba finds out whether it can write to a folder.
ptf.use_backend("numba")
print(ptf.distortion(*torch.rand(2, 3, 8, 8)).item())
"""
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_OPT": "0"}
    done = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert done.stderr.count("is compiling its CPU kernel") == 1
    assert float(done.stdout) > 0
    assert not list(Path(tmp_path).rglob("*.nbc"))


def wrong_value(*arguments, launch=cpu.launch):
    outputs = launch(*arguments)
    return outputs._replace(distortion=1.001 * outputs.distortion)


def wrong_gradient(*arguments, launch=cpu.launch):
    outputs = launch(*arguments)
    return outputs._replace(gradient=outputs.gradient.flip(0))


def unbuildable(*_):
    raise RuntimeError("no compiler")


@pytest.mark.parametrize(
    ("broken", "cause"),
    [
        (wrong_value, "distortion differs"),
        (wrong_gradient, "gradient differs"),
        (unbuildable, "no compiler"),
    ],
)
def test_a_broken_kernel_warns_once_and_is_not_used(monkeypatch, photo, noisy, broken, cause):
    monkeypatch.setattr(cpu, "launch", broken)
    monkeypatch.setattr(backends, "_verdicts", {})
    monkeypatch.setattr(backends, "_warned", set())
    with ptf.use_backend("plain"):
        expected = results(noisy, photo)
    with pytest.warns(RuntimeWarning, match=cause) as warned:
        found = results(noisy, photo)
    assert len(warned) == 1
    assert_close(found, expected, rtol=0, atol=0)
    with ptf.use_backend("numba"), pytest.raises(ValueError, match=cause):
        results(noisy, photo)


def test_a_wrong_choice_is_refused_and_a_choice_ends_with_its_block(photo, noisy):
    with pytest.raises(ValueError, match="Did you mean 'numba'"):
        ptf.use_backend("numbaa")
    with ptf.use_backend("triton"), pytest.raises(ValueError, match="cannot be used on cpu"):
        ptf.distortion(noisy, photo)
    assert launches(ptf.PerceptualLoss(), noisy, photo) < 10


def test_the_second_derivative_is_the_plain_models(photo, noisy):
    def curvature():
        leaf = noisy.clone().requires_grad_()
        (gradient,) = torch.autograd.grad(ptf.distortion(leaf, photo), leaf, create_graph=True)
        return torch.autograd.grad(gradient.square().sum(), leaf)[0]

    with ptf.use_backend("plain"):
        expected = curvature()
    assert expected.any()
    assert_close(curvature(), expected)


def test_the_operator_is_registered_correctly(photo, noisy):
    handle = ptf.PerceptualLoss()._observer.handle
    arguments = noisy[..., :20, :33].requires_grad_(), photo[..., :20, :33], handle, True, True, ""
    checks = ("test_schema", "test_autograd_registration", "test_faketensor")
    outcome = torch.library.opcheck(torch.ops.ptorch_ptf.readings, arguments, test_utils=checks)
    assert set(outcome.values()) == {"SUCCESS"}


def test_the_scorer_and_the_encoder_use_the_kernel(run, photo, monkeypatch):
    ptf.distortion(photo, photo)
    monkeypatch.setattr(ptf.models.PTF3, "band_errors", unbuildable)
    Path("photo.jpg").write_bytes(ptf.encode(photo))
    assert run("score", "photo.jpg", "photo.jpg", "--map", "map.png").exit_code == 0


@dataclass(frozen=True, kw_only=True, repr=False)
class Renamed(ptf.models.PTF3):
    name = "renamed"


@dataclass(frozen=True, kw_only=True, repr=False)
class Refitted(Renamed):
    scale: float = 50.0


class Doubled(Renamed):
    def pool(self, means):
        return 2 * super().pool(means)


def test_a_subclass_keeps_the_kernel_until_it_changes_an_equation(photo, noisy):
    for model in (Renamed(), Refitted()):
        assert launches(ptf.PerceptualLoss(model=model), noisy, photo) < 10
    doubled, same = (ptf.distortion(noisy, photo, model=m) for m in (Doubled(), Renamed()))
    assert_close(doubled, 2 * same, rtol=1e-4, atol=0)


def test_a_subclass_keeps_its_steering_until_it_changes_a_value():
    class Same(ptf.models.PTF2):
        name = "same"

    assert [each.steering("loss") for each in (Same(), Same(floor=0.1))] == ["ptf-2-loss", None]


def test_a_kernel_of_other_equations_is_refused(photo, noisy):
    class Misnamed(ptf.models.Watson):
        kernel = "ptf-3"

    with pytest.raises(ValueError, match="Set kernel = None"):
        ptf.distortion(noisy, photo, model=Misnamed())
