"""From two decoded files to the images that a person would compare."""

from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._inputs import as_float
from ptorch_ptf.evaluation.pairs import Pair
from ptorch_ptf.io.read import Picture


class View(NamedTuple):
    """A test and its reference as they are shown, ``(C, H, W)`` with the same ``C``."""

    test: Tensor
    reference: Tensor


def mean_square(first: Tensor, second: Tensor) -> float:
    """Return the mean squared difference in [0, 1] units, a few rows at a time to save memory."""
    pieces = zip(first.split(256, -2), second.split(256, -2), strict=True)
    errors = (as_float(a, torch.float32) - as_float(b, torch.float32) for a, b in pieces)
    total = sum(float(error.square_().sum()) for error in errors)
    return total / max(first.numel(), second.numel())


def _tag_was_dropped(tagged: Picture, other: Picture) -> bool:
    """Whether ``other`` has no colour tag, and is nearer to the samples than to their meaning."""
    if tagged.untagged is None or other.converted:
        return False
    literal, plain = Picture(tagged.untagged, tagged.alpha).over(0), other.over(0)
    return mean_square(literal, plain) < mean_square(tagged.over(0), plain)


def views(pair: Pair, test: Picture, reference: Picture) -> tuple[list[View], str]:
    """One view, or with transparency one on black and one on white; and a note for the row."""
    if test.colour.shape[1:] != reference.colour.shape[1:]:
        sizes = [f"{p.colour.shape[2]}x{p.colour.shape[1]}" for p in (test, reference)]
        raise ValueError(
            f"{pair.test} is {sizes[0]} but {pair.reference} is {sizes[1]}. "
            "Crop or resize them to one size."
        )
    note, pictures = "", [test, reference]
    for index, role in enumerate(("test", "reference")):
        picture = pictures[index]
        if picture.untagged is not None and _tag_was_dropped(picture, pictures[1 - index]):
            pictures[index] = Picture(picture.untagged, picture.alpha)
            note = f"The {role}'s gamma or grey profile was ignored: the other file dropped it."
            break
    channels = max(len(picture.colour) for picture in pictures)
    opaque = test.alpha is None and reference.alpha is None
    return [
        View(*(picture.over(level).expand(channels, -1, -1) for picture in pictures))
        for level in ((0.0,) if opaque else (0.0, 1.0))
    ], note
