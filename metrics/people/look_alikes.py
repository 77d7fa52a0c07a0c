"""Look-alikes of LIVE's and TID2013's damaged pictures, drawn from tables of recipes.

A recipe names a source picture, a kind of damage and its amount, and carries the score that people
gave to the real file. docs/data.md describes the tables.
"""

import csv
import hashlib
import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from rich.progress import track
from scipy import ndimage

from metrics.data import require
from metrics.output import console
from metrics.round_trip import Pixels, decoded, encoded
from ptorch_ptf._core.atomic import write_atomically
from ptorch_ptf._core.options import check_choice
from ptorch_ptf.color import RGB_TO_YCBCR

CACHE = Path(".cache/look-alikes")
Values = NDArray[Any]

_TID_HEIGHT, _TID_WIDTH = 384, 512
_YCBCR = np.array(RGB_TO_YCBCR, np.float32)
_BITS = 24  # Of an uncompressed pixel.


def _smoothed(noise: Values) -> Values:
    return ndimage.uniform_filter(noise, size=(3, 3, 1), mode="wrap")


# Each is added to the picture, from unit white noise in three planes and the picture itself.
_NOISES: dict[str, Callable[[Values, Values], Values]] = {
    "white_noise": lambda noise, _: noise,
    "chroma_noise": lambda noise, _: (noise * (0.5, 1, 1)) @ np.linalg.inv(_YCBCR).T,
    "correlated_noise": lambda noise, _: _smoothed(noise),
    "high_frequency_noise": lambda noise, _: noise - _smoothed(noise),
    "multiplicative_noise": lambda noise, values: noise * values,
}


def _scaled_about(centre: Values, values: Values, factor: float) -> Values:
    return centre + factor * (values - centre)


def _blurred(values: Values, sigma: float, beyond: str) -> Values:
    return ndimage.gaussian_filter(values, sigma, mode=beyond, axes=(0, 1))


def _coded(values: Values, kind: str, **options: object) -> Values:
    return decoded(encoded(values.astype(np.uint8), kind, **options)).astype(np.float32)


def _cjpeg(values: Values, quality: float) -> Values:
    """Pillow limits a quality's steps to 255 and cjpeg does not, so the tables are passed whole."""
    percent = 5000 // int(quality) if quality < 50 else 2 * (100 - int(quality))
    sample = encoded(np.zeros((8, 8, 3), np.uint8), "JPEG", quality=50)
    standard = np.array([*Image.open(io.BytesIO(sample)).quantization.values()])  # type: ignore[attr-defined]
    steps = ((standard * percent + 50) // 100).clip(1)
    return _coded(values, "JPEG", qtables=steps.tolist(), subsampling="4:2:0")


def _jpeg_2000(values: Values, bpp: float) -> Values:
    return _coded(values, "JPEG2000", quality_layers=[_BITS / bpp], irreversible=True, mct=1)


_CHANGES: dict[str, Callable[[Values, float], Values]] = {
    "blur": lambda values, sigma: _blurred(values, sigma, "nearest"),
    "blur_dark_rim": lambda values, sigma: _blurred(values, sigma, "constant"),
    "quantisation": lambda values, step: step * np.floor(values / step + 0.5),
    "mean_shift": lambda values, shift: values + shift,
    "contrast": lambda values, factor: _scaled_about(values.mean(), values, factor),
    "saturation": lambda values, factor: _scaled_about(values @ _YCBCR[:1].T, values, factor),
    "jpeg": _cjpeg,
    "jpeg2000": _jpeg_2000,
}


def drawn(source: Pixels, recipe: Mapping[str, str]) -> Pixels:
    """A picture with the damage of one recipe."""
    kind, amount, values = recipe["kind"], float(recipe["amount"]), source.astype(np.float32)
    check_choice("kind of damage", kind, [*_NOISES, *_CHANGES])
    if kind in _NOISES:
        random = np.random.default_rng([int(number) for number in recipe["seed"].split()])
        values += amount * _NOISES[kind](random.standard_normal(values.shape, np.float32), values)
    else:
        values = _CHANGES[kind](values, amount)
    return np.floor(values + 0.5).clip(0, 255).astype(np.uint8)


def _source(data: Path, recipe: Mapping[str, str]) -> Pixels:
    pixels = np.array(Image.open(require(data, recipe["source"])).convert("RGB"))
    if not recipe.get("top"):
        return pixels
    return pixels[int(recipe["top"]) :, int(recipe["left"]) :][:_TID_HEIGHT, :_TID_WIDTH]


def look_alike_manifest(data: Path, name: str) -> Path:
    """The manifest of the pictures of ``rebuilt/NAME.csv``. An interrupted drawing resumes."""
    table = require(data, f"rebuilt/{name}.csv").read_text("utf-8-sig")
    folder = CACHE / f"{name}-{hashlib.sha256(table.encode()).hexdigest()[:12]}"
    manifest, lines = folder / "scores.csv", ["ref,dist,score,kind"]
    if manifest.exists():
        return manifest
    folder.mkdir(parents=True, exist_ok=True)
    recipes = list(csv.DictReader(table.splitlines()))
    for recipe in track(recipes, f"Drawing {name}", console=console, transient=True):
        reference, test = (folder / f"{recipe[column]}.png" for column in ("scene", "name"))
        if not test.exists():
            source = _source(data, recipe)
            if not reference.exists():
                write_atomically(reference, encoded(source, "PNG"))
            write_atomically(test, encoded(drawn(source, recipe), "PNG", compress_level=1))
        lines.append(",".join([reference.name, test.name, recipe["score"], recipe["kind"]]))
    write_atomically(manifest, "\n".join(lines).encode())
    return manifest
