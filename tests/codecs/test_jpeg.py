"""The JPEG codec, judged on what other decoders make of its files."""

import io
import itertools

import ajpegli
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, JpegImagePlugin
from scipy import fft

import ptorch_ptf as ptf
from metrics.curves import Point, bd_rates
from ptorch_ptf.codecs.comparator import Comparator
from ptorch_ptf.codecs.jpeg import published, strips, trellis, writer
from ptorch_ptf.codecs.jpeg.blocks import ZIGZAG
from ptorch_ptf.codecs.jpeg.frame import Frame, dense, sparse
from ptorch_ptf.codecs.search import Search
from ptorch_ptf.codecs.weights import Emphasis, Weights
from ptorch_ptf.engine import evaluator
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.models import Peterson
from ptorch_ptf.models.registry import resolve
from ptorch_ptf.models.tran_weights import base_weights
from ptorch_ptf.transforms import BlockDCT

METHODS = ["optimised", "peterson", "dctune", "tran"]
ROW_BY_ROW = np.argsort(ZIGZAG)


def opened(data):
    return Image.open(io.BytesIO(data))


def by_pillow(data):
    return torch.from_numpy(np.atleast_3d(np.array(opened(data)))).permute(2, 0, 1)


def peak(data, image, **options):
    return ptf.compare(by_pillow(data), image, **options).peak.item()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("target", [1, 2.5])
def test_the_peak_is_just_under_the_target(photo, method, target):
    assert 0.9 * target <= peak(ptf.encode(photo, target=target, method=method), photo) <= target


@pytest.mark.parametrize("options", [{"model": "cortex"}, {"viewing": ptf.Viewing(ppd=90)}])
def test_the_target_is_in_the_chosen_model_and_viewing(photo, options):
    assert 1.8 <= peak(ptf.encode(photo, target=2, **options), photo, **options) <= 2


def test_each_method_writes_its_own_file(photo):
    assert len({ptf.encode(photo, method=method) for method in METHODS}) == len(METHODS)


def test_farther_or_laxer_is_smaller(photo):
    usual = len(ptf.encode(photo))
    assert len(ptf.encode(photo, viewing=ptf.Viewing(ppd=80))) < 0.8 * usual
    assert len(ptf.encode(photo, target=2)) < 0.8 * usual


def test_it_is_smaller_than_libjpegs_file_of_the_same_peak(astronaut):
    image, file = astronaut[:, 128:448, 64:384], io.BytesIO()
    to_pillow(image).save(file, "JPEG", quality=85, optimize=True)
    assert len(ptf.encode(image, target=peak(file.getvalue(), image))) < 0.92 * file.tell()


def test_the_file_is_ordinary_and_a_second_decoder_agrees(photo):
    data = ptf.encode(photo[..., :125, :115])
    image = opened(data)
    assert (image.size, image.info["jfif"], image.info["progressive"]) == ((115, 125), 257, 1)
    assert [layer[0] for layer in image.layer] == [1, 2, 3]
    assert max(map(max, image.quantization.values())) <= 255
    assert np.abs(ajpegli.decode(data).astype(int) - np.array(image)).mean() < 0.7
    assert torch.equal(ptf.decode(data), by_pillow(data) / 255)


@given(st.integers(1, 35), st.integers(1, 35), st.sampled_from([1, 3]), st.sampled_from(METHODS))
def test_any_size_meets_the_target_and_grey_stays_grey(height, width, channels, method):
    seeded = torch.Generator().manual_seed(height * width)
    image = torch.randint(256, (channels, height, width), generator=seeded, dtype=torch.uint8)
    data = ptf.encode(image, method=method)
    assert opened(data).mode == {1: "L", 3: "RGB"}[channels]
    assert peak(data, image) <= 1
    assert ajpegli.decode(data).shape[:2] == (height, width)


@pytest.mark.parametrize("colour", [(0, 0, 0), (255, 255, 255), (255, 0, 0), (40, 90, 200)])
def test_a_flat_image_is_tiny(colour):
    image = torch.tensor(colour, dtype=torch.uint8).view(3, 1, 1).expand(3, 96, 96)
    data = ptf.encode(image)
    assert (len(data) < 600, peak(data, image) <= 1) == (True, True)


def test_chroma_is_halved_only_where_that_pays(photo):
    stripes = torch.zeros(3, 64, 64)
    stripes[0, :, ::2] = stripes[2, :, 1::2] = 0.9
    samplings = [
        JpegImagePlugin.get_sampling(opened(ptf.encode(x, target=2))) for x in (photo, stripes)
    ]
    assert samplings == [2, 0]


def test_max_bytes_is_nearly_filled_and_more_bytes_show_less(photo):
    files = {size: ptf.encode(photo, max_bytes=size) for size in (2000, 5000)}
    assert all(0.95 * size <= len(data) <= size for size, data in files.items())
    assert peak(files[5000], photo) < 0.7 * peak(files[2000], photo)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"target": 0.01}, "out of reach: the finest setting gives 0.[1-9]"),
        ({"max_bytes": 50}, "out of reach: the coarsest setting takes"),
        ({"target": 1, "max_bytes": 900}, "900 are allowed"),
        ({"target": 0}, "target must be a positive"),
        ({"target": float("nan")}, "target must be a positive"),
        ({"max_bytes": 2.5}, "whole number"),
        ({"codec": "jpg"}, "Choose from: jpeg"),
        ({"method": "tran", "codec": "ezw"}, "Only jpeg has"),
        ({"transform": "dct"}, "Only adaptive has"),
        ({"baseline": True, "codec": "webp"}, "Only jpeg has"),
        ({"model": "wattson"}, "Did you mean 'watson'"),
    ],
)
def test_what_cannot_be_done_is_said(photo, options, words):
    with pytest.raises(ValueError, match=words):
        ptf.encode(photo[..., :64, :64], **options)


def test_images_that_no_file_holds_are_refused(photo):
    with pytest.raises(ValueError, match="batch of 2"):
        ptf.encode(photo.expand(2, -1, -1, -1))
    with pytest.raises(ValueError, match="at most 65500"):
        ptf.encode(torch.zeros(1, 1, 65501))


def test_the_callers_torch_state_changes_nothing(photo):
    image = photo[..., :48, :48]
    expected, before, random = ptf.encode(image), image.clone(), torch.get_rng_state()
    with torch.inference_mode(), torch.autocast("cpu", torch.bfloat16):
        assert ptf.encode(image.double()) == expected
    assert ptf.encode(image.clone().requires_grad_()) == expected
    assert torch.equal(image, before)
    assert torch.equal(random, torch.get_rng_state())


@pytest.mark.parametrize("write", [writer.sequential, writer.progressive])
@settings(max_examples=12)
@given(
    st.integers(1, 70), st.integers(1, 70), st.sampled_from([1, 2]), st.sampled_from([2, 9, 999])
)
def test_libjpeg_reads_the_very_levels(tmp_path_factory, write, height, width, factor, largest):
    jpeglib = pytest.importorskip("jpeglib")
    random, path = np.random.default_rng(height), tmp_path_factory.mktemp("levels") / "file.jpg"
    counts = [-(-height // side) * -(-width // side) for side in (8, 8 * factor, 8 * factor)]
    shares = np.repeat(random.permutation([0.1, 1, 0.005]), counts)[:, None]
    levels = random.integers(-largest, largest + 1, (sum(counts), 64), np.int16)
    levels *= random.random(levels.shape) < shares
    steps = random.integers(1, 256, (3, 64), np.uint8)
    path.write_bytes(write(Frame((height, width), factor, steps, sparse(levels))))
    stored = jpeglib.read_dct(str(path))
    found = np.concatenate([each.reshape(-1, 64) for each in (stored.Y, stored.Cb, stored.Cr)])
    assert np.array_equal(found, levels[:, ROW_BY_ROW])
    assert np.array_equal(stored.qt.reshape(3, 64), steps[:, ROW_BY_ROW])


def test_runs_of_empty_blocks_may_be_longer_than_one_symbol_holds():
    levels = np.zeros((200 * 200, 64), np.int16)
    levels[[0, -1], 1:9] = 13
    frame = Frame((1600, 1600), 1, np.full((1, 64), 9, np.uint8), sparse(levels))
    assert torch.equal(by_pillow(writer.progressive(frame)), by_pillow(writer.sequential(frame)))


def test_a_baseline_file_has_one_scan_and_the_same_pixels(photo):
    usual, baseline = ptf.encode(photo), ptf.encode(photo, baseline=True)
    assert ("progressive" in opened(baseline).info, baseline.count(b"\xff\xda")) == (False, 1)
    assert b"\xff\xc0" in baseline
    assert torch.equal(by_pillow(usual), by_pillow(baseline))
    assert len(usual) < len(baseline)


@given(st.integers(0, 10**6))
def test_the_trellis_finds_what_trying_every_choice_finds(seed):
    random = np.random.default_rng(seed)
    places = np.sort(random.choice(np.arange(1, 64), 6, replace=False))
    values, weights = np.zeros((1, 64), "f4"), random.uniform(1, 12, (1, 64)).astype("f4")
    values[0, places] = random.uniform(-2.49, 2.49, 6)
    costs, levels = trellis.run_costs(trellis.first_counts()), np.zeros((1, 64), np.int16)
    trellis.choose_ac(values, weights, np.ones(64, "f4"), costs, levels)

    def cost(choice):
        total, last = 0, 0
        for place, level in zip(places, choice, strict=True):
            total += weights[0, place] * (abs(values[0, place]) - level) ** 2
            if level:
                total, last = total + costs[place - last - 1, int(level).bit_length()], place
        return total + costs[0, 0] * (last < 63)

    options = [range(round(abs(value)) + 1) for value in values[0, places]]
    assert cost(abs(levels[0, places])) == pytest.approx(
        min(map(cost, itertools.product(*options))), abs=1e-3
    )


@given(
    st.lists(st.tuples(st.floats(-40, 40, width=32), st.booleans()), min_size=1, max_size=4),
    st.floats(0.1, 3),
)
def test_so_does_the_path_of_dcs(blocks, weight):
    values, is_flat = np.float32([dc for dc, _ in blocks]), np.array([flat for _, flat in blocks])
    sizes = [abs(int(d)).bit_length() for d in np.diff((values / 3).round(), prepend=0)]
    counts = np.bincount(sizes, minlength=13) + 0.1
    bits = np.log2(counts.sum() / counts) + np.arange(13)

    def total(levels):
        rate = sum(bits[abs(int(change)).bit_length()] for change in np.diff(levels, prepend=0))
        decoded = np.where(is_flat, (3 * levels + 4) // 8 * 8, 3 * levels)
        return rate + weight * ((values - decoded) ** 2).sum()

    levels, claimed = trellis.choose_dc(values, np.full_like(values, weight), 3, is_flat)
    ups = itertools.product((-1, 0, 1, 2), repeat=len(values))
    assert total(levels) == pytest.approx(claimed, abs=1e-3)
    assert claimed == pytest.approx(min(total(np.floor(values / 3) + up) for up in ups), abs=1e-3)


def test_a_dct_models_weights_are_its_own_thresholds(photo):
    grey = photo[:, 1:2]
    weights = Weights(evaluator.get_evaluator("watson", ptf.Viewing()), grey, torch.ones(1, 1))
    ours = torch.stack([weights.of(BlockDCT(), 0, n, (16, 16), Emphasis()) for n in range(64)])
    theirs = ptf.thresholds(grey, model="watson").groups[0][0, 0]
    torch.testing.assert_close(ours, 64 / theirs**2, rtol=1e-3, atol=0)


@pytest.mark.parametrize("options", [{}, {"method": "tran"}, {"codec": "adaptive"}])
def test_a_large_image_in_tiles_is_coded_alike(astronaut, monkeypatch, options):
    strip = torch.cat([astronaut[:, 100:124], astronaut[:, 300:324, :77]], 2)
    sizes, record = [], Search._record
    monkeypatch.setattr(
        Search,
        "_record",
        lambda self, *given: sizes.append(len(given[0].data)) or record(self, *given),
    )
    ptf.encode(strip, target=2, **options)
    whole = sizes[0]  # Later candidates depend on the path that the search takes.
    sizes.clear()
    monkeypatch.setattr(evaluator, "TILE", 64)
    monkeypatch.setattr(strips, "_STRIP_PIXELS", 1)
    monkeypatch.setattr(strips, "_KEPT_STRIPS", 0)
    tiled = ptf.encode(strip, target=2, **options)
    assert sizes[0] == pytest.approx(whole, rel=0.01)
    assert ptf.compare(ptf.decode(tiled), strip).peak <= 2


@pytest.mark.parametrize("model", ["ptf-4", "ptf-1", "watson"])
def test_a_candidate_is_judged_in_tiles_as_it_is_scored_whole(astronaut, monkeypatch, model):
    reference, viewing = astronaut[:, 100:124].repeat(1, 1, 3), ptf.Viewing(ppd=12)
    test = (reference + 0.03 * torch.randn_like(reference)).clamp(0, 1)
    whole = ptf.visibility_map(test, reference, model=model, viewing=viewing)
    monkeypatch.setattr(evaluator, "TILE", 64)
    tiled = Comparator(resolve(model), viewing).visibility(Picture(test), Picture(reference))
    found = evaluator.SampledMap(*tiled[:2]).at_pixels(reference.shape[1:])
    torch.testing.assert_close(found, whole, rtol=1e-4, atol=0)


def test_petersons_method_at_its_own_scale_has_his_matrices(photo):
    viewing = ptf.Viewing(ppd=55)
    steps = published.PetersonMatrices(photo, viewing).quantize(1).steps[:, ROW_BY_ROW]
    assert steps.tolist() == Peterson().quantization_matrices(viewing=viewing).flatten(1).tolist()


def blocks_of(grey):
    tiles = (grey[0, 0].double().numpy() * 255 - 128).reshape(16, 8, 16, 8)
    return fft.dctn(tiles, axes=(1, 3), norm="ortho").transpose(1, 3, 0, 2).reshape(64, 16, 16)


def test_dctunes_steps_are_the_last_within_the_error(photo):
    coder = published.DCTune(grey := photo[:, 1:2], ptf.Viewing())
    steps = coder.quantize(2 / coder.pooling).steps[0, ROW_BY_ROW, None, None].astype(float)
    values, limits = blocks_of(grey), ptf.thresholds(grey, model="watson").groups[0][0, 0].numpy()
    here, beyond = (
        ((((values / q).round() * q - values) / limits) ** 4).sum((1, 2)) ** 0.25
        for q in (steps, steps + 1)
    )
    assert (here < 2.001).all()
    assert (beyond[steps.ravel() < 255] > 1.999).all()


def test_trans_method_zeroes_what_is_within_its_threshold_and_no_more(photo):
    coder = published.Prequantized(grey := photo[:, 1:2], ptf.Viewing())
    zeroed, plain = (
        dense(coder.quantize(1, zeroing=z).blocks).T[ROW_BY_ROW].reshape(64, 16, 16)
        for z in (True, False)
    )
    within = abs(blocks_of(grey)) <= ptf.thresholds(grey, model="tran").groups[0][0, 0].numpy()
    within[0] = False
    assert np.array_equal(zeroed, plain * ~within)
    assert (zeroed != plain).any()


def test_trans_steps_are_twice_the_base_thresholds(photo):
    steps = published.Prequantized(photo, ptf.Viewing()).quantize(1).steps[:, ROW_BY_ROW]
    assert steps.tolist() == Peterson().quantization_matrices().flatten(1).tolist()


@pytest.mark.parametrize("size", [(128, 128), (33, 47), (1, 1)])
def test_trans_method_writes_4_2_0_with_table_4_2(photo, size):
    image = photo[..., : size[0], : size[1]]
    coder = published.Prequantized(image, ptf.Viewing(), base=base_weights(), factor=2)
    data = writer.sequential(coder.quantize(1, zeroing=False))
    tables, usual = (2 * base_weights()).int().tolist(), io.BytesIO()
    to_pillow(image[0]).save(usual, format="JPEG", qtables=tables, subsampling="4:2:0")
    assert JpegImagePlugin.get_sampling(opened(data)) == 2
    assert list(opened(data).quantization.values()) == tables
    ours, libjpegs = (
        (by_pillow(file) - 255 * image[0]).abs().mean() for file in (data, usual.getvalue())
    )
    assert ours <= libjpegs + 0.5  # libjpeg rounds its planes to whole numbers first.


def test_bd_rate_gives_a_peer_its_better_mode_at_each_quality():
    def line(*rates):
        return [Point(r, {"Butteraugli": d}) for r, d in zip(rates, (4, 2, 1), strict=True)]

    ours, peer = [[line(0.8, 1.6, 3.2)]], [[line(1, 2, 9), line(3, 2, 4)]]
    assert bd_rates(ours, peer, peer, "Butteraugli") == [pytest.approx(-0.2, abs=1e-3)]


def test_chroma_is_not_subsampled_where_that_alone_would_miss_the_target(data):
    """A small coloured detail adds little to the cost, but sets a floor under 4:2:0's peak."""
    image = ptf.read_image(data / "kodak/kodim24.png")
    assert 1.9 < ptf.compare(ptf.decode(ptf.encode(image, target=2.1)), image).peak <= 2.1
