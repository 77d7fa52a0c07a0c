"""The CPU's resampling kernel against torch's `interpolate` and `grid_sample`."""

import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from torch.testing import assert_close

import ptorch_ptf as ptf
from ptorch_ptf.engine.resampling import resampler_for
from ptorch_ptf.vision.resampling import PLAIN

sizes = st.tuples(st.integers(1, 40), st.integers(1, 40))


@pytest.fixture(scope="module")
def fused():
    with ptf.use_backend("numba"):
        found = resampler_for(torch.zeros(1))
    assert found is not PLAIN
    return found


@given(size=sizes, wanted=sizes)
@example(size=(5, 5), wanted=(2, 1))
def test_it_resizes_as_torch_does(fused, size, wanted):
    planes = torch.rand(2, 3, *size)
    assert_close(fused.resized(planes, wanted), PLAIN.resized(planes, wanted))


@given(size=sizes, grid=sizes, reach=st.sampled_from([0, 0.1, 3]))
def test_it_follows_a_flow_as_torch_does_to_the_second_derivative(fused, size, grid, reach):
    flow, planes = reach * torch.randn(2, 2, *grid), torch.rand(2, 2, 3, *size).requires_grad_()

    def results(resampler):
        change = resampler.change_along(flow, *planes)
        total = change.square().sum()
        (first,) = torch.autograd.grad(total, planes, retain_graph=True)
        (differentiable,) = torch.autograd.grad(total, planes, create_graph=True)
        return change, first, *torch.autograd.grad(differentiable.square().sum(), planes)

    for ours, expected in zip(results(fused), results(PLAIN), strict=True):
        assert (ours - expected).norm() <= 1e-4 * expected.norm() + 1e-5


@pytest.mark.parametrize("value", [float("nan"), float("inf"), -1e30])
def test_a_flow_that_leads_nowhere_gives_no_change(fused, value):
    assert not fused.change_along(torch.full((1, 2, 2, 2), value), *torch.rand(2, 1, 1, 5, 7)).any()


def test_the_plain_back_end_and_float64_take_torchs_operators():
    assert resampler_for(torch.zeros(1, dtype=torch.float64)) is PLAIN
    with ptf.use_backend("plain"):
        assert resampler_for(torch.zeros(1)) is PLAIN
