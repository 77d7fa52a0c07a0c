"""Damage of a random kind, strength, colour and place."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor
from torch.nn import functional as F

from metrics.holes.scenes import random_colour
from metrics.people.distortions import KINDS, Pixels, as_image, as_pixels
from ptorch_ptf.color import RGB_TO_XYZ, linear_to_srgb, srgb_to_linear

Random = np.random.Generator
_CODECS = ("jpeg", "webp", "avif", "jpeg 2000")
_POOREST_JPEG = 8  # The quality.


def log_uniform(random: Random, low: float, high: float) -> float:
    """A number between the two, each factor of which is equally likely."""
    return low * (high / low) ** random.random()


def _direction(random: Random) -> Pixels:
    """A change of code values of unit length."""
    change = random.normal(size=3)
    return change / np.linalg.norm(change)


def _luminance(pixels: Pixels) -> Tensor:
    return srgb_to_linear(torch.from_numpy(pixels / 255)) @ torch.tensor(RGB_TO_XYZ[1]).double()


def _recoloured(pixels: Pixels, change: Pixels, *, isoluminant: bool) -> Pixels:
    """Code values plus a change. If isoluminant, they are then scaled to their old luminance."""
    changed = (pixels + change).clip(0, 255)
    if not isoluminant:
        return changed
    gain = _luminance(pixels) / _luminance(changed).clamp_min(1e-9)
    light = srgb_to_linear(torch.from_numpy(changed / 255)) * gain[..., None]
    return 255 * linear_to_srgb(light).numpy()


def random_square(side: int, random: Random, largest: int = 48) -> tuple[slice, ...]:
    """Rows and columns within an image of this side."""
    length = round(log_uniform(random, 4, largest))
    return tuple(slice(start, start + length) for start in random.integers(side - length, size=2))


def patches(image: Tensor, random: Random) -> Iterator[tuple[str, Tensor]]:
    """Three copies that differ in the colour of one square, so that only the colour orders them."""
    square = random_square(image.shape[1], random)
    for kind in ("patch", "isoluminant patch", "isoluminant patch"):
        pixels, is_isoluminant = as_pixels(image), kind != "patch"
        change = log_uniform(random, *((12, 100) if is_isoluminant else (4, 50))) * _direction(
            random
        )
        pixels[square] = _recoloured(pixels[square], change, isoluminant=is_isoluminant)
        yield kind, as_image(pixels)


def _blot(pixels: Pixels, random: Random) -> Pixels:
    pixels[random_square(len(pixels), random, 24)] = random_colour(random)
    return pixels


def _cast(pixels: Pixels, random: Random) -> Pixels:
    change = log_uniform(random, 3, 30) * _direction(random)
    return _recoloured(pixels, change, isoluminant=random.random() < 0.5)


def _turned_hue(pixels: Pixels, random: Random) -> Pixels:
    degrees = random.choice((-1, 1)) * log_uniform(random, 2, 30)
    about_grey = Rotation.from_rotvec(np.full(3, degrees / math.sqrt(3)), degrees=True)
    return pixels @ about_grey.as_matrix()


_OWN_KINDS: dict[str, Callable[[Pixels, Random], Pixels]] = {
    "blot": _blot,
    "hue": _turned_hue,
    "colour cast": _cast,
    "darkening": lambda x, random: x - log_uniform(random, 3, 30),
}


def random_damage(image: Tensor, random: Random) -> tuple[str, Tensor]:
    """The kind's name, and a damaged 8-bit copy.

    A third of the copies come from a codec, and a third have a blot or a uniform change of colour.
    The others take any kind of ``distortions.py``, within its range of strengths.
    """
    families = _CODECS, ("blot", *_OWN_KINDS), tuple(KINDS)
    kind = str(random.choice(families[random.integers(len(families))]))
    if kind in _OWN_KINDS:
        return kind, as_image(_OWN_KINDS[kind](as_pixels(image), random))
    damage, (weakest, *_, strongest) = KINDS[kind]
    strength = log_uniform(random, weakest, strongest)
    if kind == "jpeg":
        strength = log_uniform(random, _POOREST_JPEG, weakest)
    is_whole = isinstance(weakest, int) and isinstance(strongest, int)
    return kind, as_image(damage(as_pixels(image), round(strength) if is_whole else strength))


def with_bars(image: Tensor, rows: int) -> Tensor:
    """An image between two black bars of so many rows."""
    return F.pad(image, (0, 0, rows, rows))
