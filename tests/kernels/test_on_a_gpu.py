"""What the manual promises of a GPU, and only a GPU can show. `make gpu` runs these."""

import pytest
import torch
from torch.testing import assert_close

import ptorch_ptf as ptf
from ptorch_ptf.io.draw import to_pillow
from tests.support.clips import pan, write

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU"),
]


def gradient_of(loss, test, reference):
    return torch.autograd.grad(loss(test, reference), test)[0]


def test_a_step_fits_in_a_cuda_graph(photo, noisy):
    loss, test, reference = ptf.PerceptualLoss(), noisy.cuda().requires_grad_(), photo.cuda()
    with ptf.use_backend("triton"):
        with torch.cuda.stream(torch.cuda.Stream()):  # Capturing needs a warm-up on a side stream.
            gradient_of(loss, test, reference)
        torch.cuda.synchronize()
        with torch.cuda.graph(graph := torch.cuda.CUDAGraph()):
            captured = gradient_of(loss, test, reference)
        test.data.mul_(0.9)
        graph.replay()
        assert_close(captured, gradient_of(loss, test, reference))


def test_a_batch_above_2_gib_scores_as_its_images_do():
    if torch.cuda.mem_get_info()[0] < 24 * 2**30:
        pytest.skip("needs 24 GiB of free memory")
    reference = torch.rand(180, 3, 1024, 1024, device="cuda")
    test = reference.roll(1, 3)
    with ptf.use_backend("triton"):
        assert_close(ptf.distortion(test, reference)[-1:], ptf.distortion(test[-1], reference[-1]))


def test_clips_score_as_on_the_cpu():
    test, reference = torch.rand(2, 6, 3, 48, 64)
    found = ptf.compare_video(test.cuda(), reference.cuda()).frame_peak.cpu()
    assert_close(found, ptf.compare_video(test, reference).frame_peak, rtol=1e-3, atol=0)


@pytest.mark.usefixtures("run")
def test_files_score_as_on_the_cpu(photo):
    for name in ("a.png", "b.jpg"):
        to_pillow(photo[0]).save(name)
    ours, theirs = (
        next(ptf.score_files(reference="a.png", test="b.jpg", device=device, maps="map.png"))
        for device in ("cuda", "cpu")
    )
    assert ours[2:7] == pytest.approx(theirs[2:7], rel=1e-3)


@pytest.mark.usefixtures("run")
def test_a_long_clips_files_score_as_on_the_cpu():
    frames = pan(30, 360, 256).repeat(8, 1, 2, 4)  # These make several chunks.
    files = {
        "reference": write("a.y4m", frames),
        "test": write("b.mp4", frames, options={"crf": "30"}),
    }
    ours, theirs = (
        next(ptf.score_files(**files, device=device, maps="map.png")) for device in ("cuda", "cpu")
    )
    assert ours[2:7] == pytest.approx(theirs[2:7], rel=1e-3)
