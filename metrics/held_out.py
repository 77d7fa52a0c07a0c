"""Four metrics that nothing of ours is tuned on. They are for final reports alone.

LPIPS and DISTS take torchvision's weights, which torch downloads or finds under ``TORCH_HOME``.
"""

import gc
import json
import tempfile
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

from torch import Tensor
from torch.nn import functional as F

from metrics.round_trip import pixels_of
from ptorch_ptf import Viewing
from training.restoration import lpips_network

_DISTS_SIDE = 256  # DISTS was fitted to images whose shorter side has so many pixels.


def lpips(test: Tensor, reference: Tensor, viewing: Viewing) -> float:
    """LPIPS with AlexNet."""
    return float(lpips_network()(test, reference, normalize=True))


@cache
def _dists_network() -> Any:
    from DISTS_pytorch import DISTS

    return DISTS()


def dists(test: Tensor, reference: Tensor, viewing: Viewing) -> float:
    """DISTS, after a larger image is scaled down to the size that it was fitted to."""
    factor = min(1.0, _DISTS_SIDE / min(test.shape[2:]))
    pair = (
        F.interpolate(x, scale_factor=factor, mode="bilinear", antialias=True)
        for x in (test, reference)
    )
    return float(_dists_network()(*pair))


def flip(test: Tensor, reference: Tensor, viewing: Viewing) -> float:
    """The mean of FLIP's map, at our viewing distance."""
    import flip_evaluator

    pair = (image[0].permute(1, 2, 0).contiguous().numpy() for image in (reference, test))
    options = {"applyMagma": False, "parameters": {"ppd": viewing.ppd}}
    return float(flip_evaluator.evaluate(*pair, "LDR", **options)[1])


def vmaf(test: Tensor, reference: Tensor, viewing: Viewing) -> float:
    """libvmaf's default model, on a clip of one frame."""
    import av

    frames = [
        av.VideoFrame.from_ndarray(pixels_of(image[0]), "rgb24").reformat(format="yuv444p")
        for image in (test, reference)
    ]
    return vmaf_of_frames(frames[:1], frames[1:])


def vmaf_of_frames(test: Sequence[Any], reference: Sequence[Any], threads: int = 1) -> float:
    """The mean over two clips of PyAV's frames."""
    import av

    with tempfile.TemporaryDirectory() as folder:
        log, graph, first = Path(folder, "log.json"), av.filter.Graph(), reference[0]
        pool = str(threads if threads > 1 else 0)  # With none, it works on the calling thread.
        scorer = graph.add("libvmaf", log_fmt="json", log_path=str(log), n_threads=pool)
        form: dict[str, Any] = {
            "width": first.width,
            "height": first.height,
            "format": first.format,
        }
        sources = [graph.add_buffer(**form, time_base=Fraction(1)) for _ in range(2)]
        for index, source in enumerate(sources):
            source.link_to(scorer, 0, index)
        scorer.link_to(graph.add("buffersink"))
        graph.configure()
        for index, frames in enumerate(zip(test, reference, strict=True)):
            for source, frame in zip(sources, frames, strict=True):
                frame.pts, frame.time_base = index, Fraction(1)
                source.push(frame)
        for source in sources:
            source.push(None)
        for _ in test:
            graph.pull()
        del graph, scorer, sources, source  # The filter writes its log when it is freed.
        gc.collect()
        return float(json.loads(log.read_text())["pooled_metrics"]["vmaf"]["mean"])
