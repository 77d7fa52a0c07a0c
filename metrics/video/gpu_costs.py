"""What video would cost on a GPU, counted without one. This needs a process of its own."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

import ptorch_ptf as ptf
from metrics.output import show_table
from metrics.speed.costs import OperatorCounter
from metrics.speed.stand_in import take_the_gpus_place
from ptorch_ptf._core.planar import Planar, PlanarFormat, PlanarFrame
from ptorch_ptf.engine import decomposed
from ptorch_ptf.engine.frames import frames_at_once
from ptorch_ptf.engine.video_stream import get_video_evaluator

_FULL_HD = PlanarFormat((1080, 1920), (540, 960), 1, (0.5, 0.0), (0.0,) * 12)
_STEP = 1, 8, 3, 256, 256


def _counted(job: Callable[[], object], launches: list[Any]) -> list[int]:
    """The operators and the kernels of a job's second run."""
    job()
    launches.clear()
    with OperatorCounter() as counter:
        job()
    return [counter.count, len(launches)]


def main() -> None:
    """Print the counts for a frame of a 1080p file, and for a step of the loss."""
    launches: list[Any] = []
    take_the_gpus_place(lambda kernel, *_: launches.append(kernel))
    patched: Any = decomposed  # No kernel computes anything here, and counting is no tracing.
    patched._check, patched.is_traced_by_mode = lambda *_: None, lambda: False

    length = frames_at_once(_FULL_HD.counts[0], torch.device("cuda"))
    frame = PlanarFrame([np.zeros(count, np.uint8) for count in _FULL_HD.counts], _FULL_HD)
    planes = Planar.packed([frame] * length)[None]
    stream = get_video_evaluator("default", ptf.Viewing(), 30).stream()
    chunk = _counted(lambda: list(stream.read([(planes, planes)], with_maps=True)), launches)

    test, reference = torch.rand(2, *_STEP)
    loss, test = ptf.VideoLoss(), test.requires_grad_()
    step = _counted(lambda: loss(test, reference).backward(), launches)
    sent = f"{2 * planes.samples.nbytes / length / 1e6:.1f}"
    rows = [
        [f"a 1080p frame, in chunks of {length}", *(f"{n / length:.0f}" for n in chunk), sent],
        [f"a step on {_STEP}", *map(str, step), ""],
    ]
    show_table("Video on a GPU", ["", "torch operators", "our kernels", "MB sent"], rows)


if __name__ == "__main__":
    main()
