"""x265 and x264 with the model's matrices, against their defaults, under outside judges alone."""

import json
import subprocess
import tempfile
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ptorch_ptf as ptf
from metrics.data import require
from metrics.output import show_table
from metrics.peers import distance, peer_score
from metrics.video.encodes import video_frames, write_clip
from metrics.video.footage import jod, read_clip
from ptorch_ptf._core.atomic import write_atomically
from ptorch_ptf.codecs.matrices import FLAT, video_matrices
from ptorch_ptf.codecs.video.encoders import ENCODERS, Matrix
from ptorch_ptf.engine.evaluator import get_evaluator

TUNING = ("sources/blackswan.mkv", "sources/camel.mkv", "sources/dance-twirl.mkv")
UNSEEN = ("sources/bmx-trees.mkv", "sources/bunny.mkv", "sources/kite-surf.mkv")
LARGE = "video/flicker_ref.mp4"
_OF_FRAMES = ("SSIMULACRA2", "Butteraugli")
_VMAFS = {"VMAF-NEG": "vmaf_v0.6.1neg", "VMAF v1": "vmaf_v1.0.16_3d0h"}
JUDGES = (*_OF_FRAMES, "ColorVideoVDP", *_VMAFS)
_FACTORS = (18, 23, 28, 33)
_JUDGED_PIXELS = 400_000  # The judges of single frames see evenly spaced ones with so many pixels.
_MOST_PIXELS = 2.3e7  # A clip is cut to so many.
_CACHE = Path(".cache/matrices")


class Setup(NamedTuple):
    """An encoder at a preset, with its own parameters or else with these matrices and ours."""

    codec: str
    preset: str = "medium"
    matrices: Sequence[Matrix] = ()
    parameters: str = ""


def _options(setup: Setup, folder: Path) -> dict[str, str]:
    encoder, parts = ENCODERS[setup.codec], [setup.parameters]
    if setup.matrices:
        (lists := folder / "lists.txt").write_text(encoder.lists(setup.matrices))
        parts.insert(0, encoder.joined(str(lists)))
    parts += ["log-level=none"] if setup.codec == "hevc" else []
    return {"preset": setup.preset, encoder.option: ":".join(filter(None, parts))}


def _vmaf(model: str, test: Path, reference: Path) -> float:
    from imageio_ffmpeg import get_ffmpeg_exe

    graph = f"[0]settb=1,setpts=N[a];[1]settb=1,setpts=N[b];[a][b]libvmaf=model=version={model}"
    command = [get_ffmpeg_exe(), "-i", test, "-i", reference, "-lavfi", graph, "-f", "null", "-"]
    log = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stderr
    return float(log.rpartition("VMAF score:")[2].split()[0])


def _judged(judge: str, test: Path, reference: Path) -> float:
    """The distance from a perfect score."""
    if judge in _VMAFS:
        return 100 - _vmaf(_VMAFS[judge], test, reference)
    (new, rate), (old, _) = read_clip(test), read_clip(reference)
    if judge not in _OF_FRAMES:
        return 10 - jod(new, old, rate)
    count = max(2, round(_JUDGED_PIXELS / old[0, 0].numel()))
    chosen = ((np.arange(count) + 0.5) * len(old) / count).astype(int)
    scores = (peer_score(judge, new[at], old[at], ptf.Viewing()) for at in chosen)
    return float(np.mean([distance(judge, each) for each in scores]))


def curve(path: Path, setup: Setup, judges: Sequence[str]) -> dict[str, list[float]]:
    """The bytes and each judge's distances at four settings. They are kept for a later run."""
    stored = (
        _CACHE
        / sha256(repr((path.name, setup, ENCODERS[setup.codec].parameters)).encode()).hexdigest()[
            :24
        ]
    )
    found: dict[str, Any] = json.loads(stored.read_text()) if stored.exists() else {}
    if missing := [judge for judge in judges if judge not in found]:
        clip, rate = read_clip(path, 1)
        clip, _ = read_clip(path, int(_MOST_PIXELS / clip[0, 0].numel()))
        frames = video_frames(clip.mul(255).round().byte())
        found |= {name: [] for name in ("bytes", *missing)}
        with tempfile.TemporaryDirectory() as name:
            source, coded = Path(name, "source.y4m"), Path(name, "coded.mp4")
            write_clip(source, frames, rate, "rawvideo", {})
            for factor in _FACTORS:
                options = _options(setup, Path(name)) | {"crf": str(factor)}
                found["bytes"].append(
                    write_clip(coded, frames, rate, ENCODERS[setup.codec].name, options)
                )
                for judge in missing:
                    found[judge].append(_judged(judge, coded, source))
        _CACHE.mkdir(parents=True, exist_ok=True)
        write_atomically(stored, json.dumps(found).encode())
    return found


def savings(paths: Sequence[Path], setup: Setup, anchor: Setup, judges: Sequence[str]) -> list[str]:
    """The mean of the clips' BD-rates under each judge."""
    pairs = [[curve(path, each, judges) for each in (anchor, setup)] for path in paths]

    def saving(pair: list[dict[str, list[float]]], judge: str) -> float:
        points = [np.array([each["bytes"], each[judge]]) for each in pair]
        (rates, theirs), (sizes, ours) = (x[:, x[1] > 0] for x in points)  # VMAF stops at 100.
        if judge not in _VMAFS:
            theirs, ours = np.log(theirs), np.log(ours)
        return ptf.bd_rate(rates, theirs, sizes, ours)

    return [f"{np.mean([saving(pair, judge) for pair in pairs]):+.1f}%" for judge in judges]


def _ramp(matrix: Matrix) -> Matrix:
    """A straight line over the radial frequency, from the flat step to this matrix's last one."""
    radius = np.hypot(*np.indices((8, 8))) / np.hypot(7, 7)
    return np.rint(FLAT + (matrix[7][7] - FLAT) * radius).astype(int).tolist()


def report(data: Path) -> None:
    """Print the BD-rates on clips on which nothing was tuned."""
    ours = tuple(video_matrices(get_evaluator("default", ptf.Viewing())))
    own_lists = Setup("hevc", parameters="scaling-list=default:cbqpoffs=-2:crqpoffs=-2")
    hevc, unseen = Setup("hevc", matrices=ours), [require(data, name) for name in UNSEEN]
    cases = {
        "HEVC against x265's defaults": (unseen, hevc, Setup("hevc")),
        "HEVC against x265's own lists, with our chroma offset": (unseen, hevc, own_lists),
        "H.264 against x264's defaults": (unseen, hevc._replace(codec="h264"), Setup("h264")),
        "HEVC with a plain ramp": (
            unseen,
            Setup("hevc", matrices=tuple(map(_ramp, ours))),
            Setup("hevc"),
        ),
        "HEVC at preset slow": (unseen, hevc._replace(preset="slow"), Setup("hevc", "slow")),
        "HEVC on a large clip": ([require(data, LARGE)], hevc, Setup("hevc")),
    }
    rows = ([name, *savings(*case, JUDGES)] for name, case in cases.items())
    show_table("BD-rates with the model's matrices", ["", *JUDGES], rows)
