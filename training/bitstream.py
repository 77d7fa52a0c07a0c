"""A trained network as a codec of real bytes, for images of any size."""

import csv
import io
import struct
from pathlib import Path
from statistics import fmean
from typing import Any

import torch
from torch import Tensor

from ptorch_ptf._grids import pad_to_multiple
from ptorch_ptf.evaluation.distributed import World
from ptorch_ptf.io.atomic import write_atomically
from ptorch_ptf.io.draw import png_bytes, to_pillow
from training.codec import ready_to_code
from training.config import MULTIPLE, Run
from training.data import find_images, read_rgb

_HEADER = struct.Struct("<IIHH")  # The image's height and width, and the latents'.
_LENGTH = struct.Struct("<I")


@torch.no_grad()
def compress(network: Any, image: Tensor) -> bytes:
    """All that :func:`decompress` needs of a ``(3, H, W)`` image, beside the network."""
    coded = network.compress(pad_to_multiple(image[None], MULTIPLE))
    strings = (_LENGTH.pack(len(string)) + string for (string,) in coded["strings"])
    return _HEADER.pack(*image.shape[1:], *coded["shape"]) + b"".join(strings)


@torch.no_grad()
def decompress(network: Any, data: bytes) -> Tensor:
    """The ``(3, H, W)`` image."""
    file, strings = io.BytesIO(data), []
    height, width, *shape = _HEADER.unpack(file.read(_HEADER.size))
    while length := file.read(_LENGTH.size):
        strings.append([file.read(*_LENGTH.unpack(length))])
    return network.decompress(strings, tuple(shape))["x_hat"][0, :, :height, :width]


def results_sheet(run: Run) -> Path:
    """The CSV of pairs that :func:`evaluate` writes, which ``ptf score`` reads too."""
    return run.folder / "test.csv"


def _code(run: Run, network: Any, name: str, path: Path) -> tuple[list[object], float]:
    """Write one test image's bitstream and decoded copy. Returns its row and its bits per pixel."""
    image = read_rgb(path) / 255
    data, decoded = compress(network, image), Path("test", f"{name}.png")
    (run.folder / decoded).parent.mkdir(parents=True, exist_ok=True)
    write_atomically(run.folder / "test" / f"{name}.bin", data)
    write_atomically(run.folder / decoded, png_bytes(to_pillow(decompress(network, data))))
    row = [path.resolve(), decoded.as_posix(), run.loss, run.name, len(data)]
    return row, 8 * len(data) / image[0].numel()


def evaluate(run: Run, network: Any, world: World) -> float | None:
    """Code and decode each test image, keeping both files. Rank 0 gets the mean bits per pixel.

    The ranks take the images in turns and meet after each, so that no wait can time out.
    """
    network, images = ready_to_code(network), list(find_images(run.test_images).items())
    results = []
    for index in range(world.rank, len(images) + world.rank, world.size):
        mine = _code(run, network, *images[index]) if index < len(images) else None
        results += [result for result in world.gather(mine) if result is not None]
    if world.rank:
        return None
    sheet = io.StringIO()
    header = ["reference", "test", "codec", "setting", "bytes"]
    csv.writer(sheet).writerows([header, *(row for row, _ in results)])
    write_atomically(results_sheet(run), sheet.getvalue().encode())
    return fmean(rate for _, rate in results)
