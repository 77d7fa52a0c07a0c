"""Passing the test images through a trained network, and listing the results."""

import csv
import io
from pathlib import Path
from statistics import fmean
from typing import Any

import torch
from torch import Tensor

from ptorch_ptf._core.atomic import write_atomically
from ptorch_ptf._core.distributed import World
from ptorch_ptf._core.grids import crop_to, pad_to_multiple
from ptorch_ptf.io.draw import png_bytes, to_pillow
from training.bitstream import compress, decompress
from training.codec import ready_to_code
from training.config import Run
from training.data import find_images, read_rgb


def results_manifest(run: Run) -> Path:
    """The CSV of pairs that :func:`evaluate` writes, which ``ptf score`` reads too."""
    return run.folder / "test.csv"


@torch.no_grad()
def restored(network: Any, image: Tensor) -> Tensor:
    """A ``(3, H, W)`` image after damage and restoration. Every network gets the same noise."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        return crop_to(network(pad_to_multiple(image[None], 2))["x_hat"][0], *image.shape[1:])


def _process(run: Run, network: Any, name: str, path: Path) -> tuple[list[object], float]:
    """Write one test image's result and any bitstream. Returns its row and its bits per pixel."""
    image, output = read_rgb(path) / 255, Path("test", f"{name}.png")
    (run.folder / output).parent.mkdir(parents=True, exist_ok=True)
    if run.is_codec:
        data = compress(network, image)
        write_atomically(run.folder / "test" / f"{name}.bin", data)
        result = decompress(network, data)
    else:
        data, result = b"", restored(network, image)
    write_atomically(run.folder / output, png_bytes(to_pillow(result)))
    row = [path.resolve(), output.as_posix(), run.loss, run.name, len(data) or ""]
    return row, 8 * len(data) / image[0].numel()


def evaluate(run: Run, network: Any, world: World) -> float | None:
    """Process each test image, keeping the files. Rank 0 gets the mean bits per pixel.

    The ranks take the images in turns and meet after each, so that no wait can time out.
    """
    network = ready_to_code(network) if run.is_codec else network.cpu().eval()
    images, results = list(find_images(run.test_images).items()), []
    for index in range(world.rank, len(images) + world.rank, world.size):
        mine = _process(run, network, *images[index]) if index < len(images) else None
        results += [result for result in world.gather(mine) if result is not None]
    if world.rank:
        return None
    manifest = io.StringIO()
    header = ["reference", "test", "codec", "setting", "bytes"]
    csv.writer(manifest).writerows([header, *(row for row, _ in results)])
    write_atomically(results_manifest(run), manifest.getvalue().encode())
    return fmean(rate for _, rate in results)
