"""The time and memory of our codecs, beside their peers in one run."""

import io
import json
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

import ptorch_ptf as ptf
from metrics.codecs.peer_codecs import PEER_CODECS
from metrics.data import photographs
from metrics.output import show_table
from metrics.speed.scaling import fresh_python
from metrics.speed.steps import interleaved
from ptorch_ptf.io.draw import to_pillow

_HOST = torch.device("cpu")
_PTF: dict[str, dict[str, Any]] = {
    "adaptive": {"codec": "adaptive"},
    "adaptive, hontsch-karam": {"codec": "adaptive", "model": "hontsch-karam"},
    "ezw": {"codec": "ezw"},
    "spiht": {"codec": "spiht"},
}
_ONE_IMAGE = """
import json, resource, sys, time, torch, ptorch_ptf as ptf
image, codec = torch.load(sys.argv[1]), sys.argv[2]
ptf.decode(ptf.encode(image[:, :64, :64], codec=codec))
start, busy = time.perf_counter(), time.process_time()
data = ptf.encode(image, codec=codec)
middle, busy = time.perf_counter(), time.process_time() - busy
ptf.decode(data)
used = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([middle - start, time.perf_counter() - middle, busy, len(data), used]))
"""


def _jpeg_rows(images: Sequence[Tensor]) -> Iterator[list[str]]:
    arrays = [np.array(to_pillow(image)) for image in images]
    peers = ("mozjpeg", "jpegli", "libjpeg-turbo")
    jobs = [partial(ptf.encode, image) for image in images]
    jobs += [partial(PEER_CODECS[name].modes[1], pixels, 90) for name in peers for pixels in arrays]
    seconds = np.reshape(interleaved(jobs, _HOST, 2), (-1, len(images)))
    rates = seconds / [image[0].numel() / 1e6 for image in images]
    for name, each in zip(("ours", *peers), rates, strict=True):
        ratio = each.mean() / rates[1].mean()
        yield [name, f"{each.mean():.2f}", f"{each.max():.2f}", f"{ratio:.2f}"]


def _output_rows(images: Sequence[Tensor]) -> Iterator[list[str]]:
    area = sum(image[0].numel() for image in images)
    for codec in ("jpeg", "webp", "avif", "jxl", "adaptive"):
        row = [codec]
        for target in (1, 1.5):
            encode = partial(ptf.encode, codec=codec, target=target)
            encode(images[0][:, :128, :128])
            start = time.perf_counter()
            files = [encode(image) for image in images]
            seconds = time.perf_counter() - start
            row += [f"{8 * sum(map(len, files)) / area:.2f}", f"{1e6 * seconds / area:.2f}"]
        seconds = sum(interleaved([partial(ptf.decode, data) for data in files], _HOST, 2))
        yield [*row, f"{1e6 * seconds / area:.2f}"]


def _grey_rows(images: Sequence[Tensor]) -> Iterator[list[str]]:
    def openjpeg(image: Tensor) -> bytes:
        return PEER_CODECS["OpenJPEG"].modes[0](np.array(to_pillow(image)), 40)

    encoders: list[Any] = [openjpeg, *(partial(ptf.encode, **each) for each in _PTF.values())]
    decoders: list[Any] = [
        lambda data: Image.open(io.BytesIO(data)).load(),
        *[ptf.decode] * len(_PTF),
    ]
    jobs = [
        job
        for encode, decode in zip(encoders, decoders, strict=True)
        for image in images
        for job in (partial(encode, image), partial(decode, encode(image)))
    ]
    seconds = np.reshape(interleaved(jobs, _HOST, 2), (-1, len(images), 2))
    for name, each in zip(("OpenJPEG", *_PTF), seconds, strict=True):
        ratios = each.mean(0) / seconds[0].mean(0)
        yield [name, *(f"{s:.3f}" for s in each.max(0)), *(f"{r:.1f}" for r in ratios)]


def _mosaic(images: Sequence[Tensor], side: int) -> Tensor:
    """``side`` by ``side`` photographs as one image."""
    tiles = [(x if x.shape[1] < x.shape[2] else x.mT).mul(255).round().byte() for x in images]
    rows = ([tiles[(y * side + x) % len(tiles)] for x in range(side)] for y in range(side))
    return torch.cat([torch.cat(row, 2) for row in rows], 1)


def with_black_and_white(image: Tensor) -> Tensor:
    """A uint8 image whose top quarter is burnt out and whose bottom quarter is underexposed.

    Most of each is pure white or black, with ragged outlines. Solid panels add straight edges.
    """
    image, height, width = image.clone(), image.shape[1] // 4, image.shape[2] // 3
    image[:, :height] = image[:, :height].clamp_max(85) * 3
    image[:, -height:] = (image[:, -height:].clamp_min(128) - 128) * 2
    image[:, height : 2 * height, :width] = 0
    image[:, 2 * height : 3 * height, :width] = 255
    return image


def _large_rows(images: Sequence[Tensor], codecs: Sequence[str]) -> Iterator[list[str]]:
    unit = 1 if sys.platform == "darwin" else 1024
    large = _mosaic(images, 8)
    cases = [
        ("plain", _mosaic(images, 2)),
        ("plain", large),
        ("clipped", with_black_and_white(large)),
    ]
    with tempfile.TemporaryDirectory() as folder:
        for kind, image in cases:
            torch.save(image, path := Path(folder, "image.pt"))
            area = image[0].numel() / 1e6
            for codec in codecs:
                output = fresh_python("-c", _ONE_IMAGE, str(path), codec)
                encoding, decoding, busy, size, used = json.loads(output)
                costs = (encoding / area, decoding / area, used * unit / 1e9, 8e-6 * size / area)
                totals = (f"{encoding:.0f}", f"{busy:.0f}")
                yield [codec, kind, f"{area:.1f}", *totals, *(f"{cost:.2f}" for cost in costs)]


def report(data: Path, part: str, names: Sequence[str]) -> None:
    """Print one of the tables. Encoding includes the search, by default to a target of 1."""
    kodak = photographs(data, "kodak")
    if part == "codecs":
        header = ["", "s per megapixel", "at worst", "over mozjpeg's"]
        show_table("JPEG encoding of six Kodak images", header, _jpeg_rows(kodak[::4]))
        header = ["", "bpp at a target of 1", "s per megapixel", "bpp at 1.5", "s per megapixel"]
        show_table("Each output of the same", [*header, "decoding"], _output_rows(kodak[::4]))
        header = [
            "",
            "slowest encoding, s",
            "decoding",
            "mean encoding over OpenJPEG's",
            "decoding",
        ]
        show_table("512x512 grey", header, _grey_rows(photographs(data, "classic_grey")))
        return
    header = ["", "mosaic", "megapixels", "encoding, s", "of CPU", "s per megapixel"]
    header += ["decoding", "whole process, GB", "bpp"]
    rows = _large_rows(kodak, names or ["jpeg", "adaptive", "ezw", "spiht"])
    show_table("Mosaics of Kodak, one run each", header, rows)
