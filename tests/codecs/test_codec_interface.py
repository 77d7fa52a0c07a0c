"""The registry of codecs, and the rate control that they share."""

import math
import re

import pytest
import torch

import ptorch_ptf as ptf
from ptorch_ptf._core.options import check_choice
from ptorch_ptf.codecs import registry, search
from ptorch_ptf.codecs.adaptive import optimised
from ptorch_ptf.codecs.adaptive.syntax import TRANSFORMS
from ptorch_ptf.codecs.comparator import Limits, Visibility
from ptorch_ptf.codecs.jpeg.strips import Strip
from ptorch_ptf.codecs.root_finder import RootFinder
from ptorch_ptf.codecs.weights import Emphasis


@pytest.mark.parametrize("name", registry.names())
def test_a_file_is_recognised_by_its_own_codec_alone(photo, name):
    data = ptf.encode(photo[..., :24, :24], codec=name)
    assert [other for other in registry.names() if registry.load(other).recognises(data)] == [name]


def test_a_suffix_selects_the_first_codec_that_writes_it():
    names = [registry.name_for_suffix(suffix) for suffix in (".PTF", ".jpeg", ".avif", "")]
    assert names == ["adaptive", "jpeg", "avif", "jpeg"]


def test_the_registry_offers_the_transforms_of_the_format():
    assert set(registry.choices("transform")) == set(TRANSFORMS)


def test_a_wrong_name_gets_a_hint_only_if_one_is_near():
    check_choice("metric", "PSNR", ["PSNR", "FSIM"])
    with pytest.raises(ValueError, match=r"'psnr'\. Did you mean 'PSNR'\? Choose from: PSNR, FSIM"):
        check_choice("metric", "psnr", ["PSNR", "FSIM"])
    with pytest.raises(ValueError, match=r"No metric is named 7\. Choose from"):
        check_choice("metric", 7, ["PSNR", "FSIM"])


@pytest.mark.parametrize("start", [-5, 0, 4])
def test_the_root_finder_converges_from_either_side(start):
    finder = RootFinder(start, 0.7, (-7, 9))
    for _ in range(14):
        if not finder.step(math.sinh(finder.x - 1.3)):
            break
    assert finder.x == pytest.approx(1.3, abs=1e-2)


def test_the_root_finder_stops_at_its_bounds():
    finder = RootFinder(0, 0.7, (-1, 1))
    assert [finder.step(5), finder.step(5), finder.x] == [True, False, -1]


def test_the_root_finder_ends_between_two_neighbouring_settings():
    finder, tried = RootFinder(0.33, 1, (0, 10), spacing=0.5), []
    while tried.append(finder.x) or finder.step(1 if finder.x > 3.2 else -1):
        assert len(tried) < 10
    assert len(set(tried)) == len(tried)
    assert {3, 3.5} <= set(tried) <= {n / 2 for n in range(21)}


@pytest.mark.parametrize("codec", ["jpeg", "adaptive"])
@pytest.mark.parametrize("seed", range(3))
def test_the_advice_of_an_error_works_when_followed(codec, seed):
    night = 0.04 * torch.rand(3, 24, 24, generator=torch.Generator().manual_seed(seed))
    with pytest.raises(ValueError, match="Raise the target to that") as error:
        ptf.encode(night, codec=codec, target=0.01)
    advised = float(re.search(r"gives (\d+\.\d+)", str(error.value))[1])
    data = ptf.encode(night, codec=codec, target=advised)
    assert ptf.compare(ptf.decode(data), night).peak <= advised
    with pytest.raises(ValueError, match="Allow that many") as error:
        ptf.encode(night, codec=codec, max_bytes=10)
    advised = int(re.search(r"takes (\d+)", str(error.value))[1])
    assert len(ptf.encode(night, codec=codec, max_bytes=advised)) <= advised


def test_the_search_raises_the_weights_only_where_the_map_is_high():
    class Proportional(search.Coder):
        emphasis = Emphasis()

        def attempt(self, step_scale):
            return search.Candidate(bytes(int(100 / step_scale)), torch.tensor(step_scale))

    coder, shape = Proportional(), torch.ones(1, 1, 4, 4)
    shape[..., 1, 2] = 1.5

    def measure(decoded):
        return Visibility(decoded * shape, 1, float((decoded * shape).max()))

    result = search.Search(lambda: coder, measure).to_limits(Limits(2))
    assert 1.92 <= result.peak <= 2
    weights = coder.emphasis.applied(torch.ones(1, 4, 4), 1)
    assert (weights > 1).nonzero().tolist() == [[0, 1, 2]]


def test_offsetting_luma_against_chromas_error_improves_a_jpeg_of_one_size(astronaut, monkeypatch):
    def total():
        halves = astronaut[:, :256].chunk(2, 2)
        return sum(ptf.distortion(ptf.decode(ptf.encode(x, max_bytes=12000)), x) for x in halves)

    with_offset = total()
    monkeypatch.setattr(Strip, "offset_luma", lambda self, *chroma: self.luma)
    assert with_offset < total()


def test_predicting_chroma_from_luma_shrinks_a_tinted_image(photo, monkeypatch):
    tinted = photo[:, 1:2] * torch.tensor([1, 0.6, 0.2]).view(3, 1, 1)
    predicted = len(ptf.encode(tinted, codec="adaptive"))
    monkeypatch.setattr(
        optimised, "_prediction_gains", lambda predictors, *_: [0] * len(predictors)
    )
    assert predicted < 0.95 * len(ptf.encode(tinted, codec="adaptive"))
