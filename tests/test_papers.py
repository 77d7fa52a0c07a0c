"""The published models against their papers."""

import math
from unittest.mock import Mock

import pytest
import torch
from click.testing import CliRunner
from scipy import stats
from torch.testing import assert_close

import ptorch_ptf as ptf
from metrics import papers, printed
from metrics.__main__ import main
from ptorch_ptf import models
from ptorch_ptf.models.tran import overlap_areas
from ptorch_ptf.transforms import QMF, Band, BlockDCT, Cortex, Transform, Wavelet, Wavelet97
from ptorch_ptf.vision import YOZThresholds, mannos_sakrison
from ptorch_ptf.vision.edges import over_under_edges, variance_ratio_edges
from ptorch_ptf.vision.projection import projected_masking, projected_thresholds, spectra

SIX_HEIGHTS = ptf.Viewing.from_image_heights(6, height=512)


def image_of(transform, bands, *, level=127, side=64):
    """A flat grey image with values added to some bands."""
    flat = transform(torch.full((1, 1, side, side), float(level), dtype=torch.float64))
    for name, values in bands.items():
        flat[name].add_(values)
    return transform.synthesis(flat) / 255


def elevations(model, bands, **options):
    """Each band's thresholds over those of flat grey."""
    transform = ptf.thresholds(torch.zeros(1, 1, 1), model=model).transform
    raised = ptf.thresholds(image_of(transform, bands, **options), model=model)
    plain = ptf.thresholds(image_of(transform, {}, side=raised.size[0]), model=model)
    return {name: float((raised[name] / plain[name]).median()) for name in plain}


def flat_thresholds(model, viewing=SIX_HEIGHTS):
    """Each band's threshold on mid-grey."""
    grey = torch.full((1, 1, 64, 64), 127 / 255, dtype=torch.float64)
    limits = ptf.thresholds(grey, model=model, viewing=viewing)
    return torch.stack([band.mean() for band in limits.values()])


def test_hahn_and_mathews_table_1_fits_at_its_own_distance_and_no_other():
    """The scale is fitted to this table and most entries are alike, so the shape is the test."""
    table = papers.table_1()
    assert_close(*table, rtol=0.15, atol=0)

    def misfit(heights):
        ours = flat_thresholds("hahn-mathews", ptf.Viewing.from_image_heights(heights, height=512))
        return papers.Beside(ours, table.theirs).decibels.std()

    assert misfit(6) < 0.7
    assert misfit(6) < 0.7 * min(misfit(4.5), misfit(7.5))


@pytest.mark.parametrize("band", printed.OVERLAPS)
def test_overlap_matrices(band):
    assert papers.overlap(band).largest_difference < 1e-5


def test_table_7_2_follows_from_table_7_1_which_is_an_edge():
    assert papers.table_7_2().largest_difference == 0
    assert papers.edge_verdicts() == {"variance ratio": True, "over-under": True}


def test_table_4_2_is_near_and_the_minimum_over_distances_helps():
    alone, distances, _ = (
        papers.table_4_2(each).decibels.square().mean().sqrt() for each in papers.MINIMA.values()
    )
    assert distances < alone < 3.5


@pytest.mark.parametrize("number", [0, 1])
def test_solomons_curves_follow_the_closed_form(number):
    assert papers.solomon_difference(number) < 1e-6


def test_d_of_one_is_seen_63_per_cent_of_the_time():
    result = papers.at_threshold()
    assert (result.peak.item(), result.probability.item()) == pytest.approx((1, 1 - 1 / math.e))


def test_masking_constants_are_those_fitted_to_the_data(data):
    shipped = (models.HahnMathews.masking_gain, models.HahnMathews.masking_exponent)
    assert papers.fitted_masking(data) == pytest.approx(shipped, rel=0.01)


def test_the_papers_command_needs_no_data(tmp_path):
    result = CliRunner().invoke(main, ["papers", "--data", str(tmp_path)])
    assert result.exit_code == 0
    assert all(part in result.output for part in ("HH1", "Table 4.2", "Model 1", "0.632"))


class ScaledHaar(Transform):
    """A user's own transform, with no closed-form response."""

    def __init__(self, gain):
        super().__init__([[Band(name, 2, (0.5, 0.5), 2) for name in "abcd"]])
        self.gain, self.inner = gain, BlockDCT(size=2)

    def split(self, image):
        return [self.inner.split(image)[0] * self.gain]

    def merge(self, groups, size):
        return self.inner.merge([groups[0] / self.gain], size)


def test_hahn_mathews_takes_a_users_transform_whatever_its_scale(photo, noisy):
    own, known = (
        models.HahnMathews(transform=t) for t in (ScaledHaar(7), Wavelet("haar", levels=1))
    )
    assert_close(ptf.distortion(noisy, photo, model=own), ptf.distortion(noisy, photo, model=known))


@pytest.mark.parametrize("transform", [BlockDCT(), QMF(), Cortex(), Wavelet("db4")], ids=repr)
def test_hahn_mathews_thresholds_rise_with_frequency_on_any_transform(transform):
    def unit_energy(transform, viewing):
        model = models.HahnMathews(transform=transform)
        return flat_thresholds(model, viewing) * spectra(transform).norm

    # From close by, every band lies where the sensitivity is flat, whatever the transform.
    close = ptf.Viewing(ppd=10)
    lowest = unit_energy(Wavelet97(), close)[0]
    near, far = unit_energy(transform, close), unit_energy(transform, SIX_HEIGHTS)
    assert_close(near, lowest.expand_as(near), rtol=0.01, atol=0)
    assert far[0].item() == pytest.approx(lowest.item(), rel=0.1)
    assert stats.spearmanr(spectra(transform).centre, far).statistic > 0.85
    assert far.max() > 2 * lowest


def test_hahn_mathews_tables_are_derived_once(photo, monkeypatch):
    transform = ScaledHaar(1)
    response = Mock(wraps=transform.frequency_response)
    monkeypatch.setattr(transform, "frequency_response", response)
    ptf.thresholds(photo, model=models.HahnMathews(transform=transform))
    response.assert_called()
    response.reset_mock()
    ptf.thresholds(photo[..., :50], model=models.HahnMathews(transform=transform))
    response.assert_not_called()


def test_projections_agree_with_the_integrals_taken_directly():
    transform = Wavelet97(levels=1)
    axis = (torch.arange(48, dtype=torch.float64) + 0.5) / 48 - 0.5
    response = transform.frequency_response(axis, axis).flatten(1)
    share = response**2 / response.square().sum(1, keepdim=True)
    vertical, horizontal = torch.cartesian_prod(axis, axis).T
    weight = share @ (mannos_sakrison(vertical * 50) * mannos_sakrison(horizontal * 50))
    expected = 1 / weight / response.square().mean(1).sqrt()
    assert_close(projected_thresholds(spectra(transform), 50, scale=1), expected, rtol=0.01, atol=0)

    angle, octave = torch.atan2(vertical, horizontal).rad2deg(), vertical.hypot(horizontal).log2()
    turn = ((angle[:, None] - angle + 90) % 180 - 90).abs()
    felt = (1 - turn / 30).clamp_min(0) * (1 - (octave[:, None] - octave).abs()).clamp_min(0)
    amplitude = response / (share * response**2).sum(1, keepdim=True).sqrt()
    expected = ((share @ felt) * share * amplitude**0.8).sum(1)
    assert_close(projected_masking(spectra(transform), exponent=0.8), expected, rtol=0.03, atol=0)


def test_hahn_mathews_brightness_is_webers_law_with_a_floor():
    assert elevations("hahn-mathews", {}, level=254)["HH1"] == pytest.approx(2)
    assert elevations("hahn-mathews", {}, level=0)["HH1"] == pytest.approx(64 / 127)


def test_empirical_bases_are_table_1s_measured_column():
    ones = models.HahnMathewsEmpirical(base_band=1.0, measured=((1.0, 1.0),) * 6)
    ratios = flat_thresholds("hahn-mathews-empirical") / flat_thresholds(ones)
    expected = [2.5, 2.5, 2.5, 2.3, 2.5, 2.5, 2.3, *[2.1] * 6, 2.5, 2.5, 3.2, 3.8, 3.8, 7.6]
    assert ratios.tolist() == pytest.approx(expected)


def test_empirical_bases_change_with_distance_as_the_analytical_ones_do():
    analytical = models.HahnMathews(transform=Wavelet97(levels=6))
    measured, derived = (
        flat_thresholds(model, ptf.Viewing(ppd=30)) / flat_thresholds(model)
        for model in ("hahn-mathews-empirical", analytical)
    )
    assert derived[-1] < 0.7
    assert_close(measured, derived)


@pytest.mark.parametrize(
    "kind", [models.HahnMathewsEmpirical, models.HontschKaram, models.SafranekJohnston]
)
def test_brightness_curves_reach_their_elevations_at_black_and_white(kind):
    for level, expected in [(0, 3.0), (255, 1.5)]:
        raised = elevations(kind(black=3.0, white=1.5), {}, level=level)
        assert list(raised.values()) == pytest.approx([expected] * len(raised), rel=0.02)


def test_hahn_mathews_masking_is_a_power_law_within_the_band():
    model, pattern = models.HahnMathews(), (-1.0) ** torch.arange(32)[:, None]
    weak, strong = (elevations(model, {"HH1": size * pattern}) for size in (50, 100))
    assert strong["HH1"] / weak["HH1"] == pytest.approx(2**model.masking_exponent, rel=0.01)
    assert strong["LH1"] == pytest.approx(1, rel=0.01)


def test_hontsch_karams_masker_reaches_across_the_fovea_and_no_further():
    grey = torch.full((1, 1, 8, 256), 0.5, dtype=torch.float64)
    textured = grey.clone()
    textured[..., :128] += 0.4 * torch.cos(math.pi * 2 * (torch.arange(128) + 0.5) / 8)
    raised, plain = (
        ptf.thresholds(image, model="hontsch-karam", viewing=ptf.Viewing(ppd=40))["0,2"].flatten()
        for image in (textured, grey)
    )
    # The texture ends with block 15, and a degree is five blocks.
    assert raised[17] > 1.1 * plain[17]
    assert_close(raised[22:], plain[22:])


def test_empirical_masking_is_the_largest_from_any_other_band():
    pattern = (-1.0) ** torch.arange(32)[:, None]
    one = elevations("hahn-mathews-empirical", {"LH1": 80 * pattern})
    two = elevations("hahn-mathews-empirical", {"LH1": 80 * pattern, "HL1": 40 * pattern})
    assert one["HH1"] > 1.5 > 1.1 > one["LH1"]
    assert one["HL2"] > one["HL3"] >= 1
    assert two["HH1"] == pytest.approx(one["HH1"], rel=0.03)


@pytest.mark.parametrize("name", ["hontsch-karam", "hontsch-karam-qmf"])
def test_hontsch_karam_masks_by_the_foveal_mean_and_takes_the_worst_band(name):
    limits = ptf.thresholds(torch.full((1, 1, 64, 64), 127 / 255).double(), model=name)
    base, transform = limits["1,2"].mean(), limits.transform
    raised = elevations(name, {"1,2": 10 * base})
    assert (raised["1,2"], raised["2,1"], raised["0,0"]) == pytest.approx((10**0.6, 1, 1), rel=0.02)

    lone = torch.zeros_like(limits["1,2"])
    lone[..., 3:5, 3:5] = 1
    test = image_of(transform, {"1,2": lone * base, "2,2": 0.9 * lone * limits["2,2"]})
    assert ptf.compare(test, image_of(transform, {}), model=name).peak.item() == pytest.approx(
        4**0.25
    )


def test_watson_masks_by_brightness_and_by_the_coefficient_itself():
    base = ptf.thresholds(image_of(BlockDCT(), {}), model="watson")["1,2"].mean()
    raised = elevations("watson", {"1,2": 10 * base})
    assert (raised["1,2"], raised["1,3"], raised["0,0"]) == pytest.approx((10**0.7, 1, 1))
    assert elevations("watson", {}, level=254)["0,0"] == pytest.approx(2**0.649)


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


def test_safranek_johnston_raises_all_bands_alike():
    raised = elevations("safranek-johnston", {"1,1": 100})
    assert min(raised.values()) > 1.5
    assert max(raised.values()) == pytest.approx(min(raised.values()))
    doubled = elevations("safranek-johnston", {"1,1": 200})  # Four times the energy.
    assert doubled["2,3"] / raised["2,3"] == pytest.approx(4**0.15, rel=0.01)
    with pytest.raises(ValueError, match="equal size"):
        ptf.PerceptualLoss(model=models.SafranekJohnston(transform=Wavelet97()))


def test_mathews_raises_one_radial_band():
    base = ptf.thresholds(image_of(BlockDCT(), {}), model="mathews")["0,1"].mean()
    raised = elevations("mathews", {"0,1": 30 * base})
    expected = math.log2(2 + 0.1 * 900 / 3)  # The lowest octave holds three coefficients.
    assert [raised[n] for n in ("0,1", "1,1", "0,2", "0,0")] == pytest.approx(
        [expected, expected, 1, 1]
    )


def test_cortex_masking_is_tuned_to_orientation_and_scale():
    grating = 0.5 + 0.2 * torch.cos(2 * math.pi / 6 * torch.arange(96.0)).expand(1, 96, -1)
    raised, plain = (ptf.thresholds(x, model="cortex") for x in (grating, grating * 0 + 0.5))
    same, crossed, coarser = ((raised[n] / plain[n]).median() for n in ("2,4", "2,1", "5,4"))
    assert same > 5
    assert max(crossed, coarser) < 1.1


def test_cortex_thresholds_are_powers_of_brightness_and_of_contrast():
    assert elevations("cortex", {}, level=254)["2,4"] == pytest.approx(2**0.649)
    wave = torch.cos(2 * math.pi / 6 * (torch.arange(96.0) + 0.5)).expand(1, 96, -1)
    weak, strong = (ptf.thresholds(0.5 + c * wave, model="cortex")["2,4"] for c in (0.2, 0.4))
    assert (strong / weak).median() == pytest.approx(2**0.7, rel=0.02)
