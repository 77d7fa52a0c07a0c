"""What real training does to a loss. Every model must survive it."""

import copy
import gc
import pickle
import weakref
from functools import partial

import pytest
import torch
from skimage.metrics import structural_similarity
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.testing import assert_close

import ptorch_ptf as ptf
from ptorch_ptf.vision.photometric import dissimilarity


@pytest.fixture
def loss(model):
    return ptf.PerceptualLoss(model=model)


def value_and_gradient(loss, test, reference):
    test = test.detach().requires_grad_()
    value = loss(test, reference)
    return value.detach(), torch.autograd.grad(value, test)[0]


def test_identical_images_score_zero_with_a_zero_gradient(loss, photo, device):
    for image in (photo, torch.zeros_like(photo), torch.full_like(photo, 0.5)):
        value, gradient = value_and_gradient(loss, image.to(device), image.to(device))
        assert value == 0
        assert not gradient.any()


@pytest.mark.parametrize("size", [(1, 1), (2, 37), (33, 31)])
@pytest.mark.parametrize("channels", [1, 3])
def test_flat_black_and_tiny_images_stay_finite(loss, size, channels, device):
    black = torch.zeros(2, channels, *size, device=device)
    for test, reference in [(black + 1, black), (black, black + 1), (black + 1e-6, black)]:
        value, gradient = value_and_gradient(loss, test, reference)
        assert 0 < value < torch.inf
        assert gradient.isfinite().all()
    assert value_and_gradient(loss, black + 1e-20, black)[1].isfinite().all()


def test_output_beyond_the_range_is_pulled_back(loss, photo):
    for level in (-50.0, -0.5, 1.5, 50.0):
        _, gradient = value_and_gradient(loss, torch.full_like(photo, level), photo)
        assert gradient.sum() * level > 0
    assert loss(photo + 3, photo) > loss(photo + 2, photo)
    assert loss(photo, 3 * photo - 1).isfinite()


def test_nan_is_not_hidden(loss, photo, noisy):
    noisy[0, 0, 5, 5] = torch.nan
    assert loss(noisy, photo).isnan()


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_gives_the_float32_value(loss, photo, noisy, dtype, device):
    test, reference = noisy.to(device, dtype), photo.to(device, dtype)
    expected, direction = value_and_gradient(loss, test.float(), reference.float())
    for pair in [(test, reference), (test, reference.float()), (test.float(), reference)]:
        value, gradient = value_and_gradient(loss, *pair)
        assert_close(value, expected, rtol=1e-4, atol=0)
        assert (gradient - direction).norm() < 0.01 * direction.norm()
    with torch.autocast(device, dtype):
        assert_close(loss(test, reference), expected, rtol=1e-4, atol=0)
    assert_close(loss.to(dtype)(test, reference), expected, rtol=1e-4, atol=0)


def test_any_layout_and_precision(loss, photo, noisy):
    expected, direction = value_and_gradient(loss, noisy, photo)
    for change in (
        lambda x: x.double(),
        lambda x: x.contiguous(memory_format=torch.channels_last),
        lambda x: x.mT.contiguous().mT,
        lambda x: x.repeat_interleave(2, -1)[..., ::2],
    ):
        value, gradient = value_and_gradient(loss, change(noisy), change(photo))
        assert value.dtype == change(photo).dtype
        assert_close(value.float(), expected, rtol=1e-4, atol=0)
        assert (gradient - direction).norm() < 1e-3 * direction.norm()
    assert_close(loss(noisy[0], (photo[0] * 255).round().byte()), expected)


def test_first_and_second_derivatives(model, photo, noisy):
    loss = partial(ptf.distortion, model=model)
    reference = photo[..., 40:53, 30:41].double()
    test = noisy[..., 40:53, 30:41].double().requires_grad_()
    assert torch.autograd.gradcheck(lambda x: loss(x, reference), test, fast_mode=True)
    assert torch.autograd.gradgradcheck(lambda x: loss(x, reference), test, fast_mode=True)


def test_the_default_loss_has_its_own_gradient(photo, noisy):
    loss, reference = ptf.PerceptualLoss(), photo[..., 40:53, 30:41].double()
    test = noisy[..., 40:53, 30:41].double().requires_grad_()
    assert torch.autograd.gradcheck(lambda x: loss(x, reference), test, fast_mode=True)
    found, expected = (value_and_gradient(f, noisy, photo) for f in (loss, ptf.distortion))
    assert_close([found[0], found[1]], [expected[0].squeeze(), expected[1]])


def test_ptf_2_has_its_own_value_and_another_models_derivatives(photo, noisy):
    def derivatives(function):
        leaf = noisy.clone().requires_grad_()
        (first,) = torch.autograd.grad(function(leaf, photo), leaf, create_graph=True)
        return value_and_gradient(function, noisy, photo)[1], torch.autograd.grad(
            first.norm(), leaf
        )

    loss = ptf.PerceptualLoss(model="ptf-2")
    assert_close(
        value_and_gradient(loss, noisy, photo)[0], ptf.distortion(noisy, photo, model="ptf-2")[0]
    )
    assert_close(derivatives(loss), derivatives(partial(ptf.distortion, model="ptf-2-loss")))


@pytest.mark.slow
def test_a_linear_denoiser_learns_to_remove_fine_colour_noise(photo):
    """That noise weighs little, so the default takes about twice the steps of ptf-2's surrogate."""
    noisy = photo + 0.1 * torch.randn_like(photo)

    def colour_noise(model, steps):
        kernel = torch.zeros(3, 3, 3, 3, requires_grad=True)
        optimiser, loss = torch.optim.Adam([kernel], 0.01), ptf.PerceptualLoss(model=model)
        for _ in range(steps):
            optimiser.zero_grad()
            loss(output := noisy + torch.conv2d(noisy - 0.5, kernel, padding=1), photo).backward()
            optimiser.step()
        return (output - photo)[0].std(0).square().mean().sqrt().item()

    assert colour_noise("default", 300) < 0.05
    assert colour_noise("ptf-2", 120) < 0.05


def test_texture_in_the_output_hides_nothing(model, loss, photo):
    flat = torch.full_like(photo, 0.5)
    blotch, texture = torch.zeros_like(photo), 0.1 * torch.randn_like(photo)
    blotch[..., 40:80, 40:80] = 0.05
    # Texture of either sign: by chance, one of the two may cancel some of the blotch.
    textured = (loss(flat + blotch + texture, flat) + loss(flat + blotch - texture, flat)) / 2
    assert textured > loss(flat + blotch, flat)
    # With thresholds from the reference alone, the cost is proportional to the error.
    ratio = loss(photo + 3 * texture, photo) / loss(photo + texture, photo)
    assert ratio > 1.5 if model in ("ptf-2", "ptf-4") else ratio == pytest.approx(3, rel=1e-4)


def test_the_reference_gets_no_gradient_and_a_swap_is_noticed(photo, noisy):
    loss = ptf.PerceptualLoss()
    with pytest.warns(UserWarning, match="order"):
        loss(noisy, photo.requires_grad_())
    with pytest.warns(UserWarning, match="detach"):
        loss(noisy.requires_grad_(), photo).backward()
    assert photo.grad is None


def test_no_error_is_free(loss, photo):
    rows, columns = torch.meshgrid(torch.arange(128), torch.arange(128), indexing="ij")
    patterns = [(-1.0) ** (rows + columns), (-1.0) ** rows, (-1.0) ** (columns // 2), rows**0]
    colours = torch.tensor([[1, 1, 1], [1, -0.5, 0], [0, -0.2, 1]])[:, None, :, None, None]
    costs = torch.stack([loss(photo + 0.05 * c * p, photo) for p in patterns for c in colours])
    assert costs.min() > 0.05
    assert costs.min() > costs.max() / 1000


@pytest.mark.parametrize(
    "name", ["ptf-4", "ptf-3", "ptf-1", "ptf-1-codec", "ptf-2-codec", "ptf-2-loss"]
)
def test_texture_is_no_dump_for_a_codecs_error(name):
    """Weber's law place by place makes it seven times cheaper, and trains a poor codec."""
    reference = 0.5 + torch.randn(1, 1, 128, 256) * torch.tensor([0.005, 0.15]).repeat_interleave(
        128
    )
    noise, smooth = 0.01 * torch.randn_like(reference), torch.arange(256) < 128
    loss = ptf.PerceptualLoss(model=name)
    beside, within = (loss(reference + noise * side, reference) for side in (smooth, ~smooth))
    assert 1.2 < beside / within < 4


@pytest.mark.parametrize("model", ["ptf-4", "ptf-2", "ptf-1", "watson"])
@pytest.mark.slow
def test_minimising_from_noise_recovers_the_image(loss, photo):
    """Only ptf-2 could have false minima. The others are convex, and no error is free in them."""
    steps = 500
    reference = photo[..., 40:72, 40:72]
    image = torch.rand_like(reference).requires_grad_()
    optimiser = torch.optim.Adam([image], lr=0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        optimiser.zero_grad()
        loss(image, reference).backward()
        optimiser.step()
        schedule.step()
    assert -10 * (image - reference).square().mean().log10() > 35


def test_a_score_ignores_its_batch_and_the_random_state(model, photo, noisy):
    loss = ptf.PerceptualLoss(model=model, reduction="none")
    state = torch.get_rng_state()
    together = loss(torch.cat([noisy, photo * 0 + 1]), torch.cat([photo, photo * 0]))
    assert torch.equal(torch.get_rng_state(), state)
    torch.manual_seed(5)
    assert_close(loss(noisy, photo), together[:1], rtol=1e-5, atol=0)


def test_tiling_the_picture_barely_changes_the_score(loss, astronaut):
    reference = astronaut[None, :, :256, 128:384]
    test = reference + 0.02 * torch.randn_like(reference)
    tiled = loss(test.repeat(1, 1, 3, 3), reference.repeat(1, 1, 3, 3))
    assert_close(tiled, loss(test, reference), rtol=0.05, atol=0)


def test_it_behaves_as_a_module(loss, photo, noisy, device):
    expected = loss(noisy, photo)
    loss(noisy[..., :50, :70], photo[..., :50, :70])
    for twin in (copy.deepcopy(loss), pickle.loads(pickle.dumps(loss)), loss.to(device)):
        assert repr(twin) == repr(loss)
        assert_close(twin(noisy.to(device), photo.to(device)).cpu(), expected, rtol=1e-4, atol=0)
    owner = torch.nn.ModuleDict({"loss": loss})
    assert not [*owner.state_dict(), *owner.parameters(), *owner.buffers()]


def test_no_graph_outlives_a_call(loss, photo, noisy):
    alive = weakref.ref(leaf := noisy.clone().requires_grad_())
    gc.disable()
    try:
        loss(leaf, photo)
        del leaf
        assert alive() is None
    finally:
        gc.enable()


def test_training_works_after_a_first_call_in_inference_mode(model, photo, noisy):
    with torch.inference_mode():
        loss = ptf.PerceptualLoss(model=model, viewing=ptf.Viewing(ppd=41.5))
        expected = loss(noisy, photo)
    assert value_and_gradient(loss, noisy, photo)[0] == expected


def test_no_value_is_read_and_no_tensor_strays_from_the_device(loss, photo, noisy):
    value, gradient = value_and_gradient(loss, noisy.to("meta"), photo.to("meta"))
    assert value.is_meta
    assert gradient.shape == photo.shape
    with FakeTensorMode():
        fake = torch.empty(2, 3, 40, 56, device="cuda")
        assert loss(fake, fake).device.type == "cuda"
    assert loss(noisy, photo) > 0


def test_reductions(photo, noisy):
    test, reference = torch.cat([noisy, photo + 0.1]), photo.expand(2, -1, -1, -1)
    each = ptf.distortion(test, reference)
    rms = each.square().mean().sqrt()
    expected = {"none": each, "sum": each.sum(), "mean": each.mean(), "rms": rms}
    for reduction, value in expected.items():
        assert_close(ptf.PerceptualLoss(reduction=reduction)(test, reference), value)
    with pytest.raises(ValueError, match="'mean', 'sum' or 'none'"):
        ptf.PerceptualLoss(reduction="max")


def test_with_rms_each_images_gradient_grows_with_its_distortion(photo, noisy):
    test, reference = torch.cat([noisy, photo.lerp(noisy, 0.2), photo]), photo.expand(3, -1, -1, -1)
    each = ptf.distortion(test, reference)
    _, summed = value_and_gradient(ptf.PerceptualLoss(reduction="sum"), test, reference)
    rms, gradient = value_and_gradient(ptf.PerceptualLoss(reduction="rms"), test, reference)
    assert_close(gradient, summed * (each / (3 * rms)).view(3, 1, 1, 1))


@pytest.mark.parametrize("options", [{"reduction": "rms"}, {"photometric_weight": 100}], ids=str)
def test_a_perfect_batch_has_no_gradient_under_any_option(photo, options):
    value, gradient = value_and_gradient(ptf.PerceptualLoss(**options), photo.clone(), photo)
    assert value == 0
    assert not gradient.any()


def test_the_photometric_weight_adds_each_images_masked_error_with_white_at_1(photo, noisy):
    test, reference = torch.cat([noisy, photo + 0.1]), photo.expand(2, -1, -1, -1)
    mask = (torch.rand(2, 1, *photo.shape[2:]) > 0.5).float()
    error = mask * (test - reference)
    rmse = error.square().mean((1, 2, 3)).sqrt()
    dssim = dissimilarity(reference + error, reference).mean((1, 2, 3))
    expected = ptf.distortion(test, reference, weight=mask) + 30 * (rmse + 0.6 * dssim)
    loss = ptf.PerceptualLoss(photometric_weight=30, reduction="none", value_range=(-1, 1))
    assert_close(loss(2 * test - 1, 2 * reference - 1, mask), expected, rtol=1e-4, atol=0)
    assert "photometric_weight=30" in repr(pickle.loads(pickle.dumps(loss)))


def test_the_dissimilarity_is_one_minus_scikit_images_ssim(photo, noisy):
    test, reference = (0.9 * noisy).double(), photo.double()
    options = {"win_size": 5, "use_sample_covariance": False, "channel_axis": 0, "data_range": 1}
    _, ssim = structural_similarity(test[0].numpy(), reference[0].numpy(), full=True, **options)
    inner = (..., slice(2, -2), slice(2, -2))  # scikit-image mirrors the borders.
    assert_close(dissimilarity(test, reference)[0][inner], 1 - torch.from_numpy(ssim)[inner])


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 2, 7)])
def test_the_photometric_error_takes_any_size_and_a_grey_reference(shape):
    test, reference = torch.rand(3, *shape[1:]), torch.rand(shape)
    with_it, without = (ptf.PerceptualLoss(photometric_weight=x)(test, reference) for x in (1, 0))
    assert without < with_it < without + 2


def test_the_gradient_of_the_photometric_error_and_the_rms_is_the_true_one():
    reference, other = torch.rand(2, 2, 3, 16, 16, dtype=torch.float64)
    loss = ptf.PerceptualLoss(photometric_weight=100, reduction="rms")
    test = reference.lerp(other, 0.2).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: loss(x, reference), test, fast_mode=True)


@pytest.mark.parametrize("weight", [-1, float("nan"), "1", torch.tensor(1.0)], ids=str)
def test_a_wrong_photometric_weight_is_refused(weight):
    with pytest.raises(ValueError, match="photometric_weight must be zero or a positive"):
        ptf.PerceptualLoss(photometric_weight=weight)
