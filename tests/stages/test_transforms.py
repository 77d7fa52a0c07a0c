import math

import numpy as np
import pytest
import pywt
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage
from torch.testing import assert_close

from ptorch_ptf.transforms import (
    QMF,
    BlockDCT,
    Cortex,
    LaplacianPyramid,
    Transform,
    Wavelet,
    Wavelet97,
)
from ptorch_ptf.transforms.cortex_filters import cortex_filters

TRANSFORMS = [
    BlockDCT(),
    BlockDCT(size=3),
    Wavelet97(levels=3),
    Wavelet("db4", levels=3),
    QMF(),
    Cortex(),
    Cortex(scales=3, orientations=5),
    LaplacianPyramid(levels=3),
]
each_transform = pytest.mark.parametrize("transform", TRANSFORMS, ids=repr)
sides = st.integers(1, 45)


def noise(*shape):
    return torch.rand(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(1))


@each_transform
@given(height=sides, width=sides)
def test_synthesis_inverts_analysis_at_any_size(transform, height, width):
    image = noise(2, 2, height, width)
    assert_close(transform.synthesis(transform.analysis(image)), image, atol=1e-9, rtol=0)


@each_transform
def test_float32_reconstruction_on_each_device(transform, photo, device):
    image = photo[..., :101, :77].to(device)
    assert_close(transform.synthesis(transform(image)), image, atol=2e-5, rtol=0)


@each_transform
@pytest.mark.parametrize("size", [(1, 1), (5, 6), (11, 9)])
def test_gradients_are_right_up_to_the_borders(transform, size):
    image = noise(1, 1, *size).requires_grad_()
    groups = [group.detach().requires_grad_() for group in transform.split(image)]
    assert torch.autograd.gradcheck(lambda x: tuple(transform.split(x)), image, fast_mode=True)
    assert torch.autograd.gradcheck(lambda *g: transform.merge(g, size), groups, fast_mode=True)


@each_transform
def test_only_the_first_band_sees_a_flat_image(transform):
    first, *others = transform(torch.ones(1, 1, 19, 22, dtype=torch.float64)).values()
    assert first.min() > 0.99
    assert max(band.abs().max() for band in others) < 1e-9


@pytest.mark.parametrize(
    "transform", [t for t in TRANSFORMS if not isinstance(t, Cortex)], ids=repr
)
def test_closed_form_response_is_the_measured_one(transform):
    vertical, horizontal = noise(7) / 2, noise(9) - 0.5
    measured = Transform.frequency_response(transform, vertical, horizontal)
    assert_close(transform.frequency_response(vertical, horizontal), measured, atol=1e-8, rtol=0)


def test_cortex_response_is_the_measured_one():
    transform = Cortex(scales=3)
    frequencies = torch.linspace(0.02, 0.4, 12, dtype=torch.float64)
    blank = transform(torch.zeros(1, 1, 256, 256, dtype=torch.float64))
    blank["2,5"][..., 128, 128] = 1
    waves = torch.exp(-2j * math.pi * frequencies[:, None] * torch.arange(256))
    measured = (waves @ transform.synthesis(blank)[0, 0].to(waves.dtype) @ waves.T).abs()
    stated = transform.frequency_response(frequencies, frequencies)[list(blank).index("2,5")]
    assert stated.max() > 1
    assert_close(measured, stated, atol=0.02, rtol=0)


@pytest.mark.parametrize(
    "transform",
    [BlockDCT(), Wavelet97(levels=2), QMF(), Cortex(scales=4), LaplacianPyramid(levels=2)],
    ids=repr,
)
def test_each_coefficient_lies_where_its_band_says(transform):
    blank = transform(torch.zeros(1, 1, 128, 128, dtype=torch.float64))
    for band in transform.bands:
        impulse = blank.with_groups([torch.zeros_like(group) for group in blank.groups])
        index = 64 // band.stride
        impulse[band.name][..., index, index] = 1
        energy = transform.synthesis(impulse)[0, 0] ** 2
        for axis in (0, 1):
            centre = (energy.sum(1 - axis) * torch.arange(128)).sum() / energy.sum()
            assert centre == pytest.approx(64 + band.origin[axis], abs=0.2)


def test_dct_agrees_with_scipy():
    image = noise(1, 1, 16, 24)
    expected = fft.dctn(image[0, 0, 8:, 16:].numpy(), norm="ortho")
    bands = BlockDCT()(image)
    assert_close(bands.groups[0][0, 0, :, 1, 2].view(8, 8), torch.from_numpy(expected))
    assert bands["2,5"][0, 0, 1, 2] == pytest.approx(expected[2, 5])


@given(height=st.integers(2, 30), width=st.integers(2, 30))
def test_97_agrees_with_pywavelets_including_borders(height, width):
    image = noise(1, 1, height, width)
    theirs = pywt.dwtn(image[0, 0].numpy(), "bior4.4", "reflect")
    ours = Wavelet97(levels=1)(image)
    for name, key in {"LL1": "aa", "LH1": "ad", "HL1": "da", "HH1": "dd"}.items():
        rows, columns = ours[name].shape[2:]
        # PyWavelets keeps two more coefficients before the border.
        expected = theirs[key][2 : 2 + rows, 2 : 2 + columns]
        np.testing.assert_allclose(ours[name][0, 0], expected, atol=1e-9)


@given(height=sides, width=sides)
def test_97_is_critically_sampled(height, width):
    bands = Wavelet97()(noise(1, 1, height, width))
    assert sum(band.numel() for band in bands.values()) == height * width


@pytest.mark.parametrize("name", ["haar", "db4", "sym8", "bior2.2"])
@pytest.mark.parametrize("size", [(32, 48), (21, 5)])
def test_other_wavelets_agree_with_pywavelets(name, size):
    image = noise(1, 1, *size)
    theirs = pywt.dwtn(image[0, 0].numpy(), name, "periodization")
    ours = Wavelet(name, levels=1)(image)
    for band, key in {"LL1": "aa", "LH1": "ad", "HL1": "da", "HH1": "dd"}.items():
        np.testing.assert_allclose(ours[band][0, 0], theirs[key], atol=1e-9)


def test_pyramid_agrees_with_scipy():
    image = noise(1, 1, 12, 18)
    taps = np.outer(*[np.array([1, 3, 3, 1]) / 8] * 2)
    coarse = ndimage.correlate(image[0, 0].numpy(), taps, mode="nearest")[1::2, 1::2]
    detail = image[0, 0].numpy() - ndimage.zoom(coarse, 2, order=1, mode="nearest", grid_mode=True)
    ours = LaplacianPyramid(levels=1)(image)
    np.testing.assert_allclose(ours["base"][0, 0], coarse, atol=1e-12)
    np.testing.assert_allclose(ours["1"][0, 0], detail, atol=1e-12)


def test_qmf_keeps_energy_and_sorts_frequencies():
    image = noise(1, 1, 24, 32)
    assert QMF()(image).groups[0].square().sum() == pytest.approx(image.square().sum())
    x = torch.arange(64.0)
    for row, column in [(0, 1), (2, 0), (3, 2)]:
        waves = [torch.cos(2 * math.pi * (k + 0.5) / 8 * x + 1) for k in (row, column)]
        bands = QMF()(torch.outer(*waves)[None, None])
        assert bands[f"{row},{column}"].square().sum() > 0.6 * bands.groups[0].square().sum()


@pytest.mark.parametrize("width", [48, 656])  # Matrix products, then the FFT.
def test_cortex_is_filtering_of_the_mirrored_image(width):
    image = noise(1, 1, 32, width)
    mirrored = np.pad(image[0, 0].numpy(), ((0, 32), (0, width)), "symmetric")
    vertical, horizontal = (fft.fftfreq(n) for n in mirrored.shape)
    bank = cortex_filters(torch.from_numpy(vertical), torch.from_numpy(horizontal)).numpy()
    ours = Cortex()(image)
    assert len(ours) == 31
    assert_close(Cortex().synthesis(ours), image)
    for band, response in zip(Cortex().bands, bank, strict=True):
        shift = np.exp(2j * np.pi * band.origin[0] * (vertical[:, None] + horizontal))
        full = fft.ifft2(fft.fft2(mirrored) * response * shift).real
        expected = full[: 32 : band.stride, : width : band.stride]
        np.testing.assert_allclose(ours[band.name][0, 0], expected, atol=1e-9)


def test_cortex_filters_sum_to_one_only_when_completed():
    frequencies = torch.linspace(-0.5, 0.5, 257, dtype=torch.float64)
    total = cortex_filters(frequencies, frequencies).sum(0)
    assert_close(total, torch.ones_like(total))
    assert cortex_filters(frequencies, frequencies, complete=False).sum(0).min() < 0.01


def test_cortex_does_not_wrap_around():
    image = torch.zeros(1, 1, 64, 256)
    image[..., :2] = 1
    for band in Cortex()(image).values():
        assert band[..., -1].abs().max() <= 0.01 * band.abs().max() + 1e-6


def test_bad_input_names_the_mend():
    with pytest.raises(ValueError, match=r"image\[None\]"):
        BlockDCT()(torch.zeros(3, 8, 8))
    with pytest.raises(ValueError, match="another transform"):
        QMF().synthesis(BlockDCT()(torch.zeros(1, 1, 8, 8)))
    with pytest.raises(ValueError, match="wavelist"):
        Wavelet("db0")
    with pytest.raises(ValueError, match="at least 1"):
        Wavelet97(levels=0)
