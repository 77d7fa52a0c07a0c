"""The time for a 1080p frame beside libvmaf's and ColorVideoVDP's, and a long clip's memory."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch

import ptorch_ptf as ptf
from metrics.held_out import vmaf_of_frames
from metrics.output import show_table
from metrics.speed.scoring import full_hd
from metrics.speed.steps import interleaved
from metrics.video.encodes import video_frames, write_clip
from metrics.video.footage import jod

_HOST, _RATE = torch.device("cpu"), 30
_FRAMES, _FRAMES_FOR_VDP, _ROUNDS = 20, 6, 5
_LENGTHS = (30, 300)
# A process that is started from this one would count this one's memory as its own peak.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def report_times(data: Path) -> None:
    """Each metric gets decoded frames in its own form, and torch's number of threads."""
    picture, threads = full_hd(data), torch.get_num_threads()
    reference = torch.stack([picture.roll(2 * index, 2) for index in range(_FRAMES)])
    test = reference // 8 * 8 + 4
    works: list[Callable[[], object]] = [
        partial(ptf.compare_video, test, reference, frame_rate=_RATE),
        partial(vmaf_of_frames, video_frames(test), video_frames(reference), threads),
    ]
    ours, vmaf = (each / _FRAMES for each in interleaved(works, _HOST, _ROUNDS))
    slow = partial(jod, test[:_FRAMES_FOR_VDP], reference[:_FRAMES_FOR_VDP], _RATE)
    vdp = interleaved([slow], _HOST, 1)[0] / _FRAMES_FOR_VDP
    times = {"compare_video": ours, "libvmaf": vmaf, "ColorVideoVDP": vdp}
    rows = ([name, f"{time * 1e3:.0f}", f"{time / ours:.2f}"] for name, time in times.items())
    show_table(f"A 1080p frame on {threads} threads", ["", "ms", "over ours"], rows)


def report_memory(data: Path) -> None:
    """The largest resident size of ``ptf score``, on a clip and on one ten times as long."""
    picture, rows = full_hd(data), []
    cycle = video_frames(torch.stack([picture.roll(2 * index, 2) for index in range(10)]))
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("reference.mp4", "test.mp4")]
        for length in _LENGTHS:
            for path, factor in zip(paths, ("18", "30"), strict=True):
                frames = cycle * (length // len(cycle))
                write_clip(path, frames, _RATE, "libx264", {"crf": factor, "preset": "ultrafast"})
            score = [sys.executable, "-m", "ptorch_ptf", "score", *map(os.fspath, paths)]
            size = subprocess.check_output([sys.executable, "-c", _MEASURE, *score])
            rows.append(
                [str(length), f"{int(size) / (2**20 if sys.platform == 'darwin' else 2**10):.0f}"]
            )
    show_table("The peak memory of ptf score at 1080p", ["frames", "MiB"], rows)
