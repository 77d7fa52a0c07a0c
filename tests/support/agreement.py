"""Random cases on which a fused kernel must agree with the plain model."""

import re
from functools import partial

import numpy as np
import torch
from hypothesis import strategies as st
from torch.testing import assert_close

import ptorch_ptf as ptf
from ptorch_ptf._core.planar import Planar, PlanarFormat, PlanarFrame
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.engine.operator import scores
from ptorch_ptf.engine.video_stream import get_video_evaluator
from ptorch_ptf.viewing import COLOR_SPACES

LAYOUTS = {
    "contiguous": lambda x: x,
    "channels last": lambda x: x.contiguous(memory_format=torch.channels_last),
    "transposed": lambda x: x.mT.contiguous().mT,
    "every other column": lambda x: x.repeat_interleave(2, -1)[..., ::2],
}
DTYPES = [torch.float32, torch.float16, torch.bfloat16]
OTHER_VALUES = ptf.models.PTF3(cell_exponent=1.0, band_exponent=1.0, loss_gain=20.0, acuity=9.0)


def cases(*, side, ppd):
    return st.fixed_dictionaries(
        {
            "shape": st.tuples(
                st.integers(1, 2),
                st.sampled_from([3, 1]),
                st.integers(1, side),
                st.integers(1, side),
            ),
            "ppd": st.floats(1, ppd),
            "peak": st.sampled_from([200, 20, 4000]),
            "space": st.sampled_from(COLOR_SPACES),
            "model": st.sampled_from(["ptf-4", "ptf-3", OTHER_VALUES]),
            "layout": st.sampled_from(list(LAYOUTS)),
            "dtypes": st.tuples(st.sampled_from(DTYPES), st.sampled_from([*DTYPES, torch.uint8])),
            "error": st.sampled_from([0.05, 0.01, 0.4]),
            "as_loss": st.booleans(),
        }
    )


def check(
    backend,
    shape,
    ppd=40,
    peak=200,
    space="srgb",
    model="ptf-3",
    layout="contiguous",
    dtypes=(torch.float32, torch.float32),
    error=0.05,
    as_loss=False,
    device="cpu",
):
    generator = torch.Generator().manual_seed(sum(shape))
    reference, noise = torch.rand(2, *shape, generator=generator)
    reference = reference * torch.linspace(1, 0, shape[-1])  # It ends in black.
    test = (0.95 * reference + error * (2 * noise - 0.5)).to(dtypes[0])
    test[..., 1::5], test[..., 3::7] = 0, 1
    reference = (255 * reference).byte() if dtypes[1] == torch.uint8 else reference.to(dtypes[1])
    test, reference = (LAYOUTS[layout](image.to(device)) for image in (test, reference))
    viewing = ptf.Viewing(ppd=ppd, peak_luminance=peak, color_space=space)
    shares = torch.arange(1.0, len(test) + 1, device=device)

    function = partial(ptf.distortion, model=model, viewing=viewing)
    if as_loss:
        function = ptf.PerceptualLoss(model=model, viewing=viewing, reduction="none")

    def results(name):
        with ptf.use_backend(name):
            result = ptf.compare(test, reference, model=model, viewing=viewing)
            leaf = test.float().detach().requires_grad_()
            values = function(leaf, reference)
        return result, values, torch.autograd.grad(values, leaf, shares)[0]

    (ours, values, gradient), (plain, _, expected) = results(backend), results("plain")
    assert re.search("scores|Step", values.grad_fn.name())
    assert_close([ours.distortion, values], [plain.distortion] * 2, rtol=1e-4, atol=1e-6)
    assert_close(ours.visibility_map(), plain.visibility_map(), rtol=1e-4, atol=1e-6)
    assert (gradient - expected).norm() <= 1e-3 * expected.norm()


def check_given_responses(backend, shape, ppd):
    """Responses that are given read as their images do, and have the plain model's gradient."""
    images = torch.rand(2, *shape, generator=torch.Generator().manual_seed(0))
    whole, given = (get_evaluator("ptf-3", ptf.Viewing(ppd=ppd), each) for each in (False, True))
    test, reference = (whole.model.response(x, whole.context(x)) for x in images)
    with ptf.use_backend(backend):
        found = scores(given, test, reference, with_terms=True)
        distortion = scores(given, test.requires_grad_(), reference).distortion
        (gradient,) = torch.autograd.grad(distortion.sum(), test)
    (expected,) = torch.autograd.grad(given.scores(test, reference).distortion.sum(), test)
    assert_close(found, whole.scores(*images, with_terms=True), rtol=1e-3, atol=1e-6)
    assert (gradient - expected).norm() <= 1e-3 * expected.norm()


def clip_cases(*, side, ppd):
    sides = st.integers(1, side), st.integers(1, side)
    return st.fixed_dictionaries(
        {
            "shape": st.tuples(
                st.integers(1, 2), st.integers(1, 3), st.sampled_from([3, 1]), *sides
            ),
            "ppd": st.floats(1, ppd),
            "rate": st.sampled_from([30, 60, 120]),
        }
    )


def may_move(size, ppd):
    """Where the coarse image is one sample wide, a change has no defined motion.

    Even the plain model's scores then move by 1% when its input is rounded differently.
    """
    return min(size) > 2 ** ptf.models.PTF4Video().coarse_level(ptf.Viewing(ppd=ppd))


def check_clips(backend, shape, ppd=40, rate=30, device="cpu"):
    """The kernels in their steps for video: the scores, and the loss's gradient."""
    reference, noise = torch.rand(2, *shape, generator=torch.Generator().manual_seed(0)).to(device)
    reference = reference.lerp(reference[:, :1], 0.9 if may_move(shape[3:], ppd) else 1)
    test, options = (
        reference.lerp(noise, 0.1),
        {"frame_rate": rate, "viewing": ptf.Viewing(ppd=ppd)},
    )

    def results(name):
        with ptf.use_backend(name):
            result, leaf = (
                ptf.compare_video(test, reference, **options),
                test.clone().requires_grad_(),
            )
            values = ptf.VideoLoss(reduction="none", **options)(leaf, reference)
        (gradient,) = torch.autograd.grad(
            values, leaf, torch.arange(1.0, len(test) + 1, device=device)
        )
        return [result.frame_distortion, result.frame_peak, values], gradient

    (ours, gradient), (plain, expected) = results(backend), results("plain")
    assert_close(ours, plain, rtol=1e-3, atol=1e-6)
    assert (gradient - expected).norm() <= 2e-3 * expected.norm()


def planar_cases(*, side):
    form = st.tuples(
        st.sampled_from([1, 2]),
        st.sampled_from([(2, 2), (1, 2), (1, 1), (2, 1)]),
        st.tuples(*[st.sampled_from([0.5, 0, 1])] * 2),
    )
    return st.fixed_dictionaries(
        {
            "size": st.tuples(st.integers(1, side), st.integers(1, side)),
            "forms": st.tuples(form, form),
        }
    )


def check_planes(backend, size, forms, ppd=40, device="cpu"):
    """Two frames of planes score as their code values do. A form is bytes, factors and siting."""
    random, clips = np.random.default_rng(0), []
    for depth, factors, siting in forms:
        chroma = tuple(-(-side // factor) for side, factor in zip(size, factors, strict=True))
        matrix = random.uniform(-0.2, 0.8, (3, 4)) / [*[256**depth] * 3, 4]
        form = PlanarFormat(size, chroma, depth, siting, tuple(matrix.ravel().tolist()))
        frames = [
            PlanarFrame(
                [random.integers(256**depth, size=n, dtype=f"u{depth}") for n in form.counts], form
            )
            for _ in range(2)
        ]
        if clips and not may_move(size, ppd):  # This is the reference.
            frames[1] = frames[0]
        clips.append(Planar(Planar.packed(frames).samples.to(device), form)[None])
    with ptf.use_backend(backend):
        stream = get_video_evaluator("default", ptf.Viewing(ppd=ppd), 30).stream()
        (found,) = stream.read([clips], with_maps=True)
    with ptf.use_backend("plain"):
        test, reference = (each.code_values() for each in clips)
        plain = ptf.compare_video(test, reference, viewing=ptf.Viewing(ppd=ppd))
    assert_close(found[:2], (plain.frame_distortion, plain.frame_peak), rtol=1e-3, atol=1e-6)
    squares = (test - reference)[0].square().sum((1, 2, 3))
    assert_close(found.squared_errors, squares, rtol=1e-3, atol=1e-6)
