"""Other people's codecs behind one signature, each with settings that span the range compared."""

import hashlib
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import NamedTuple

import imagecodecs

from metrics.round_trip import Pixels, encoded
from ptorch_ptf._core.atomic import write_atomically

CACHE = Path(".cache/codecs")
_SAMPLINGS = ("4:2:0", "4:4:4")


def libjpeg_turbo(sampling: str, pixels: Pixels, quality: float) -> bytes:
    """With optimised Huffman tables."""
    return encoded(pixels, "JPEG", quality=quality, subsampling=sampling, optimize=True)


def _mozjpeg(sampling: str, pixels: Pixels, quality: float) -> bytes:
    """With its defaults: trellis, its own tables, and a search over progressive scans."""
    import jpeglib

    with tempfile.TemporaryDirectory() as folder, jpeglib.version("mozjpeg403"):
        image, path = jpeglib.from_spatial(pixels), Path(folder, "image.jpg")
        image.samp_factor = sampling
        image.write_spatial(str(path), qt=quality)
        return path.read_bytes()


def jpegli(sampling: str, pixels: Pixels, quality: float) -> bytes:
    """With its defaults: adaptive quantization and progressive scans."""
    import ajpegli

    return ajpegli.encode(pixels, quality=quality, subsampling=sampling.replace(":", ""))


def _openjpeg(pixels: Pixels, decibels: float) -> bytes:
    layers = {"quality_mode": "dB", "quality_layers": [decibels]}
    return encoded(pixels, "JPEG2000", irreversible=True, mct=1, no_jp2=True, **layers)


def _webp(pixels: Pixels, quality: float) -> bytes:
    return encoded(pixels, "WEBP", quality=quality, method=6)


def _avif(pixels: Pixels, quality: float) -> bytes:
    return encoded(pixels, "AVIF", quality=quality, subsampling="4:4:4", speed=6, max_threads=1)


def _jpeg_xl(pixels: Pixels, distance: float) -> bytes:
    return bytes(imagecodecs.jpegxl_encode(pixels, distance=distance, effort=7, lossless=False))


class PeerCodec(NamedTuple):
    """A codec's package, its settings from worst to best, and its encoder in each mode."""

    package: str
    settings: tuple[float, ...]
    modes: tuple[Callable[[Pixels, float], bytes], ...]


def _sampled(encode: Callable[..., bytes]) -> tuple[Callable[[Pixels, float], bytes], ...]:
    return tuple(partial(encode, sampling) for sampling in _SAMPLINGS)


PEER_CODECS = {
    "libjpeg-turbo": PeerCodec("Pillow", (60, 74, 84, 91, 95), _sampled(libjpeg_turbo)),
    "mozjpeg": PeerCodec("jpeglib", (58, 76, 86, 93, 97), _sampled(_mozjpeg)),
    "jpegli": PeerCodec("ajpegli", (52, 73, 85, 92, 96), _sampled(jpegli)),
    "OpenJPEG": PeerCodec("Pillow", (30, 35, 39, 43, 48), (_openjpeg,)),
    "WebP": PeerCodec("Pillow", (55, 80, 91, 99), (_webp,)),
    "AVIF": PeerCodec("Pillow", (48, 65, 80, 93), (_avif,)),
    "JPEG XL": PeerCodec("imagecodecs", (4, 2.2, 1.2, 0.55), (_jpeg_xl,)),
}


def peer_file(name: str, mode: int, setting: float, pixels: Pixels) -> Path:
    """The file that a peer makes of ``(H, W, 3)`` pixels. It is kept for later runs."""
    peer = PEER_CODECS[name]
    try:
        release = version(peer.package)
    except PackageNotFoundError as error:
        raise ValueError(f"{name} needs the package {peer.package}: run `make peers`.") from error
    key = f"{release} {mode} {setting} {pixels.shape}".encode() + pixels.tobytes()
    path = CACHE / name / hashlib.sha256(key).hexdigest()[:32]
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, peer.modes[mode](pixels, setting))
    return path
