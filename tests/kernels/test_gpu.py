"""The GPU kernels, as far as they can be tested without a GPU."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
import torch
from hypothesis import given

import ptorch_ptf as ptf
from metrics.speed.costs import launches
from tests.support import agreement
from tests.support.places import ROOT

pytest.importorskip("triton")
from triton.runtime.jit import MockTensor

from metrics.speed import gpu_build
from ptorch_ptf.kernels.gpu import launch


@pytest.mark.gpu
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@given(case=agreement.cases(side=300, ppd=300))
def test_they_agree_with_the_plain_model_on_a_gpu(case):
    agreement.check("triton", **case, device="cuda")


@pytest.mark.gpu
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@given(clips=agreement.clip_cases(side=300, ppd=300), planes=agreement.planar_cases(side=300))
def test_they_agree_for_video_on_a_gpu(clips, planes):
    agreement.check_clips("triton", **clips, device="cuda")
    agreement.check_planes("triton", **planes, device="cuda")


@pytest.mark.slow
def test_their_ptx_agrees_and_has_no_race_and_compiling_is_announced(tmp_path):
    command, env = (
        [sys.executable, "-m", "tests.kernels.on_ptx"],
        {"TRITON_CACHE_DIR": str(tmp_path)},
    )
    done = subprocess.run(command, env=os.environ | env, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("is compiling its GPU kernels") == 1


@pytest.mark.parametrize(("capability", "eotfs"), [(80, range(6)), (90, [0])])
@pytest.mark.slow
def test_they_build_without_spills_or_atomic_sums(capability, eotfs):
    steps = (step for eotf in eotfs for step in gpu_build.launches((1, 3, 64, 64), eotf=eotf))
    builds = {(s.kernel, "eotf" in s.kernel.arg_names and s.numbers[-1]): s for s in steps}
    for step in builds.values():
        build = gpu_build.build(step, capability)
        assert (build.spilled_bytes, build.has_atomics) == (0, False)


@pytest.mark.parametrize(("levels", "most"), [(5, 20), (9, 28)])
def test_a_step_has_few_launches_at_any_size(photo, noisy, levels, most):
    around = launches(ptf.PerceptualLoss(), noisy, photo) - 1  # All but our own operator.
    assert around + len(gpu_build.launches((2, 3, 2160, 3840), levels=levels)) <= most


def test_rocm_is_not_told_that_the_buffers_are_below_2_gib():
    from triton.backends.amd.compiler import HIPBackend

    step, given = gpu_build.launches((1, 3, 64, 64))[0], []
    launch.built(step._replace(kernel=SimpleNamespace(warmup=lambda *x, grid: given.extend(x))))
    pointers = map(MockTensor.wrap_dtype, given[: len(step.tensors)])
    assert [HIPBackend.is_within_2gb(each) for each in pointers] == [False] * len(step.tensors)
