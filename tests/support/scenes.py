"""Random photographs with their JPEGs, and pans across them in random directions."""

import io
import math
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from hypothesis import strategies as st
from PIL import Image
from skimage import data as samples

SIZE = 96, 128
_NAMES = "astronaut", "chelsea", "coffee", "rocket", "immunohistochemistry"


@cache
def photograph(name, quality=None, shift=0):
    """Or its JPEG, on a grid of blocks that is shifted by so many pixels."""
    pixels = getattr(samples, name)()
    if quality:
        Image.fromarray(np.roll(pixels, shift, (0, 1))).save(
            file := io.BytesIO(), "JPEG", quality=quality
        )
        pixels = np.roll(np.array(Image.open(file)), -shift, (0, 1))
    return torch.from_numpy(pixels).permute(2, 0, 1) / 255


class Scene(NamedTuple):
    name: str
    top: int
    left: int
    angle: float

    def picture(self, *jpeg):
        return photograph(self.name, *jpeg)

    def pan(self, pictures, speed, times=range(8)):
        """The pictures in turn, mirrored at their edges, moving by so many pixels a frame."""
        frames = []
        for index, time in enumerate(times):
            frame = pictures[index % len(pictures)]
            starts = (
                self.top + speed * time * math.sin(self.angle),
                self.left + speed * time * math.cos(self.angle),
            )
            for axis, start, length in zip((1, 2), starts, SIZE, strict=True):
                period = 2 * frame.shape[axis]
                places = (torch.arange(length) + round(start)) % period
                frame = frame.index_select(axis, places.minimum(period - 1 - places))
            frames.append(frame)
        return torch.stack(frames)

    def pair(self, speed, times=range(8)):
        """A pan across a JPEG of quality 25, and its reference."""
        return [self.pan([each], speed, times) for each in (self.picture(25), self.picture())]


def _scene(seed):
    random = np.random.default_rng(seed)
    return Scene(
        str(random.choice(_NAMES)),
        *random.integers(200, size=2).tolist(),
        random.uniform(0, math.tau),
    )


scenes = st.integers(0, 2**16).map(_scene)
