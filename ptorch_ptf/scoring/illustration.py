"""Pictures of where a scored pair's damage is."""

from typing import NamedTuple

from PIL import Image
from torch import Tensor

from ptorch_ptf.alignment.display import DisplayedPair
from ptorch_ptf.engine.evaluator import Evaluator
from ptorch_ptf.io.colour.spaces import for_showing
from ptorch_ptf.io.draw import damage_map, to_pillow
from ptorch_ptf.vision.pooling import FOVEA

_PLATEAU = 0.99  # Regions within this factor of the peak count as equal to it.
_CROP, _SMALL_MAP = 512, 640  # The longest sides of an excerpt's pictures.


class Excerpt(NamedTuple):
    """What a report shows of a pair: the pixels around its peak, and a small map."""

    test: Image.Image
    original: Image.Image
    map: Image.Image


class Illustration(NamedTuple):
    """A displayed pair in sRGB, the row and column of its peak, and the map of its damage."""

    shown: DisplayedPair
    worst: tuple[int, int]
    picture: Image.Image

    def excerpt(self) -> Excerpt:
        """Scaling would hide the damage, so the two images are cropped."""
        top, left = (
            max(0, min(at - _CROP // 2, side - _CROP))
            for at, side in zip(self.worst, self.shown.test.shape[1:], strict=True)
        )
        crops = (image[:, top : top + _CROP, left : left + _CROP] for image in self.shown)
        (test, original), small = map(to_pillow, crops), self.picture.copy()
        small.thumbnail((_SMALL_MAP, _SMALL_MAP))
        return Excerpt(test, original, small)


def _middle_of_peak(visibility: Tensor) -> tuple[int, int]:
    """Every region that holds a small fault is equally bad. Find the one that centres it."""
    is_high = visibility >= _PLATEAU * visibility.max()
    row, column = divmod(int(visibility.argmax()), visibility.shape[1])

    def middle(line: Tensor, inside: int) -> int:
        before, after = (int(x.cumprod(0).sum()) for x in (line[:inside].flip(0), line[inside:]))
        return inside + (after - before) // 2

    row = middle(is_high[:, column], row)
    return row, middle(is_high[row], column)


def illustrate(
    shown: DisplayedPair,
    visibility: Tensor,
    difference: Tensor,
    evaluator: Evaluator,
    when: str = "",
) -> Illustration:
    """Draw a displayed pair's ``(H, W)`` maps."""
    worst, viewing = _middle_of_peak(visibility), evaluator.viewing
    shown = DisplayedPair(*(for_showing(image, viewing) for image in shown))
    caption = f"peak {float(visibility.max()):.2f} JND{when} (box), {evaluator}"
    side = FOVEA * viewing.ppd
    picture = damage_map(difference, shown.reference, worst=worst, side=side, caption=caption)
    return Illustration(shown, worst, picture)
