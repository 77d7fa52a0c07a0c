"""Scoring 1080p pairs, beside the fastest peer and beside decoding alone."""

import io
import os
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

import ptorch_ptf as ptf
from metrics.data import photographs
from metrics.output import show_table
from metrics.speed.steps import interleaved
from ptorch_ptf._core.distributed import default_workers
from ptorch_ptf._core.threads import in_order
from ptorch_ptf.cli import main
from ptorch_ptf.files import load
from ptorch_ptf.io.draw import to_pillow

_HOST, _ROUNDS, _PAIRS = torch.device("cpu"), 41, 60
_PEER_PYTHON = ".venv/vszip/bin/python"


def full_hd(data: Path) -> Tensor:
    """A uint8 mosaic of photographs, 1920 by 1080."""
    tiles = photographs(data, "cid22", slice(12))
    mosaic = torch.cat([torch.cat(tiles[first : first + 4], 2) for first in (0, 4, 8)], 1)
    return mosaic[:, :1080, :1920].mul(255).round().byte()


def _against_vszip(test: Tensor, reference: Tensor, folder: Path) -> list[str]:
    python = os.environ.get("PTF_VSZIP_PYTHON", _PEER_PYTHON)
    if not Path(python).exists():
        raise ValueError("vszip is not installed: run `make vszip`, or set PTF_VSZIP_PYTHON.")
    (pair := folder / "pair").write_bytes(torch.stack([test, reference]).numpy().tobytes())
    command = [
        python,
        "-I",
        str(Path(__file__).with_name("vszip_peer.py")),
        str(pair),
        "1920",
        "1080",
    ]
    threads, times = torch.get_num_threads(), []
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as peer:

        def theirs() -> None:
            assert peer.stdin is not None
            assert peer.stdout is not None
            os.write(peer.stdin.fileno(), b"\n")
            times.append(float(peer.stdout.readline()))

        torch.set_num_threads(1)
        ours, _ = interleaved([partial(ptf.compare, test, reference), theirs], _HOST, _ROUNDS)
        torch.set_num_threads(threads)
    other = statistics.median(times)
    return ["compare, one thread", *_cells(ours, "vszip's SSIMULACRA 2", other)]


def _cells(ours: float, peer: str, theirs: float) -> list[str]:
    return [f"{ours * 1e3:.1f}", peer, f"{theirs * 1e3:.1f}", f"{ours / theirs:.2f}"]


def _against_decoding(test: Tensor, reference: Tensor, root: Path, suffix: str) -> list[str]:
    folders = [root / f"{name}-{suffix}" for name in ("reference", "test")]
    for folder, image, kind in zip(folders, (reference, test), ("png", suffix), strict=True):
        folder.mkdir()
        to_pillow(image).save(first := folder / f"0.{kind}", quality=90)
        for index in range(1, _PAIRS):
            first.with_stem(str(index)).hardlink_to(first)
    paths = [path for folder in folders for path in folder.iterdir()]
    words = ["score", *map(str, folders), "--device", "cpu", "-o", str(root / "rows.csv")]

    def decode() -> None:
        for _ in in_order(load, paths, default_workers()):
            pass

    def score() -> None:
        with redirect_stderr(io.StringIO()):  # Its summary goes there.
            main(words, standalone_mode=False)

    ours, alone = interleaved([score, decode], _HOST, 3)
    title = f"ptf score, {suffix.upper()} against PNG"
    return [title, *_cells(ours / _PAIRS, "decoding alone", alone / _PAIRS)]


def _rows(data: Path) -> Iterator[list[str]]:
    reference = full_hd(data)
    test = ptf.decode(ptf.encode(reference, target=2)).mul(255).round().byte()
    with tempfile.TemporaryDirectory() as root:
        yield _against_vszip(test, reference, Path(root))
        for suffix in ("png", "jpg"):
            yield _against_decoding(test, reference, Path(root), suffix)


def report(data: Path) -> None:
    """Measure and print them."""
    header = ["", "ours, ms", "beside", "theirs, ms", "our time over theirs"]
    show_table("A 1080p pair of 8 bits", header, _rows(data))
