"""EZW, SPIHT and the adaptive codec: their guarantees, and their parts against closed forms."""

import math
from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import ptorch_ptf as ptf
from metrics.speed.codec_speed import with_black_and_white
from ptorch_ptf.codecs import arithmetic
from ptorch_ptf.codecs.adaptive import levels, logs, syntax, trellis
from ptorch_ptf.codecs.adaptive.band import MASKERS, Neighbourhood, StepRule, quantize_band
from ptorch_ptf.codecs.adaptive.optimised import OptimisedCoder
from ptorch_ptf.codecs.adaptive.second_syntax import SecondBitstream
from ptorch_ptf.codecs.embedded import ezw, spiht, tiles
from ptorch_ptf.codecs.embedded.coder import EmbeddedCoder
from ptorch_ptf.codecs.embedded.trees import band_table, count_of
from ptorch_ptf.codecs.settings import Settings
from ptorch_ptf.io.formats import container
from ptorch_ptf.models import HontschKaram
from ptorch_ptf.transforms import QMF, BlockDCT, Wavelet97

MODELS = {"ezw": "hahn-mathews-empirical", "spiht": "hahn-mathews"}
TRANSFORMS = {"dct": BlockDCT(), "qmf": QMF(), "wavelet": Wavelet97()}


def header_of(data):
    contents = container.unpack(data, embedded=False, partial=False, max_megapixels=1)
    is_second = contents.syntax == SecondBitstream.syntax
    return (SecondBitstream if is_second else syntax.Bitstream).reading(contents).header


def worst_ratio(decoded, image, codec, **options):
    """Of a coefficient's error to its threshold, by the public interface alone."""
    limits, theirs = (ptf.thresholds(x, model=MODELS[codec], **options) for x in (image, decoded))
    errors = {name: theirs.coefficients[name] - limits.coefficients[name] for name in limits}
    return max((e / limits[name]).abs().max().item() for name, e in errors.items() if e.numel())


@pytest.mark.parametrize("codec", MODELS)
@pytest.mark.parametrize(("target", "ppd"), [(1, 40), (3, 70), (0.1, 20)])
def test_every_coefficient_of_the_decoded_pixels_is_within_its_limit(photo, codec, target, ppd):
    image, viewing = photo[..., :90, :75], ptf.Viewing(ppd=ppd)
    decoded = ptf.decode(ptf.encode(image, codec=codec, target=target, viewing=viewing))
    ratio = worst_ratio(decoded, image, codec, viewing=viewing)
    # At the finest bound, much of the allowance is set aside for rounding the pixels.
    assert (0.9 if target >= 1 else 0.25) * target <= ratio <= target


@pytest.mark.parametrize("codec", MODELS)
def test_that_holds_where_the_pixels_clip(photo, codec):
    image = ((photo[..., :96, :96] - 0.5) * 4 + 0.5).clamp(0, 1)
    assert 0.7 <= worst_ratio(ptf.decode(ptf.encode(image, codec=codec)), image, codec) <= 1


@pytest.mark.parametrize("codec", MODELS)
def test_black_and_white_areas_cost_few_bits(astronaut, codec):
    """Tightening the whole image, the last resort, would take several times the bits."""
    image = with_black_and_white((255 * astronaut).round().byte())
    coder = EmbeddedCoder(image[None], Settings(codec=codec).evaluator(), codec)
    data = coder.attempt(1).data
    assert worst_ratio(ptf.decode(data), image, codec) <= 1
    assert len(data) < 1.3 * len(coder.file(coder.coefficients(), coder.thresholds.float()))


@pytest.mark.parametrize("codec", MODELS)
def test_tiles_change_neither_the_file_nor_the_pixels(photo, codec, monkeypatch):
    image = ((photo[..., :97, :75] - 0.5) * 4 + 0.5).clamp(0, 1)
    whole = ptf.encode(image, codec=codec)
    decoded = ptf.decode(whole)
    monkeypatch.setattr(tiles, "SIDE", 24)
    data, pixels, _ = EmbeddedCoder(image, Settings(codec=codec).evaluator(), codec).attempt(1)
    assert data == whole
    assert torch.equal(decoded, pixels[0] / 255)
    assert torch.equal(decoded, ptf.decode(data))


def test_only_the_tiles_that_a_change_reaches_are_redone(monkeypatch):
    monkeypatch.setattr(tiles, "SIDE", 32)
    image, changed = torch.zeros(1, 1, 128, 128), np.zeros((128, 128), bool)
    analysis, unwanted = tiles.Analysis(image, 1), [np.zeros((64, 64), bool)] * 2
    image[..., 48, 48], changed[48, 48] = 1, True
    redone = [window for depth, window, _ in analysis.update(changed, unwanted) if depth]
    assert redone == [(slice(16, 32), slice(16, 32))]


def test_limits_finer_than_8_bits_are_refused():
    with pytest.raises(ValueError, match="out of reach"):
        ptf.encode(torch.rand(1, 16, 16), codec="ezw", target=0.001)


@pytest.mark.parametrize("codec", MODELS)
def test_a_longer_prefix_is_a_better_picture(photo, codec):
    data = ptf.encode(photo, codec=codec, target=0.1)  # So that even a 64th holds a picture.
    cuts = [27, 30, *(len(data) >> n for n in (6, 4, 2, 1, 0))]
    errors = [(ptf.decode(data[:n], partial=True) - photo).square().mean() for n in cuts]
    assert errors[0] == errors[1]
    assert all(later < 0.7 * earlier for earlier, later in pairwise(errors[1:]))


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_the_adaptive_peak_is_just_under_the_target(photo, transform):
    data = ptf.encode(photo, codec="adaptive", transform=transform, target=1.5)
    assert header_of(data)[:2] == (transform, True)
    assert 1.35 <= ptf.compare(ptf.decode(data), photo).peak <= 1.5


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_so_is_that_of_the_papers_coder(photo, transform):
    grey, model = photo[:, 1:2] * 0.8 + 0.1, HontschKaram(transform=TRANSFORMS[transform])
    data = ptf.encode(grey, codec="adaptive", model="hontsch-karam", transform=transform, target=3)
    header = header_of(data)
    assert (header.transform, header.trellis) == (transform, False)
    assert header.exponent == round(64 * model.masking_exponent)
    assert data == ptf.encode(grey, codec="adaptive", model=model, target=3)
    assert 2.7 <= ptf.compare(ptf.decode(data), grey, model=model).peak <= 3


def test_a_transform_that_the_format_lacks_is_refused(photo):
    with pytest.raises(ValueError, match="no place for BlockDCT"):
        ptf.encode(photo, codec="adaptive", model=HontschKaram(transform=BlockDCT(size=4)))


def test_the_adjustments_to_a_coarse_candidate_leave_no_floor_under_a_fine_one(photo):
    image = (255 * ((photo[..., :64, :64] - 0.5) * 4 + 0.5).clamp(0, 1)).byte()
    coder = OptimisedCoder(image, Settings(codec="adaptive").evaluator(), "wavelet")
    for step_scale in (4, 4):
        coder.attempt(step_scale)
    assert torch.equal(coder.attempt(0.001).decoded, image)


def test_adaptive_is_far_smaller_than_our_jpeg(photo):
    assert len(ptf.encode(photo, codec="adaptive")) < 0.8 * len(ptf.encode(photo))


@pytest.mark.parametrize("codec", ["adaptive", *MODELS])
def test_max_bytes(photo, codec):
    assert 1400 <= len(ptf.encode(photo, codec=codec, max_bytes=1500)) <= 1500
    pixels = (photo[0, :, :16, :16] * 255).round().byte()
    assert torch.equal(ptf.decode(ptf.encode(pixels, codec=codec, max_bytes=10**6)), pixels / 255)


@pytest.mark.parametrize("codec", ["adaptive", "hontsch-karam", *MODELS])
@settings(max_examples=12)
@given(
    st.integers(1, 40),
    st.integers(1, 40),
    st.sampled_from([1, 3]),
    st.integers(0, 255),
    st.integers(0, 2),
)
def test_round_trips_at_any_size(codec, height, width, channels, spread, kind):
    seeded = torch.Generator().manual_seed(height + spread)
    noise = torch.randn(channels, height, width, generator=seeded) * spread + 100 * kind
    image = noise.round().clamp(0, 255).byte()
    if codec in MODELS:
        decoded = ptf.decode(ptf.encode(image, codec=codec))
        assert worst_ratio(decoded, image, codec) <= 1
    else:
        model = "default" if codec == "adaptive" else HontschKaram(transform=TRANSFORMS["wavelet"])
        decoded = ptf.decode(ptf.encode(image, codec="adaptive", model=model, target=2))
        assert ptf.compare(decoded, image, model=model).peak <= 2
    assert decoded.shape == image.shape


@pytest.mark.parametrize(("west", "luminance", "step"), [(0, 0, 256), (16, 0, 1024), (0, 32, 512)])
def test_masking_raises_the_local_step(west, luminance, step):
    """A masker of 16 thresholds, to the power of a half, makes the step four times as large."""
    only_west = np.array([64] + [0] * (MASKERS - 1))
    rule = StepRule(logs.log(256), logs.log(256), 32, only_west)
    zero = np.zeros((1, 1), np.int32)
    neighbourhood = Neighbourhood((zero,) * 5, 0, zero, zero + luminance, 0)
    values, indices = quantize_band(np.float32([[256 * west, 10_000]]), rule, neighbourhood)
    assert (indices[0, 1], values[0, 1]) == (round(10_000 / step), round(10_000 / step) * step)


@pytest.mark.parametrize(
    ("scheme", "first", "expected"), [(ezw, 27, [54, 72, 66, 64]), (spiht, 32, [48, 56, 60, 62])]
)
def test_successive_approximations_worked_by_hand(scheme, first, expected):
    exact, values = np.float32([63.9]), np.zeros(1, "f4")
    for passes, value in enumerate(expected, 1):
        scheme.reconstruct(exact, np.float32([0.01]), float(first), passes, values)
        assert values[0] == value
    scheme.reconstruct(exact, np.float32([9]), float(first), 9, values)
    assert values[0] == expected[1]


@pytest.mark.parametrize("scheme", [ezw, spiht])
def test_the_decoder_arrives_at_the_values_that_the_encoder_predicts(scheme):
    bands, random = band_table(3, (19, 13), 3), np.random.default_rng(0)
    exact = random.laplace(0, 8, count_of(bands)).astype("f4")
    limits = random.uniform(0.5, 6, len(exact)).astype("f4")
    first, passes, nothing = float(abs(exact).max()), 9, np.zeros(0, "f4")
    predicted, encoded, decoded = np.zeros((3, len(exact)), "f4")
    scheme.reconstruct(exact, limits, first, passes, predicted)
    stream = arithmetic.writer(8 * len(exact))
    scheme.code(stream, bands, exact, limits, first, passes, encoded)
    stream = arithmetic.reader(arithmetic.written(stream))
    scheme.code(stream, bands, nothing, nothing, first, passes, decoded)
    assert np.array_equal(decoded, predicted)
    assert (abs(decoded - exact) <= limits).all()
    assert not decoded[abs(exact) <= limits].any()


@pytest.mark.parametrize("chance", [0.5, 0.1, 0.99])
def test_the_arithmetic_coder_comes_near_the_entropy(chance):
    bits = (np.random.default_rng(0).random(20_000) < chance).astype(int).tolist()
    stream, contexts = arithmetic.writer(4000), arithmetic.new_contexts(1)
    for bit in bits:
        arithmetic.code_bit(stream, contexts, 0, bit)
    data, share = arithmetic.written(stream), np.mean(bits)
    entropy = -len(bits) * (share * math.log2(share) + (1 - share) * math.log2(1 - share)) / 8
    assert entropy < len(data) < 1.01 * entropy + 16
    stream, contexts = arithmetic.reader(data), arithmetic.new_contexts(1)
    assert [arithmetic.code_bit(stream, contexts, 0, 0) for _ in bits] == bits
    assert arithmetic.ended_cleanly(stream)


@given(st.lists(st.tuples(st.integers(-400, 900), st.integers(0, 1), st.integers(0, 2**29))))
def test_magnitudes_come_back_whatever_was_expected(symbols):
    stream, contexts = arithmetic.writer(10**4), levels.initial_contexts()
    for symbol in symbols:
        levels.code_magnitude(stream, contexts, *symbol)
    stream, contexts = arithmetic.reader(arithmetic.written(stream)), levels.initial_contexts()
    assert [
        (r, o, levels.code_magnitude(stream, contexts, r, o, 0)) for r, o, _ in symbols
    ] == symbols


@given(st.integers(1, 2**50))
def test_integer_logs_follow_the_real_ones(value):
    assert 0 <= 32 * math.log2(value) - logs.log(value) + 1e-9 < 1.75
    assert logs.exp(value % 900) == pytest.approx(2 ** (value % 900 / 32), abs=1, rel=2e-5)


def test_the_trellis_gains_what_the_literature_says_of_eight_states():
    """About 0.8 dB of the 1.53 that no quantizer can pass; Marcellin and Fischer, 1990."""
    count, step = 20_000, 1000
    exact = np.random.default_rng(0).uniform(20 * step, 60 * step, count).astype("f4")
    magnitudes, prices = np.zeros(count, np.int64), levels.new_prices()
    levels.update_prices(levels.initial_contexts(), prices)
    scales = np.full(count, step**2, "f4")
    trellis.choose_row(exact / np.float32(step), scales, magnitudes * 0, prices, magnitudes)
    state, errors = 0, []
    for value, magnitude in zip(exact, magnitudes.tolist(), strict=True):
        errors.append(value / step - magnitude + (state & 1) / 2)
        state = trellis.next_state(state, magnitude)
    # The choice of quantizer costs no bit, and a parity picks the path: one step, one symbol.
    assert 0.75 < -10 * math.log10(12 * np.mean(np.square(errors))) < 1.53
