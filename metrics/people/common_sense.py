"""Damage whose visibility anyone can judge, and model-labelled limits on its scores."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

from metrics.round_trip import libjpeg
from ptorch_ptf.color import RGB_TO_YCBCR

_FILLER = "The quick brown fox jumps over the lazy dog, and then it rests for a while."


class Expectation(NamedTuple):
    """A ``(3, H, W)`` pair, and the limits in JND between which one score of it should lie."""

    kind: str
    test: Tensor
    reference: Tensor
    score: Literal["distortion", "peak"]
    least: float = 0.0
    most: float = math.inf


def turned_grey(image: Tensor) -> Tensor:
    """An RGB image's luma, in three channels."""
    return torch.tensordot(torch.tensor(RGB_TO_YCBCR[0]), image, 1).expand_as(image)


def dark_ramp(top: int, width: int, *, step: int) -> Tensor:
    """Grey that rises from black to the code value ``top``, rounded to multiples of ``step``."""
    codes = torch.linspace(0, top, width).round()
    return ((codes / step).round() * step / 255).expand(3, 256, -1)


def painted(image: Tensor, row: int, column: int, side: int, colour: Sequence[float]) -> Tensor:
    """An RGB image with a square of one colour."""
    image = image.clone()
    image[:, row : row + side, column : column + side] = torch.tensor(colour)[:, None, None]
    return image


def page(line: str, *, size: int = 14, ink: str = "black", paper: str = "white") -> Tensor:
    """A page of text with this line in its middle."""
    picture = Image.new("RGB", (384, 15 * (size + 4)), paper)
    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(size)
    for index in range(15):
        draw.text((8, index * (size + 4)), line if index == 7 else _FILLER[index:], ink, font)
    return torch.from_numpy(np.array(picture)).permute(2, 0, 1) / 255


def _of_photographs(images: Sequence[Tensor]) -> Iterator[Expectation]:
    for image in images:
        yield Expectation("finest JPEG", libjpeg(image, 100, "4:4:4"), image, "peak", most=0.6)
    for image in images[::3]:
        yield Expectation("brighter by 12", image + 12 / 255, image, "peak", least=3.5)
        yield Expectation("brighter by 2", image + 2 / 255, image, "peak", most=1)
        far = 1 - image[:, 240:272, 240:272].mean((1, 2)).round()
        hole = painted(image, 240, 240, 32, far.tolist())
        yield Expectation("a blatant square", hole, image, "distortion", least=1.5)
    for image in sorted(images, key=lambda x: -float(x.diff().abs().median()))[:5]:
        for row, column in ((256, 256), (301, 203)):
            dotted = painted(image, row, column, 3, (1.0, 0.0, 1.0))
            yield Expectation("magenta dot on texture", dotted, image, "peak", least=3)


def _of_drawings() -> Iterator[Expectation]:
    for top, width in ((16, 256), (32, 512), (48, 384), (64, 512)):
        pair = dark_ramp(top, width, step=2), dark_ramp(top, width, step=1)
        yield Expectation("dark ramp", *pair, "distortion", most=0.8)
        yield Expectation("dark ramp's peak", *pair, "peak", most=3)
    for line in (
        "It costs 12{}50 in the shops today and more later.",
        "We left{} Then we ate it all.",
    ):
        for ink, paper in (("black", "white"), ("white", "black")):
            comma, stop = (page(line.format(mark), ink=ink, paper=paper) for mark in ",.")
            yield Expectation("comma", comma, stop, "peak", least=1.7)
    for before, after in ("56", "68", "oe", "OQ", "hb"):
        changed, text = (page(f"The code is 4{mark}17 now.") for mark in (after, before))
        yield Expectation("character", changed, text, "peak", least=1.4)
    for colour, blotch in (((0.9, 0.9, 0.0), (0.9, 0.9, 0.5)), ((0.0, 0.2, 0.9), (0.4, 0.2, 0.9))):
        patch = painted(torch.zeros(3, 160, 160), 50, 50, 56, colour)
        yield Expectation("blotch", painted(patch, 64, 64, 28, blotch), patch, "peak", least=3.5)
    for colour in ((40, 90, 200), (200, 50, 40), (60, 170, 70), (220, 200, 60)):
        field = torch.tensor(colour).view(3, 1, 1).expand(3, 128, 128) / 255
        paler = field.lerp(turned_grey(field), 0.25)
        yield Expectation("a paler colour", paler, field, "peak", least=2.5)
    for colour in (
        (255, 0, 0),
        (0, 0, 255),
        (2, 2, 2),
        (24, 28, 32),
        (128, 128, 128),
        (245, 245, 245),
    ):
        field = torch.tensor(colour).view(3, 1, 1).expand(3, 128, 128) / 255
        for step in (*torch.eye(3), torch.ones(3)):
            shifted = field - step[:, None, None] / 255
            yield Expectation(f"one code value on {colour}", shifted, field, "peak", most=0.7)


def expectations(images: Sequence[Tensor]) -> list[Expectation]:
    """The limits that calibration keeps to, on drawings and on these 512 by 512 photographs."""
    return [*_of_photographs([image.expand(3, -1, -1) for image in images]), *_of_drawings()]
