"""The search for pairs that a model orders against both judges."""

import numpy as np
import pytest
import torch

import ptorch_ptf as ptf
from metrics.calibration.evidence import hole_residuals
from metrics.holes import search
from metrics.holes.adversarial import adversarial_damage
from metrics.holes.damage import patches
from ptorch_ptf.color import RGB_TO_XYZ, srgb_to_linear


@pytest.fixture
def photographs(photo):
    return [photo[0].repeat(1, 5, 5)]


def test_only_pairs_of_one_scene_on_which_both_judges_agree_count():
    judgements = [[0.0, 0.0], [1.0, 0.5], [2.0, -1.0], [9.0, 9.0]]
    order = search.order_of([0, 0, 0, 1], judgements)
    assert [each.tolist() for each in order] == [[1], [0], [0.5]]
    assert order.inverted(torch.tensor([2.0, 1.0, 0.0, 0.0])).tolist() == [True]
    assert order.inverted(torch.tensor([1.0, 2.0, 0.0, 0.0])).tolist() == [False]


def test_a_pair_costs_by_how_far_it_is_inverted():
    order = search.order_of([0, 0], [[0.0, 0.0], [1.0, 1.0]])
    right, wrong, worse = (
        hole_residuals(order, torch.tensor([0.0, log])).square().item() for log in (1, -1, -2)
    )
    assert right < 1e-4
    assert worse - wrong == pytest.approx(1, abs=1e-3)


def test_the_copies_depend_on_the_seed_alone(photographs):
    first, again, other = (list(search.copies(photographs, 4, seed=n)) for n in (1, 1, 2))
    assert all(torch.equal(a.test, b.test) for a, b in zip(first, again, strict=True))
    assert [copy.kind for copy in first] != [copy.kind for copy in other]
    for copy in first:
        torch.testing.assert_close(255 * copy.test, (255 * copy.test).round().clamp(0, 255))
        assert not torch.equal(copy.test, copy.reference)


@pytest.mark.parametrize("seed", range(4))
def test_an_isoluminant_patch_keeps_the_luminance(seed):
    field = torch.tensor([0.6, 0.4, 0.3]).view(3, 1, 1).expand(3, 64, 64)
    _, (kind, test), _ = patches(field, np.random.default_rng(seed))
    new, old = (
        torch.tensordot(torch.tensor(RGB_TO_XYZ[1]), srgb_to_linear(x), 1) for x in (test, field)
    )
    assert kind == "isoluminant patch"
    assert (test - field).abs().max() > 1 / 255
    torch.testing.assert_close(new, old, rtol=0.02, atol=0)


@pytest.mark.parametrize("seed", range(3))
def test_optimised_errors_hide_from_a_model_or_show_to_it(photo, seed):
    image = photo[0].clamp(0.2, 0.8)

    def distortion_per_error(hidden):
        test = adversarial_damage(image, "ptf-3", np.random.default_rng(seed), hidden=hidden)
        return ptf.distortion(test, image, model="ptf-3") / (test - image).norm()

    assert distortion_per_error(hidden=False) > 2 * distortion_per_error(hidden=True)


def test_an_error_that_is_clipped_away_does_no_harm():
    for seed in range(8):
        white = torch.ones(3, 64, 64)
        assert (
            adversarial_damage(white, "ptf-3", np.random.default_rng(seed), hidden=True)
            .isfinite()
            .all()
        )
