"""`ThresholdModel` and its stages."""

import copy
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import spearmanr
from torch import nn
from torch.testing import assert_close

import ptorch_ptf as ptf
from metrics.recipes import RECIPES
from metrics.round_trip import libjpeg
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.nn import (
    BrightnessMasking,
    ContrastMasking,
    ContrastSensitivity,
    MinkowskiPooling,
    ThresholdModel,
)
from ptorch_ptf.transforms import (
    QMF,
    Band,
    BlockDCT,
    Cortex,
    LaplacianPyramid,
    Transform,
    Wavelet,
    Wavelet97,
)

TRANSFORMS = [BlockDCT(), Wavelet97(levels=4), Wavelet("db4"), QMF(), LaplacianPyramid(), Cortex()]


class Haar(Transform):
    """One level of the Haar transform, as a user would write it."""

    basis = torch.tensor([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) / 2

    def __init__(self):
        super().__init__([[Band(str(n), 2, (0.5, 0.5), 2) for n in range(4)]], reach=0)

    def split(self, image):
        blocks = nn.functional.pixel_unshuffle(image[:, :, None], 2)
        return [torch.einsum("kp,bcphw->bckhw", self.basis.to(image), blocks)]

    def merge(self, groups, size):
        blocks = torch.einsum("kp,bckhw->bcphw", self.basis.to(groups[0]), groups[0])
        return nn.functional.pixel_shuffle(blocks, 2)[:, :, 0]


class Gain(nn.Module):
    def __init__(self, gain):
        super().__init__()
        self.gain = nn.Parameter(torch.tensor(gain))

    def forward(self, thresholds, bands):
        return self.gain * thresholds


@pytest.mark.parametrize("name", RECIPES)
@settings(max_examples=4)
@given(
    height=st.integers(17, 150),
    width=st.integers(17, 150),
    channels=st.sampled_from([1, 3]),
    ppd=st.sampled_from([20.0, 48.0, 90.0]),
    luminance=st.sampled_from([5.0, 200.0]),
)
def test_the_stages_are_the_named_models_parts(
    astronaut, name, height, width, channels, ppd, luminance
):
    reference = astronaut[None, :channels, 60 : 60 + height, 170 : 170 + width]
    test = reference + 0.02 * torch.randn_like(reference)
    viewing = ptf.Viewing(ppd=ppd, peak_luminance=luminance)
    results = []
    for model in (RECIPES[name](), name):
        options = {"model": model, "viewing": viewing}
        scores = ptf.compare(test, reference, **options)
        results.append(
            [scores.distortion, scores.peak, ptf.visibility_map(test, reference, **options)]
        )
        results[-1] += ptf.thresholds(reference, **options).groups
    assert_close(*results, rtol=1e-5, atol=1e-6)


def test_masking_between_bands_is_solomons(noisy, photo):
    table = ptf.models.Solomon().tables(ptf.Viewing())["base"].view(3, 64)
    model = ThresholdModel(
        BlockDCT(),
        sensitivity=ContrastSensitivity(table=table),
        masking=[BrightnessMasking(), ContrastMasking(masker="bands")],
        pooling=MinkowskiPooling(coefficients="sum"),
    )
    assert_close(
        model(noisy, photo), ptf.distortion(noisy, photo, model="solomon"), rtol=1e-5, atol=0
    )


@pytest.mark.parametrize("transform", TRANSFORMS, ids=repr)
def test_the_defaults_are_in_jnd_on_every_transform(astronaut, transform):
    model, image = ThresholdModel(transform), astronaut[:, :256, 128:384]
    tests = torch.stack([libjpeg(image, quality, "4:4:4") for quality in (98, 90, 75, 40, 10)])
    ours, default = (
        ptf.compare(tests, image.expand_as(tests), model=m) for m in (model, "default")
    )
    assert spearmanr(ours.distortion, range(5))[0] == pytest.approx(1)
    assert ours.peak[0] < 1 < ours.peak[-2]
    assert 0.5 < ours.peak[2] / default.peak[2] < 2
    assert model(image, image) == 0


def test_an_own_transform_and_table_give_the_closed_form(noisy, photo):
    table = torch.tensor([9.0, 3.0, 4.0, 7.0])
    model = ThresholdModel(
        Haar(),
        sensitivity=ContrastSensitivity(table=table),
        masking=[],
        pooling=MinkowskiPooling(beta=3.0),
    )
    error = 255 * (noisy - photo)[0, 0].numpy()
    a, b, c, d = error[::2, ::2], error[::2, 1::2], error[1::2, ::2], error[1::2, 1::2]
    bands = np.stack([a + b + c + d, a + b - c - d, a - b + c - d, a - b - c + d]) / 2
    expected = (np.abs(bands / table.numpy()[:, None, None]) ** 3).mean((1, 2)).sum() ** (1 / 3)
    assert model(noisy[:, :1], photo[:, :1]).item() == pytest.approx(expected, rel=1e-5)


def test_a_flat_csf_gives_each_band_of_an_orthonormal_transform_the_same_threshold(photo):
    sensitivity = ContrastSensitivity(csf=torch.ones_like, scale=3.0)
    (bands,) = ThresholdModel(Haar(), sensitivity=sensitivity).bands(photo)
    # Noise of RMS 3 in the image has RMS 6 in one of four orthonormal bands.
    assert_close(bands.base_thresholds[0].flatten(), torch.full((4,), 6.0), rtol=1e-3, atol=0)


def test_an_own_stage_takes_part_and_learns(noisy, photo):
    plain, raised = (ThresholdModel(QMF(), masking=each) for each in ([], Gain(2.0)))
    value = raised(noisy, photo)
    assert_close(value, plain(noisy, photo) / 2)
    value.backward()
    assert_close(raised.masking[0].gain.grad, -value.detach()[0] / 2)


def test_a_model_works_wherever_a_name_does(noisy, photo, tmp_path):
    from ptorch_ptf.io.draw import to_pillow
    from ptorch_ptf.torchmetrics import PerceptualDistortion

    noisy, paths = noisy.clamp(0, 1), [tmp_path / "test.png", tmp_path / "reference.png"]
    for image, path in zip((noisy, photo), paths, strict=True):
        to_pillow(image[0]).save(path)
    files = dict(zip(("test", "reference"), paths, strict=True))
    output = {"x_hat": noisy, "likelihoods": {"y": torch.full((1, 4, 8, 8), 0.5)}}

    def results(model):
        return [
            ptf.PerceptualLoss(model=model)(noisy, photo),
            ptf.RateDistortionLoss(model=model)(output, photo)["loss"],
            ptf.Reference(photo, model=model).compare(noisy).peak,
            ptf.difference_map(noisy, photo, model=model),
            PerceptualDistortion(model=model)(noisy, photo),
            [row.peak for row in ptf.score_files(**files, model=model)],
        ]

    assert_close(results(RECIPES["watson"]()), results("watson"), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("transform", [BlockDCT(), Wavelet97(levels=3)], ids=repr)
def test_a_jpeg_reaches_its_target_by_a_composed_model(photo, tmp_path, transform):
    model = ThresholdModel(transform).requires_grad_()
    (path := tmp_path / "out.jpg").write_bytes(ptf.encode(photo, model=model, target=1.5))
    assert 1.3 < ptf.compare(ptf.read_image(path), photo, model=model).peak <= 1.5


@pytest.mark.parametrize("masker", ["coefficient", "neighbourhood", "variance", "bands"])
def test_a_stage_looks_no_farther_than_the_tiles_margin(astronaut, masker):
    stages = [BrightnessMasking(window=2), ContrastMasking(masker=masker)]
    model = ThresholdModel(Wavelet97(levels=2), masking=stages)
    evaluator = get_evaluator(model, ptf.Viewing())
    reach = evaluator.sampling.reach
    reference = astronaut[None, :, :32]
    changed = torch.cat([reference[..., :256], torch.rand(1, 3, 32, 256)], 3)
    for ours, theirs in zip(
        *(ptf.thresholds(each, model=model).groups for each in (reference, changed)), strict=True
    ):
        kept = (256 - reach) * ours.shape[-1] // 512
        assert kept > 0
        assert_close(ours[..., :kept], theirs[..., :kept])


def test_a_model_is_an_ordinary_module(noisy, photo):
    model = ThresholdModel(Wavelet97(levels=3))
    changed = ThresholdModel(Wavelet97(levels=3), sensitivity=ContrastSensitivity(scale=5.0))
    expected = changed(noisy, photo)
    assert model(noisy, photo) > expected
    model.load_state_dict(changed.state_dict())
    for each in (model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert_close(each(noisy, photo), expected)
    assert_close(copy.deepcopy(model).half()(noisy, photo), expected)
    assert_close(model.double()(noisy.double(), photo.double()).float(), expected)
    assert model.sensitivity.scale.dtype == torch.float64


def test_a_citation_follows_the_values(noisy, photo):
    model = ThresholdModel(QMF())
    first = ptf.compare(noisy, photo, model=model).model
    assert first == ptf.compare(noisy, photo, model=ThresholdModel(QMF())).model
    model.pooling.beta.fill_(3.0)
    assert first.startswith("composed#")
    assert ptf.compare(noisy, photo, model=model).model != first


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ThresholdModel(nn.Identity()), "must be a ptf.transforms.Transform"),
        (lambda: ThresholdModel(QMF(), masking=ContrastMasking(masker="cortex")), "8x8 DCT"),
        (lambda: ThresholdModel(QMF(), sensitivity=ContrastSensitivity(table=[1, 2])), "16 bands"),
        (lambda: ContrastMasking(masker="neighborhood"), "neighbourhood"),
        (lambda: ContrastMasking(spread=1.0), "spread does not apply"),
        (lambda: ContrastSensitivity(scale=-1.0), "scale must be finite and positive"),
        (lambda: ContrastSensitivity(table=[1.0], csf=torch.exp), "only one"),
        (lambda: MinkowskiPooling(beta=float("nan")), "beta must be finite"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


def test_a_stage_that_returns_the_wrong_shape_is_named(noisy, photo):
    class Flat(nn.Module):
        def forward(self, thresholds, bands):
            return thresholds.flatten()

    with pytest.raises(ValueError, match="Flat must return thresholds that broadcast"):
        ThresholdModel(QMF(), masking=Flat())(noisy, photo)
