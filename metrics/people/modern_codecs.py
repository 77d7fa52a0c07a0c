"""Files of modern codecs, with model-labelled ranks, because people have rated few of them."""

import hashlib
import io
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from rich.progress import track

import ptorch_ptf as ptf
from metrics.codecs.peer_codecs import PEER_CODECS
from metrics.data import photographs
from metrics.output import console
from metrics.people.consensus import mean_rank
from metrics.people.rated import RatedSet, Rating
from metrics.round_trip import Pixels, encoded, image_of, pixels_of
from ptorch_ptf._core.atomic import write_atomically

CACHE = Path(".cache/modern-codecs")
_FILES_A_SCENE = 6
_CROP = slice(64, 448)


def _hevc(pixels: Pixels, quality: float) -> bytes:
    import pillow_heif

    file = io.BytesIO()
    options = {"quality": round(quality), "enc_params": {"preset": "medium"}}
    pillow_heif.from_pillow(Image.fromarray(pixels)).save(file, **options)
    return file.getvalue()


def _avif(pixels: Pixels, quality: float) -> bytes:
    return encoded(pixels, "AVIF", quality=round(quality), speed=7, max_threads=1)


def _peer(name: str, pixels: Pixels, setting: float) -> bytes:
    return PEER_CODECS[name].modes[-1](pixels, setting if name == "JPEG XL" else round(setting))


def _ours(codec: str, pixels: Pixels, target: float) -> bytes:
    """A released model encodes, so that the files do not depend on the one being fitted."""
    return ptf.encode(image_of(pixels), codec=codec, target=target, model="ptf-2")


class _Encoder(NamedTuple):
    """An encoder, and its settings for a poor file and for a good one."""

    encode: Callable[[Pixels, float], bytes]
    poor: float
    good: float


_ENCODERS = {
    "AVIF 4:2:0": _Encoder(_avif, 25, 80),
    "AVIF 4:4:4": _Encoder(partial(_peer, "AVIF"), 25, 80),
    "HEVC": _Encoder(_hevc, 25, 58),
    "JPEG XL": _Encoder(partial(_peer, "JPEG XL"), 6, 1),
    "WebP": _Encoder(partial(_peer, "WebP"), 15, 92),
    "JPEG 2000": _Encoder(partial(_peer, "OpenJPEG"), 29, 42),
    "jpegli": _Encoder(partial(_peer, "jpegli"), 25, 90),
    "mozjpeg": _Encoder(partial(_peer, "mozjpeg"), 25, 90),
    "our JPEG": _Encoder(partial(_ours, "jpeg"), 4.5, 1.8),
    "our adaptive": _Encoder(partial(_ours, "adaptive"), 4.5, 1.8),
}


def _files(pixels: Pixels, seed: int) -> list[Rating]:
    """One scene's files, by encoders and at settings that are drawn at random. They are kept."""
    scene, random = hashlib.sha256(pixels.tobytes()).hexdigest()[:16], np.random.default_rng(seed)
    reference, files = CACHE / f"{scene}.png", []
    if not reference.exists():
        write_atomically(reference, encoded(pixels, "PNG"))
    for name in random.choice(list(_ENCODERS), _FILES_A_SCENE, replace=False):
        encode, poor, good = _ENCODERS[name]
        setting = round(poor + random.random() * (good - poor), 2)
        path = CACHE / f"{scene} {name.replace(':', '')} {setting}"
        if not path.exists():
            write_atomically(path, encode(pixels, setting))
        files.append(Rating(reference, path, 0.0, scene, str(name)))
    return files


def modern_codecs(data: Path, teachers: Sequence[str]) -> RatedSet:
    """Crops of the unrated CID22 images in ten encoders, scored by the teachers' mean rank."""
    CACHE.mkdir(parents=True, exist_ok=True)
    images = track(photographs(data, "cid22"), "Encoding", console=console, transient=True)
    scenes = (_files(pixels_of(image[:, _CROP, _CROP]), seed) for seed, image in enumerate(images))
    files = [each for scene in scenes for each in scene]
    pairs = ((ptf.read_image(each.test), ptf.read_image(each.reference)) for each in files)
    ranks = mean_rank(pairs, teachers)
    ratings = [each._replace(score=rank) for each, rank in zip(files, ranks, strict=True)]
    return RatedSet("modern codecs", ptf.Viewing(), ratings)
