"""Peterson's and Tran's models against Tran's thesis."""

import math
import pickle

import pytest
import torch
from skimage import data as samples
from torch.testing import assert_close

import ptorch_ptf as ptf
from metrics.data import photographs
from metrics.papers import printed, tran
from ptorch_ptf import models
from ptorch_ptf.vision import YOZThresholds
from ptorch_ptf.vision.edges import over_under_edges, variance_ratio_edges
from ptorch_ptf.vision.overlap import overlap_areas


@pytest.mark.parametrize("band", printed.OVERLAPS)
def test_overlap_matrices(band):
    assert tran.overlap(band).largest_difference < 1e-5


def test_table_7_2_follows_from_table_7_1_which_is_an_edge():
    assert tran.table_7_2().largest_difference == 0
    assert tran.edge_verdicts() == {"variance ratio": True, "over-under": True}


def test_table_7_6_follows_from_steps_of_twice_table_4_2():
    levels = tran.table_7_6()
    assert levels.largest_difference == 0


def savings_by_stage(photos, *stages):
    images = [tran.as_in_the_thesis(photo) for photo in photos]
    plain = [tran.plain(image) for image in images]
    return [tran.saving([tran.coded(x, model) for x in images], plain).mean for model in stages]


def test_texture_elevation_saves_what_the_thesis_reports():
    photos = (samples.astronaut(), samples.coffee(), samples.chelsea())
    ours, unelevated, printed_edges = savings_by_stage(
        [torch.from_numpy(photo).permute(2, 0, 1) / 255 for photo in photos],
        models.Tran(),
        models.Tran(maximum=1.0),
        models.Tran(edge_parts=1),
    )
    assert 0.15 < ours < 0.25
    assert abs(unelevated) < 0.005
    assert printed_edges < 0.7 * ours


def test_the_saving_on_kodak(data):
    (ours,) = savings_by_stage(photographs(data, "kodak"), models.Tran())
    assert 0.15 < ours < 0.25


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


RISING = tuple(1 + band / 10 for band in range(31))


@pytest.mark.parametrize("curve", ["linear", "cubic"])
@pytest.mark.parametrize(
    "ramps",
    [(2.0, 24.0, 4.0), (RISING, 24, RISING), (0, tuple(9 * x for x in RISING), 3.0)],
    ids=["scalars", "low and maximum by band", "high by band"],
)
def test_trans_elevation_against_the_thesis_loop(curve, ramps):
    options = dict(zip(("energy_low", "energy_high", "maximum"), ramps, strict=True))
    model = models.Tran(curve=curve, edges="none", **options)
    by_band = [each if isinstance(each, tuple) else [each] * 31 for each in ramps]
    block = 0.5 + 0.25 * torch.randn(1, 1, 8, 8, dtype=torch.float64)
    limits = ptf.thresholds(block, model=model)
    base = ptf.thresholds(block, model="peterson").groups[0].view(8, 8)
    relative = limits.coefficients.groups[0].view(8, 8) / base
    relative[0, 0] = 0
    expected, dominant = torch.full_like(base, math.inf), torch.zeros_like(base)
    for area, low, high, maximum in zip(overlap_areas(), *by_band, strict=True):
        along = min(max(((relative * area).norm().item() - low) / (high - low), 0), 1)
        factor = 1 + (maximum - 1) * (3 * along**2 - 2 * along**3 if curve == "cubic" else along)
        expected[area > 5e-7] = expected[area > 5e-7].clamp_max(factor)
        dominant[area > 0.8] = factor
    expected = torch.where(dominant > 0, dominant, expected)
    expected[:2, :3] = expected[2, :2] = 1
    assert expected.max() > 1.5
    assert_close(limits.groups[0].view(8, 8) / base, expected)


@pytest.mark.parametrize("options", [{"energy_low": 20.0}, {"energy_high": 2.5}, {"maximum": 2}])
def test_one_scalar_option_goes_with_the_other_defaults(photo, noisy, options):
    changed, usual = (ptf.distortion(noisy, photo, model=models.Tran(**o)) for o in (options, {}))
    assert changed.isfinite().all()
    assert changed != usual


@pytest.mark.parametrize(
    "options",
    [
        {"maximum": (2.0, 3.0)},
        {"maximum": (0.5,) * 31},
        {"energy_low": (math.nan,) * 31},
        {"energy_low": RISING, "energy_high": 3.0},
        {"energy_high": 0.1},
        {"edge_parts": 16},
        {"edge_parts": 1.5},
    ],
)
def test_impossible_options_are_refused(options):
    with pytest.raises(ValueError, match=f"tran: {list(options)[-1]} must"):
        models.Tran(**options)


def test_a_model_pickled_without_edge_parts_runs(photo, noisy):
    model, stored = (models.Tran(energy_low=2.0, energy_high=24.0, maximum=4.0) for _ in range(2))
    del stored.__dict__["edge_parts"]
    loaded = pickle.loads(pickle.dumps(stored))
    assert ptf.distortion(noisy, photo, model=loaded) == ptf.distortion(noisy, photo, model=model)


def test_even_noise_has_one_clean_part_by_chance_but_seldom_four():
    noise = (4 * torch.randn(1, 512, 512)).round()
    assert tran.edge_share(noise, 1) > 0.45
    assert tran.edge_share(noise, models.Tran().edge_parts) < 0.02


@pytest.mark.parametrize("column", range(1, 8, 2))
def test_a_step_between_clean_areas_is_an_edge(column):
    block = 100.0 * (torch.arange(8) >= column).expand(1, 8, 8)
    assert tran.edge_share(block, models.Tran().edge_parts) == 1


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
