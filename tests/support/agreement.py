"""Random cases on which a fused kernel must agree with the plain model."""

import re
from functools import partial

import torch
from hypothesis import strategies as st
from torch.testing import assert_close

import ptorch_ptf as ptf
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.engine.operator import scores
from ptorch_ptf.engine.sustained_filter import sustained_filters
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


def check_sustained(backend, shape, space="srgb", device="cpu"):
    """The temporal stage's kernel, over the frames of a clip, with its own states."""
    clip = torch.rand(shape, generator=torch.Generator().manual_seed(0)).to(device).unbind(1)
    evaluator = get_video_evaluator("default", ptf.Viewing(color_space=space), 60)

    def results(name):
        with ptf.use_backend(name):
            sustained_filter, _ = sustained_filters(
                evaluator.still, evaluator.filters[0], clip[0], clip[0]
            )
        assert type(sustained_filter).__name__ == ("_Plain" if name == "plain" else "_Fused")
        return [sustained_filter(frames) for frames in clip]

    assert_close(results(backend), results("plain"), rtol=2e-4, atol=2e-4)
