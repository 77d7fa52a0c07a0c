"""The fused kernels give the plain model's results, and fail safely."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close
from torch.utils.data import DataLoader

import ptorch_ptf as ptf
from metrics.speed.costs import launches
from ptorch_ptf import files
from ptorch_ptf._core.threads import share
from ptorch_ptf.engine import backends, operator
from ptorch_ptf.io.draw import to_pillow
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


@given(st.sampled_from([1, 3]), st.integers(1, 90), st.integers(1, 90), st.floats(1, 100))
@pytest.mark.versions
def test_it_may_start_from_given_responses(channels, height, width, ppd):
    agreement.check_given_responses("numba", (2, channels, height, width), ppd)


@given(st.sampled_from([1, 3]), st.integers(1, 40), st.integers(1, 140))
def test_two_images_of_bytes_scores_as_their_floats(channels, height, width):
    test, reference = torch.randint(256, (2, 2, channels, height, width), dtype=torch.uint8)
    with ptf.use_backend("plain"):
        expected = ptf.compare(test / 255, reference / 255)
    found = ptf.compare(test, reference)
    assert_close(
        (found.distortion, found.peak), (expected.distortion, expected.peak), rtol=1e-4, atol=0
    )
    assert not ptf.compare(test, test).peak.any()
    assert not ptf.compare(test / 255, test).peak.any()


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


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.slow
def test_a_worker_may_import_it_after_its_parent_has_used_torchs_threads():
    script = """
import os, signal, torch
torch.set_num_threads(2)
test, reference = torch.randint(256, (2, 3, 256, 300), dtype=torch.uint8)
torch.rand(2000, 2000).sum()
if not os.fork():
    signal.alarm(200)
    import ptorch_ptf as ptf
    os._exit(not ptf.distortion(test, reference) > 0)
raise SystemExit(os.wait()[1] != 0)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.slow
def test_a_stored_loop_is_not_used_once_a_file_that_it_calls_has_changed(tmp_path):
    package = tmp_path / "ptorch_ptf"
    (package / "_core").mkdir(parents=True)
    (package / "__init__.py").touch()
    shutil.copy(ROOT / "ptorch_ptf/_core/compiled.py", package / "_core")
    head = "from ptorch_ptf._core.compiled import compiled\n"
    (package / "middle.py").write_text(
        f"{head}from ptorch_ptf.inner import VALUE\n@compiled\ndef get(): return VALUE"
    )
    (package / "outer.py").write_text(
        f"{head}from ptorch_ptf import (\n middle,\n)\n@compiled\ndef run(): return middle.get()\n"
        "print(run(), sum(run.stats.cache_hits.values()))"
    )
    printed, env = [], os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for value in (1, 1, 22):
        (package / "inner.py").write_text(f"VALUE = {value}")
        command = [sys.executable, "-m", "ptorch_ptf.outer"]
        printed.append(subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split())
    assert printed == [["1", "0"], ["1", "1"], ["22", "0"]]


@pytest.mark.slow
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


@pytest.fixture
def unchecked(monkeypatch):
    """No kernel has been tried yet."""
    for name, empty in {"_verdicts": {}, "_failures": Counter(), "_warned": set()}.items():
        monkeypatch.setattr(backends, name, empty)
    return monkeypatch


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
def test_a_broken_kernel_warns_once_and_is_not_used(unchecked, photo, noisy, broken, cause):
    unchecked.setattr(cpu, "launch", broken)
    with ptf.use_backend("plain"):
        expected = results(noisy, photo)
    with pytest.warns(RuntimeWarning, match=cause) as warned:
        found = results(noisy, photo)
    assert len(warned) == 1
    assert_close(found, expected, rtol=0, atol=0)
    with ptf.use_backend("numba"), pytest.raises(ValueError, match=cause):
        results(noisy, photo)


@pytest.mark.parametrize(
    ("errors", "recovers"),
    [([torch.OutOfMemoryError] * 5, True), ([OSError] * 2, True), ([OSError] * 3, False)],
)
def test_a_passing_error_does_not_switch_the_kernel_off(unchecked, errors, recovers):
    def check(_):
        if waiting:
            raise waiting.pop()

    waiting, ask = list(errors), partial(backends.checked_kernel, torch.device("cpu"), 0, check)
    with pytest.warns(RuntimeWarning, match="tries the kernel again"):
        assert not any(ask() for _ in errors)
    assert (ask() is cpu.launch) == recovers


def test_a_first_call_in_a_graph_capture_puts_off_the_check(unchecked):
    pytest.importorskip("triton")
    checked, states = [], iter([True] * 4 + [False])
    unchecked.setattr(torch.cuda, "is_current_stream_capturing", lambda: next(states))
    ask = partial(backends.checked_kernel, torch.device("cuda", 0), 0, checked.append)
    with pytest.warns(RuntimeWarning, match="CUDA graph"):
        assert not any(ask() for _ in range(4))
    assert [ask()] == checked


def test_cuda_without_triton_is_warned_of(unchecked):
    def absent(_):
        raise ModuleNotFoundError("No module named 'triton'", name="triton")

    unchecked.setattr(backends, "import_module", absent)
    unchecked.setattr(torch.cuda, "is_current_stream_capturing", lambda: False)
    with pytest.warns(RuntimeWarning, match="needs Triton and a C compiler"):
        assert backends.checked_kernel(torch.device("cuda", 0), 0, print) is None


def test_the_plain_loss_takes_at_most_700_operators():
    with ptf.use_backend("plain"):
        assert launches(ptf.PerceptualLoss(), *torch.rand(2, 2, 3, 256, 256)) <= 700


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
    handle = ptf.PerceptualLoss()._evaluator.handle
    arguments = noisy[..., :20, :33].requires_grad_(), photo[..., :20, :33], handle, True, True
    checks = ("test_schema", "test_autograd_registration", "test_faketensor")
    outcome = torch.library.opcheck(torch.ops.ptorch_ptf.scores, arguments, test_utils=checks)
    assert set(outcome.values()) == {"SUCCESS"}


def test_the_scorer_and_the_encoder_use_the_kernel(run, photo, monkeypatch):
    ptf.distortion(photo, photo)
    monkeypatch.setattr(ptf.models.PTF3, "band_errors", unbuildable)
    Path("photo.jpg").write_bytes(ptf.encode(photo))
    assert run("score", "photo.jpg", "photo.jpg", "--map", "map.png").exit_code == 0


def test_a_map_and_a_report_cost_no_second_decoding_or_scoring(run, photo, noisy, monkeypatch):
    def counted(name, function):
        return lambda *given, **named: calls.update([name]) or function(*given, **named)

    calls = Counter()
    for name, image in {"a.png": photo, "b.png": noisy}.items():
        to_pillow(image[0]).save(name)
    ptf.distortion(photo, photo)
    monkeypatch.setattr(operator, "fused", counted("scored", operator.fused))
    monkeypatch.setattr(files, "interpret", counted("decoded", files.interpret))
    assert run("score", "a.png", "b.png", "--map", "map.png", "--report", "r.html").exit_code == 0
    assert calls == {"decoded": 2, "scored": 1}
    assert Path("r.html").read_text().count("<img") == 3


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


def test_a_subclass_keeps_its_surrogate_until_it_changes_a_value():
    class Same(ptf.models.PTF2):
        name = "same"

    assert [each.surrogate("loss") for each in (Same(), Same(floor=0.1))] == ["ptf-2-loss", None]


def test_a_kernel_of_other_equations_is_refused(photo, noisy):
    class Misnamed(ptf.models.Watson):
        kernel = "ptf-3"

    with pytest.raises(ValueError, match="Set kernel = None"):
        ptf.distortion(noisy, photo, model=Misnamed())
