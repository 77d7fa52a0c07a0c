"""Checks of the GPU kernels' compiled code. They need a process of their own."""

import logging
from pathlib import Path

import pytest
import torch
import triton
import triton.language as tl
from hypothesis import given, settings

import ptorch_ptf as ptf
from metrics.speed.stand_in import take_the_gpus_place
from tests.support import agreement, ptx

built = {}


def keep(*, metadata, metadata_group, **_):
    (path,) = (path for name, path in metadata_group.items() if name.endswith(".ptx"))
    built[metadata["hash"]] = Path(path).read_text()


@triton.jit
def shift(values, step):
    at = tl.program_id(0) * 128 + tl.arange(0, 128)
    tl.store(values + at, tl.load(values + (at + step) % 256) + 1)


def the_checker_finds_faults():
    values = torch.zeros(256)
    shift[(2,)](values, 256)
    assert (values == 1).all()
    with pytest.raises(ptx.Fault, match="race"):
        shift[(2,)](values, 3)
    with pytest.raises(ptx.Fault, match="outside"):
        shift[(2,)](values[:252], 256)


def a_slice_needs_no_further_build():
    count, (test, reference) = len(built), torch.rand(2, 2, 3, 5, 7)
    assert test[1:].data_ptr() % 16
    ptf.PerceptualLoss()(test[1:].requires_grad_(), reference[1:]).backward()
    assert len(built) == count


@settings(derandomize=True, deadline=None, max_examples=3, database=None)
@given(agreement.cases(side=40, ppd=12))
def random_cases_agree(case):
    agreement.check("triton", **case | {"space": "srgb"})


if __name__ == "__main__":
    logging.basicConfig()
    triton.knobs.compilation.listener = keep
    take_the_gpus_place(lambda kernel, *launch: ptx.run(built[kernel.hash], kernel, *launch))
    the_checker_finds_faults()
    agreement.check("triton", (2, 3, 67, 63), ppd=4)  # Its cells fill more than one block.
    a_slice_needs_no_further_build()
    agreement.check("triton", (1, 3, 1, 1), ppd=1, space="rec2020-pq", error=0.4)
    agreement.check("triton", (2, 1, 7, 10), ppd=8, space="rec2020-hlg", error=0.4, as_loss=True)
    agreement.check_given_responses("triton", (2, 1, 9, 14), ppd=4)
    agreement.check_clips("triton", (1, 2, 3, 9, 14), ppd=4)
    agreement.check_planes("triton", (9, 15), [(1, (2, 2), (0.5, 0)), (2, (1, 2), (0, 0.5))], ppd=4)
    random_cases_agree()
