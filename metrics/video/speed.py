"""The speed and the memory of ``ptf score`` beside FFmpeg's libvmaf, and the loss's speed."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

import ptorch_ptf as ptf
from metrics.output import show_table
from metrics.speed.scoring import full_hd
from metrics.speed.steps import images, interleaved, step
from metrics.video.encodes import video_frames, write_clip

_HOST, _RATE, _ROUNDS = torch.device("cpu"), 30, 3
_LENGTHS, _COMPRESSED_LENGTHS = (20, 200), (700, 7000)
_PTF = sys.executable, "-m", "ptorch_ptf"
_STEPS = ((1, 8, 3, 256, 256), (4, 7, 3, 256, 256))
# A process that is started from this one would count this one's memory as its own peak.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _pair(picture: Tensor, length: int, folder: str, preset: str) -> list[str]:
    """A pan there and back, as Y4M and as H.264."""
    there = video_frames(torch.stack([picture.roll(2 * index, 2) for index in range(10)]))
    frames = [*there, *reversed(there)] * (length // 20)
    reference, test = (Path(folder, f"{length}.{suffix}") for suffix in ("y4m", "mp4"))
    write_clip(reference, frames, _RATE, "rawvideo", {})
    write_clip(test, frames, _RATE, "libx264", {"crf": "26", "preset": preset})
    return [str(reference), str(test)]


def _our_command(pair: list[str]) -> list[str]:
    return [*_PTF, "score", *pair, "--device", "cpu"]


def _report_files(data: Path) -> None:
    """Whole commands. The difference between two lengths leaves out the time to start."""
    from imageio_ffmpeg import get_ffmpeg_exe

    threads, picture = len(os.sched_getaffinity(0)), full_hd(data)
    with tempfile.TemporaryDirectory() as folder:
        commands = []
        for length in _LENGTHS:
            reference, test = pair = _pair(picture, length, folder, "fast")
            vmaf = f"-lavfi libvmaf=n_threads={threads} -f null -".split()
            commands += [_our_command(pair), [get_ffmpeg_exe(), "-i", test, "-i", reference, *vmaf]]
        run = partial(subprocess.run, check=True, capture_output=True)
        times = interleaved([partial(run, command) for command in commands], _HOST, _ROUNDS)
    shorts, longs = torch.tensor(times).view(2, 2)
    further = (longs - shorts) / (_LENGTHS[1] - _LENGTHS[0])
    rows = (
        [name, f"{short - _LENGTHS[0] * each:.1f}", f"{each * 1e3:.1f}", f"{each / further[0]:.2f}"]
        for name, short, each in zip(("ptf score", "ffmpeg"), shorts, further, strict=True)
    )
    header = ["", "start, s", "each further frame, ms", "over ours"]
    show_table(f"1080p Y4M against H.264, on {threads} cores", header, rows)


def _report_steps() -> None:
    rows = []
    for shape in _STEPS:
        frames = images((shape[0] * shape[1], *shape[2:]), _HOST)
        clips = frames[0].view(shape), frames[1].view(shape)
        jobs: list[Callable[[], object]] = [
            partial(step, ptf.PerceptualLoss(), *frames, True),
            partial(step, ptf.VideoLoss(), *clips, True),
        ]
        still, video = interleaved(jobs, _HOST, 40)
        rows.append(
            [str(shape), f"{still * 1e3:.1f}", f"{video * 1e3:.1f}", f"{video / still:.2f}"]
        )
    header = ["", "PerceptualLoss, ms", "VideoLoss, ms", "ratio"]
    show_table(f"A step on {torch.get_num_threads()} threads", header, rows)


def report_times(data: Path) -> None:
    """Print the times of the loss and of the command."""
    _report_steps()
    _report_files(data)


def _peak_gigabytes(command: list[str]) -> str:
    size = subprocess.check_output([sys.executable, "-c", _MEASURE, *command])
    return f"{int(size) * (1 if sys.platform == 'darwin' else 2**10) / 1e9:.2f}"


def report_memory(data: Path) -> None:
    """The largest resident size of any process of a command, also on a clip ten times as long."""
    picture, rows = full_hd(data), []
    for length in _LENGTHS:
        with tempfile.TemporaryDirectory() as folder:
            command = _our_command(_pair(picture.repeat(1, 2, 2), length, folder, "ultrafast"))
            rows.append(["ptf score at 4K", str(length), _peak_gigabytes(command)])
    for length in _COMPRESSED_LENGTHS:
        with tempfile.TemporaryDirectory() as folder:
            source, _ = _pair(picture[:, :360, :640], length, folder, "ultrafast")
            command = [*_PTF, "compress", source, str(Path(folder, "out.mp4")), "--distortion", "1"]
            rows.append(["ptf compress at 640 by 360", str(length), _peak_gigabytes(command)])
    show_table("Peak memory", ["", "frames", "GB"], rows)
