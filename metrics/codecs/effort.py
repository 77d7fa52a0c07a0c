"""What a higher effort saves and costs, and what the model's tables save in libjpeg."""

import io
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import torch
from torch import Tensor

import ptorch_ptf as ptf
from metrics import curves
from metrics.curves import PEER_METRICS, Modes, scored_point
from metrics.data import photographs
from metrics.output import show_table
from ptorch_ptf.codecs.matrices import jpeg_matrices
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.io.draw import to_pillow

_SIDE, _DISTORTIONS, _QUALITIES = 256, (0.8, 1.3, 2.0), (45, 65, 80, 92)
_Encode = Callable[[Tensor, float], bytes]


def _curves(
    images: Sequence[Tensor], encode: _Encode, settings: Sequence[float]
) -> tuple[list[Modes], float]:
    """Each image's curve, and the CPU seconds for a megapixel."""
    start = time.process_time()
    files = [[encode(image, setting) for setting in settings] for image in images]
    seconds = (time.process_time() - start) / (len(images) * len(settings) * _SIDE**2 / 1e6)
    points = (
        [scored_point(len(x), ptf.decode(x), image) for x in own]
        for image, own in zip(images, files, strict=True)
    )
    return [[each] for each in points], seconds


def _savings(ours: Sequence[Modes], anchor: Sequence[Modes]) -> list[str]:
    return [
        curves.summary(curves.bd_rates(ours, anchor, anchor, x), len(ours)) for x in PEER_METRICS
    ]


def _avif(effort: str) -> _Encode:
    return lambda image, limit: ptf.encode(image, codec="avif", distortion=limit, effort=effort)


def _libjpeg(**options: object) -> _Encode:
    def encode(image: Tensor, quality: float) -> bytes:
        to_pillow(image).save(
            file := io.BytesIO(), "JPEG", quality=int(quality), optimize=True, **options
        )
        return file.getvalue()

    return encode


def report(data: Path, every: int) -> None:
    """Print the BD-rates on the middles of some of CID22's photographs."""
    whole = photographs(data, "cid22", slice(0, None, every))
    images = [
        each[:, _SIDE // 2 :, _SIDE // 2 :][:, :_SIDE, :_SIDE].expand(3, -1, -1) for each in whole
    ]
    tables = (
        torch.tensor(jpeg_matrices(get_evaluator("default", ptf.Viewing()))).flatten(1).tolist()
    )
    ours, usual = (
        _curves(images, each, _QUALITIES)[0] for each in (_libjpeg(qtables=tables), _libjpeg())
    )
    rows = [["libjpeg with our tables, against its own", *_savings(ours, usual), ""]]
    medium, usual_time = _curves(images, _avif("medium"), _DISTORTIONS)
    for effort in ("low", "high"):
        found, seconds = _curves(images, _avif(effort), _DISTORTIONS)
        rows.append(
            [
                f"AVIF at {effort}, against medium",
                *_savings(found, medium),
                f"{seconds / usual_time:.1f}",
            ]
        )
    show_table("BD-rates", ["", *PEER_METRICS, "relative time"], rows)
