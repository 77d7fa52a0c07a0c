"""Peterson's and Tran's models against Tran's thesis."""

import math

import pytest
import torch
from torch.testing import assert_close

import ptorch_ptf as ptf
from metrics.papers import printed, tran
from ptorch_ptf import models
from ptorch_ptf.models.tran import overlap_areas
from ptorch_ptf.vision import YOZThresholds
from ptorch_ptf.vision.edges import over_under_edges, variance_ratio_edges


@pytest.mark.parametrize("band", printed.OVERLAPS)
def test_overlap_matrices(band):
    assert tran.overlap(band).largest_difference < 1e-5


def test_table_7_2_follows_from_table_7_1_which_is_an_edge():
    assert tran.table_7_2().largest_difference == 0
    assert tran.edge_verdicts() == {"variance ratio": True, "over-under": True}


def test_table_4_2_is_near_and_the_minimum_over_distances_helps():
    alone, distances, _ = (
        tran.table_4_2(each).decibels.square().mean().sqrt() for each in tran.MINIMA.values()
    )
    assert distances < alone < 3.5


def test_petersons_lowest_thresholds_by_hand():
    luma, blue, red = YOZThresholds().amplitudes(torch.tensor([3.1, 0.5]), torch.zeros(2))
    assert luma[0].item() == pytest.approx(255 * 0.25 * 0.0219 * 41.19 / 66.9)
    assert blue[1].item() == pytest.approx(255 * 0.25 * 0.0647 * 29.65 / 67.9)
    assert red[1].item() == pytest.approx(255 * 0.25 * 0.0080 * 41.19 / 17.1)


def test_petersons_minimum_over_distances_is_the_searched_one():
    ppds = 20 * 4 ** torch.linspace(0, 1, 200)
    searched = torch.stack([YOZThresholds().dct(ppd, ppd) for ppd in ppds.tolist()]).amin(0)
    assert_close(YOZThresholds(farthest=4).dct(20, 20)[0], searched[0], rtol=1e-3, atol=0)


def test_petersons_matrices_are_twice_the_thresholds():
    limits = ptf.thresholds(torch.zeros(3, 8, 8), model="peterson").groups[0].view(3, 8, 8)
    full, halved = (models.Peterson().quantization_matrices(subsampling=(n, n)) for n in (1, 2))
    assert torch.equal(full, (2 * limits).round().byte())
    assert torch.equal(halved[0], full[0])
    dim = ptf.Viewing(peak_luminance=20)
    limits = ptf.thresholds(torch.zeros(3, 8, 8), model="peterson", viewing=dim).groups[0]
    expected = (2 * limits.view(3, 8, 8)).round().byte()
    assert torch.equal(models.Peterson().quantization_matrices(viewing=dim), expected)
    distant = models.Peterson().quantization_matrices(viewing=ptf.Viewing(ppd=20))
    assert torch.equal(halved[1:], distant[1:])


@pytest.mark.parametrize("curve", ["linear", "cubic"])
def test_trans_elevation_against_the_thesis_loop(curve):
    model = models.Tran(curve=curve, edges="none")
    block = 0.5 + 0.25 * torch.randn(1, 1, 8, 8, dtype=torch.float64)
    limits = ptf.thresholds(block, model=model)
    base = ptf.thresholds(block, model="peterson").groups[0].view(8, 8)
    relative = limits.coefficients.groups[0].view(8, 8) / base
    relative[0, 0] = 0
    expected, dominant = torch.full_like(base, math.inf), torch.zeros_like(base)
    for area in overlap_areas():
        along = min(max(((relative * area).norm().item() - 2) / 22, 0), 1)
        factor = 1 + 3 * (3 * along**2 - 2 * along**3 if curve == "cubic" else along)
        expected[area > 5e-7] = expected[area > 5e-7].clamp_max(factor)
        dominant[area > 0.8] = factor
    expected = torch.where(dominant > 0, dominant, expected)
    expected[:2, :3] = expected[2, :2] = 1
    assert expected.max() > 1.5
    assert_close(limits.groups[0].view(8, 8) / base, expected)


@pytest.mark.parametrize("method", ["variance-ratio", "over-under"])
def test_edge_blocks_keep_their_base_thresholds(method):
    block = torch.tensor(list(map(float, printed.EDGE_BLOCK.split()))).view(1, 8, 8) / 255
    base, kept, raised = (
        ptf.thresholds(block, model=model).groups[0]
        for model in ("peterson", models.Tran(edges=method), models.Tran(edges="none"))
    )
    assert torch.equal(kept, base)
    assert (raised / base).max() > 2


@pytest.mark.parametrize("classify", [variance_ratio_edges, over_under_edges])
def test_flat_and_evenly_textured_blocks_are_no_edges(classify):
    blocks = torch.stack([torch.full((8, 8), 130.0), 255 * torch.rand(8, 8)])
    assert not classify(blocks).any()
