"""The time of ``ptf compress`` on a clip of a minute, beside one encode by FFmpeg."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from metrics.output import show_table
from metrics.video.encodes import video_frames, write_clip
from metrics.video.footage import SOURCES, sources
from ptorch_ptf.codecs.video.encoders import ENCODERS

_SECONDS, _RATE, _SCENE = 60, 24, 150  # The last is in frames.
_DISTORTION = 1.2


def _write_minute(data: Path, path: Path) -> None:
    """The source clips in turn, each played there and back."""
    clips = sources(data, SOURCES, None, 288, 512).values()
    scenes = [video_frames(clip.mul(255).round().byte()) for clip, _ in clips]
    looped = [([*each, *each[-2:0:-1]] * _SCENE)[:_SCENE] for each in scenes]
    frames = [frame for scene in 2 * looped for frame in scene]
    write_clip(path, frames[: _SECONDS * _RATE], _RATE, "rawvideo", {})


def _timed(*words: object) -> tuple[float, str]:
    start = time.perf_counter()
    done = subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True)
    return time.perf_counter() - start, done.stdout


def report(data: Path) -> None:
    """The one encode has our matrices and the CRF that the command has found."""
    from imageio_ffmpeg import get_ffmpeg_exe

    rows, ptf = [], (sys.executable, "-m", "ptorch_ptf")
    with tempfile.TemporaryDirectory() as folder:
        _write_minute(data, source := Path(folder, "source.y4m"))
        for codec, encoder in ENCODERS.items():
            ours, theirs, lists = (Path(folder, codec + each) for each in (".mp4", ".mkv", ".txt"))
            options = "--codec", codec, "--distortion", _DISTORTION, "--json"
            seconds, line = _timed(*ptf, "compress", source, ours, *options)
            row = json.loads(line)
            _timed(*ptf, "matrices", "--codec", codec, "-o", lists)
            how = "-c:v", encoder.name, "-crf", row["crf"], f"-{encoder.option}"
            once, _ = _timed(
                get_ffmpeg_exe(), "-i", source, *how, encoder.joined(str(lists)), theirs
            )
            times = f"{seconds:.0f}", f"{once:.0f}", f"{seconds / once:.1f}"
            rows.append([codec, f"{row['distortion']:.3f}", str(row["trials"]), *times])
    header = ["", "distortion", "encodings", "ptf compress, s", "one encode, s", "ratio"]
    show_table(f"A minute at 512 by 288, to a distortion of {_DISTORTION}", header, rows)
