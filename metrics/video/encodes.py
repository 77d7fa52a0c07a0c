"""How the video model orders x264, x265 and AV1 encodes, beside ColorVideoVDP and VMAF.

Nothing was fitted to these, and no person rated them.
"""

import os
import tempfile
from fractions import Fraction
from itertools import combinations, starmap
from pathlib import Path
from typing import Any

import av
import numpy as np
from scipy.stats import spearmanr
from torch import Tensor

import ptorch_ptf as ptf
from metrics.curves import bd_rate, summary
from metrics.held_out import vmaf_of_frames
from metrics.output import show_table
from metrics.video.footage import footage, jod, read_clip

# Each encoder, its fixed options, and four settings of its constant rate factor.
_ENCODERS = {
    "x264": ("libx264", {}, (20, 26, 32, 38)),
    "x265": ("libx265", {"x265-params": "log-level=none"}, (20, 26, 32, 38)),
    "AV1": ("libsvtav1", {"preset": "6"}, (22, 36, 48, 60)),
}
_METRICS = ("distortion", "peak", "ColorVideoVDP", "VMAF")


def video_frames(clip: Tensor) -> list[Any]:
    """PyAV's frames, at 8 bits and 4:2:0."""
    pixels = clip.permute(0, 2, 3, 1).contiguous().numpy()
    return [av.VideoFrame.from_ndarray(each, "rgb24").reformat(format="yuv420p") for each in pixels]


def write_clip(path: Path, frames: Any, rate: float, encoder: str, options: dict[str, str]) -> int:
    """Encode frames, and count the bytes of the video alone."""
    with av.open(str(path), "w") as file:
        stream: Any = file.add_stream(encoder, Fraction(rate).limit_denominator(1001), options)
        encoder, size = stream.codec_context, 0
        encoder.width, encoder.height = frames[0].width, frames[0].height
        for index, frame in enumerate([*frames, None]):
            if frame is not None:
                frame.pts, frame.time_base = index, 1 / encoder.framerate
            for packet in stream.encode(frame):
                size += packet.size
                file.mux(packet)
    return size


def _decoded(path: Path) -> list[Any]:
    with av.open(str(path)) as file:
        return list(file.decode(video=0))


def _scene(clip: Tensor, rate: float, folder: Path) -> Any:
    """``(encoders, settings, 5)``: the bytes, and each metric's distance from a perfect score."""
    frames, source, coded = (
        video_frames(clip.mul(255).round().byte()),
        folder / "a.mkv",
        folder / "b.mp4",
    )
    write_clip(source, frames, rate, "ffv1", {})
    (reference, _), rows = read_clip(source), []
    for encoder, options, factors in _ENCODERS.values():
        for factor in factors:
            size = write_clip(coded, frames, rate, encoder, options | {"crf": str(factor)})
            test, _ = read_clip(coded)
            ours = ptf.compare_video(test, reference, frame_rate=rate)
            theirs = 10 - jod(test, reference, rate), 100 - vmaf_of_frames(_decoded(coded), frames)
            rows.append([size, float(ours.distortion), float(ours.peak), *theirs])
    return np.reshape(rows, (len(_ENCODERS), -1, 1 + len(_METRICS)))


def _savings(scenes: Any, encoder: int, metric: int) -> str:
    curves = ([scene[each][:, [0, metric]].tolist() for each in (encoder, 0)] for scene in scenes)
    return summary([rate for rate in starmap(bd_rate, curves) if rate is not None], len(scenes))


def report(data: Path) -> None:
    """Print the rank correlations, and each metric's savings over x264."""
    os.environ.setdefault("SVT_LOG", "1")  # It would print its settings for each clip.
    with tempfile.TemporaryDirectory() as folder:
        clips = footage(data, 24, 360, 640).values()
        scenes = np.array([_scene(*clip, Path(folder)) for clip in clips])
    rows, columns = [], list(enumerate(_METRICS, 1))
    for (a, first), (b, second) in combinations(columns, 2):
        parts = [*scenes, scenes]
        ranks = [spearmanr(x[..., a].ravel(), x[..., b].ravel()).statistic for x in parts]
        rows.append([f"{first} and {second}", f"{np.mean(ranks[:-1]):.3f}", f"{ranks[-1]:.3f}"])
    header = ["", "within a scene", "over all"]
    show_table("Spearman's correlation between metrics. No person rated these", header, rows)
    rows = [[name, _savings(scenes, 1, m), _savings(scenes, 2, m)] for m, name in columns]
    show_table("BD-rate against x264", ["under", *list(_ENCODERS)[1:]], rows)
