"""A pair as a forced-choice test shows it, with the model's prediction for those very pixels."""

from typing import NamedTuple

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from ptorch_ptf.alignment.display import DisplayedPair
from ptorch_ptf.alignment.pair import AlignedPair
from ptorch_ptf.files import load
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.io.source import Still
from ptorch_ptf.metric import compare
from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.scoring.pipeline import Scorer

_BACKGROUNDS = ("black", "white")


class Stimulus(NamedTuple):
    """Two 8-bit sRGB pictures without colour tags, and how visible their difference should be.

    Attributes:
        pair: The files that they come from.
        reference: The reference as it is shown.
        test: The test as it is shown.
        peak: The error in the worst region, in JND.
        probability: The chance that a person notices the difference.
        centre: The column and row of that region.
        note: What was done to the files' pixels in order to show them.
    """

    pair: Pair
    reference: Image.Image
    test: Image.Image
    peak: float
    probability: float
    centre: tuple[int, int]
    note: str


def _rounded(image: Tensor) -> Tensor:
    """The ``(C, H, W)`` code values that the page will hold."""
    return torch.from_numpy(np.atleast_3d(np.array(to_pillow(image)))).permute(2, 0, 1)


@torch.inference_mode()
def prepare(pair: Pair, scorer: Scorer) -> Stimulus | None:
    """Read and score a pair. If it would be shown as two identical pictures, return None.

    Raises:
        ValueError: The files are unmatched, damaged, too large, or of different sizes.
        OSError: One cannot be opened.
    """
    if pair.problem:
        raise ValueError(pair.problem)
    reference, test = (Still(load(p, max_megapixels=scorer.max_megapixels), p) for p in pair[:2])
    aligned = AlignedPair(test, reference, scorer.conditions)
    decoded, note = aligned.still(), " ".join(aligned.notes())
    # Rounding can erase a difference or enlarge it, so it comes before the prediction.
    shown = [DisplayedPair(*map(_rounded, each)) for each in decoded]
    results = {
        index: compare(
            *(x.to(scorer.device) for x in each), model=scorer.model, viewing=aligned.viewing
        )
        for index, each in enumerate(shown)
        if not torch.equal(*each)
    }
    if not results:
        return None
    index, worst = max(results.items(), key=lambda item: float(item[1].peak))
    visibility = worst.visibility_map()[0, 0]
    row, column = divmod(int(visibility.argmax()), visibility.shape[1])
    if len(shown) > 1:
        note += f" Shown on {_BACKGROUNDS[index]}."
    if any(image.dtype != torch.uint8 for image in decoded[index]):
        note += " Rounded to 8 bits."
    return Stimulus(
        pair,
        reference=to_pillow(shown[index].reference),
        test=to_pillow(shown[index].test),
        peak=float(worst.peak),
        probability=float(worst.probability),
        centre=(column, row),
        note=note.strip(),
    )
