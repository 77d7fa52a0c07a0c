"""Our codecs beside their peers, judged by metrics that none of them minimises."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from rich.progress import track
from torch import Tensor

import ptorch_ptf as ptf
from metrics import curves
from metrics.codecs.peer_codecs import CACHE, PEER_CODECS, peer_file
from metrics.curves import PEER_METRICS, Modes, Point, scored_point
from metrics.data import source_digest
from metrics.output import console, save_figure, show_table
from ptorch_ptf._core.atomic import write_atomically
from ptorch_ptf._core.options import check_choice
from ptorch_ptf.codecs.search import OutOfReach
from ptorch_ptf.io.draw import to_pillow

OURS: dict[str, dict[str, Any]] = {
    **{name: {"codec": name} for name in ("jpeg", "adaptive", "avif", "webp", "jxl")},
    **{name: {"codec": "jpeg", "method": name} for name in ("peterson", "dctune", "tran")},
}
_TARGETS = (2.7, 2.1, 1.65, 1.3, 1.0, 0.8)
_PEAK = "our own peak"
RANGE_CODEC = "libjpeg-turbo"
_ANCHORS = (RANGE_CODEC, "mozjpeg", "jpegli", "AVIF")


def our_file(name: str, target: float, image: Tensor) -> bytes:
    """Kept for as long as the library's source stays the same."""
    key = f"{source_digest(ptf)} {target} {image.shape}".encode() + image.numpy().tobytes()
    path = CACHE / name / hashlib.sha256(key).hexdigest()[:32]
    if not path.exists():
        data = ptf.encode(image, **OURS[name], target=target)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, data)
    return path.read_bytes()


def _point(data: bytes, decoded: Tensor, image: Tensor) -> Point:
    bpp, scores = scored_point(len(data), decoded, image)
    return Point(bpp, {**scores, _PEAK: float(ptf.compare(decoded, image).peak)})


def _peer(name: str, image: Tensor) -> Modes:
    peer, pixels = PEER_CODECS[name], np.array(to_pillow(image))
    files = [[peer_file(name, m, s, pixels) for s in peer.settings] for m in range(len(peer.modes))]
    return [[_point(f.read_bytes(), ptf.read_image(f), image) for f in each] for each in files]


def _our_point(name: str, target: float, image: Tensor) -> Point:
    """Encode to a target, raising it by a quarter for as long as it is out of reach."""
    try:
        data = our_file(name, target, image)
    except OutOfReach as error:
        console.print(f"{name}: {error}")
        return _our_point(name, 1.25 * target, image)
    bpp, scores = _point(data, ptf.decode(data), image)
    return Point(bpp, {**scores, "target": target})


def _ours(name: str, image: Tensor) -> Modes:
    return [[_our_point(name, target, image) for target in _TARGETS]]


def _guarantee(name: str, images: Sequence[Modes]) -> list[str]:
    peaks = [p.scores[_PEAK] / p.scores["target"] for (points,) in images for p in points]
    at_one = [modes[0][_TARGETS.index(1.0)] for modes in images]
    scores = [point.scores[PEER_METRICS[0]] for point in at_one]
    return [
        name,
        f"{min(peaks):.3f} to {max(peaks):.3f}",
        f"{sum(peak >= 0.9 for peak in peaks)} of {len(peaks)}",
        f"{fmean(point.bpp for point in at_one):.2f}",
        f"{fmean(scores):.1f} ({min(scores):.1f} to {max(scores):.1f})",
    ]


def report(images: Sequence[Tensor], names: Sequence[str], out: Path) -> None:
    """Print the BD-rates and how closely targets are met, and plot the curves."""
    for name in names:
        check_choice("codec", name, [*OURS, *PEER_CODECS])
    images = [image.expand(3, -1, -1).contiguous() for image in images]
    results: dict[str, list[Modes]] = {}
    for name in dict.fromkeys([*names, RANGE_CODEC]):
        results[name] = [
            (_ours if name in OURS else _peer)(name, image)
            for image in track(images, name, console=console, transient=True)
        ]
    anchors = [name for name in _ANCHORS if name in results]
    for metric in (*PEER_METRICS, _PEAK):
        rows = []
        for name, codec in results.items():
            rates = (
                curves.bd_rates(codec, results[a], results[RANGE_CODEC], metric) for a in anchors
            )
            rows.append([name, *(curves.summary(each, len(images)) for each in rates)])
        title = f"BD-rate under {metric} (and on how many images it is negative), against"
        show_table(title, ["", *anchors], rows)
    header = ["", "peak over target", "within 10%", "bpp at target 1", f"its {PEER_METRICS[0]}"]
    show_table(
        "Targets", header, [_guarantee(name, results[name]) for name in names if name in OURS]
    )
    figure = Figure(figsize=(14, 4.6), layout="constrained")
    for axes, metric in zip(figure.subplots(1, 3), PEER_METRICS, strict=True):
        curves.plot(axes, results, metric)
    axes.legend(title="JPEG peers: 4:2:0, and 4:4:4 dashed")
    save_figure(figure, out / "codecs.png")
