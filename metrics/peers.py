"""Other people's metrics behind one signature, with their scores cached on disk."""

import hashlib
import io
import re
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

import torch
from PIL import Image
from torch import Tensor

from metrics import held_out
from ptorch_ptf._core.atomic import write_atomically
from ptorch_ptf.viewing import Viewing

CACHE = Path(".cache/peers")


def _png(image: Tensor) -> bytes:
    file = io.BytesIO()
    pixels = (image[0] * 255).round().byte().permute(1, 2, 0).numpy()
    Image.fromarray(pixels).save(file, format="PNG", compress_level=0)
    return file.getvalue()


def _psnr(test: Tensor, reference: Tensor, viewing: Viewing) -> float:
    return float(-10 * (test - reference).square().mean().clamp_min(1e-10).log10())


def _ms_ssim(test: Tensor, reference: Tensor, viewing: Viewing) -> float:
    from pytorch_msssim import ms_ssim

    return float(ms_ssim(test, reference, data_range=1))


def _piq(function: str) -> Callable[[Tensor, Tensor, Viewing], float]:
    def score(test: Tensor, reference: Tensor, viewing: Viewing) -> float:
        import piq

        return float(getattr(piq, function)(test, reference, data_range=1))

    return score


@cache
def color_video_vdp(viewing: Viewing, device: str = "cpu") -> Any:
    """ColorVideoVDP set up for an sRGB display under our viewing conditions."""
    import pycvvdp
    from pycvvdp import display_model

    return pycvvdp.cvvdp(
        display_photometry=display_model.vvdp_display_photo_eotf(viewing.peak_luminance),
        display_geometry=display_model.vvdp_display_geometry((1920, 1080), ppd=viewing.ppd),
        device=torch.device(device),
        quiet=True,
    )


def _cvvdp(test: Tensor, reference: Tensor, viewing: Viewing) -> float:
    return float(color_video_vdp(viewing).predict(test, reference, dim_order="BCHW")[0])


def _ssimulacra2(test: Tensor, reference: Tensor, viewing: Viewing) -> float:
    from ssimulacra2 import compute_ssimulacra2

    return float(compute_ssimulacra2(io.BytesIO(_png(reference)), io.BytesIO(_png(test))))


def _butteraugli(test: Tensor, reference: Tensor, viewing: Viewing) -> float:
    if shutil.which("butteraugli_main") is None:
        raise ValueError("butteraugli_main is not on the PATH: install Debian's libjxl-devtools.")
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, "reference.png"), Path(folder, "test.png")]
        for path, image in zip(paths, (reference, test), strict=True):
            path.write_bytes(_png(image))
        command = ["butteraugli_main", *map(str, paths), "--pnorm", "3"]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = re.search(r"3-norm: (\S+)", output)
    if found is None:
        raise ValueError(f"butteraugli_main printed no 3-norm: {output!r}")
    return float(found[1])


class Peer(NamedTuple):
    """A metric, the Python package it comes from, and which way its scale runs."""

    function: Callable[[Tensor, Tensor, Viewing], float]
    package: str | None
    higher_is_worse: bool = False


PEERS = {
    "PSNR": Peer(_psnr, None),
    "MS-SSIM": Peer(_ms_ssim, "pytorch-msssim"),
    "IW-SSIM": Peer(_piq("information_weighted_ssim"), "piq"),
    "FSIM": Peer(_piq("fsim"), "piq"),
    "HaarPSI": Peer(_piq("haarpsi"), "piq"),
    "MDSI": Peer(_piq("mdsi"), "piq", higher_is_worse=True),
    "VSI": Peer(_piq("vsi"), "piq"),
    "ColorVideoVDP": Peer(_cvvdp, "cvvdp"),
    "SSIMULACRA2": Peer(_ssimulacra2, "ssimulacra2"),
    "Butteraugli": Peer(_butteraugli, None, higher_is_worse=True),
}
HELD_OUT = {
    "LPIPS": Peer(held_out.lpips, "lpips", higher_is_worse=True),
    "DISTS": Peer(held_out.dists, "DISTS-pytorch", higher_is_worse=True),
    "FLIP": Peer(held_out.flip, "flip-evaluator", higher_is_worse=True),
    "VMAF": Peer(held_out.vmaf, "av"),
}
_PERFECT = {"SSIMULACRA2": 100, "ColorVideoVDP": 10, "MS-SSIM": 1, "VMAF": 100}  # Else it is 0.


def badness(name: str, score: float) -> float:
    """A peer's score, signed so that higher is worse."""
    return score if PEERS[name].higher_is_worse else -score


def distance(name: str, score: float) -> float:
    """How far a codec's score is from a perfect one. For PSNR it is the mean square error."""
    if name == "PSNR":
        return float(10 ** (-score / 10))
    return abs(_PERFECT.get(name, 0) - score)


def peer_score(name: str, test: Tensor, reference: Tensor, viewing: Viewing) -> float:
    """A peer's score, on its own scale, for two ``(C, H, W)`` images in [0, 1].

    Scores are kept by the pixels, the viewing conditions and the peer's version, so that an
    interrupted run resumes.
    """
    peer = (PEERS | HELD_OUT)[name]
    try:
        release = peer.package and version(peer.package)
    except PackageNotFoundError as error:
        raise ValueError(f"{name} needs the package {peer.package}: run `make peers`.") from error
    pair = [image.expand(1, 3, -1, -1).contiguous() for image in (test, reference)]
    key = hashlib.sha256(f"{release} {viewing}".encode())
    for image in pair:
        key.update(repr(tuple(image.shape)).encode() + image.numpy().tobytes())
    path = CACHE / name / key.hexdigest()[:32]
    if not path.exists():
        with torch.no_grad(), warnings.catch_warnings(action="ignore"):
            try:
                score = peer.function(pair[0], pair[1], viewing)
            except AssertionError as error:  # How several of them refuse a small image.
                raise ValueError(
                    f"{name} refuses an image: {error}. Leave that peer out."
                ) from error
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, repr(score).encode())
    return float(path.read_text())
