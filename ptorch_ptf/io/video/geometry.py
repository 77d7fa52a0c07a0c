"""Cropping and turning a frame's planes, as FFmpeg does before it shows them."""

from collections.abc import Sequence

from ptorch_ptf._core.planar import chroma_factors
from ptorch_ptf.io.interpret import ORIENTATIONS
from ptorch_ptf.io.source import Box
from ptorch_ptf.io.stored import Samples, Unreadable
from ptorch_ptf.io.video.frames import Description


def subsampling(planes: Sequence[Samples]) -> tuple[int, ...]:
    """The luma samples for each chroma sample, down and across."""
    return chroma_factors(planes[0].shape, planes[-1].shape)


def cropped(planes: Sequence[Samples], box: Box) -> list[Samples]:
    """The planes within a box whose corner lies on a chroma sample."""
    down, across = subsampling(planes)
    bottom, right = box.top + box.height, box.left + box.width
    rows = slice(box.top // down, -(-bottom // down))
    columns = slice(box.left // across, -(-right // across))
    luma = planes[0][box.top : bottom, box.left : right]
    return [luma, *(each[rows, columns] for each in planes[1:])]


def _within_margins(planes: Sequence[Samples], margins: Sequence[int]) -> list[Samples]:
    """FFmpeg rounds a container's crop down to whole chroma samples."""
    (left, right, top, bottom), (height, width) = margins, planes[0].shape
    down, across = subsampling(planes)
    exact = (width - left - right, height - top - bottom, left, top)
    box = Box(
        *(value // step * step for value, step in zip(exact, (across, down) * 2, strict=True))
    )
    if min(box) < 0 or not box.width * box.height:
        raise Unreadable("its container crops all of the picture away. Copy it without that crop")
    return cropped(planes, box)


def is_turned(description: Description) -> bool:
    """Whether rows become columns."""
    return ORIENTATIONS.get(description.orientation, [False])[0] is True


def upright(planes: list[Samples], description: Description) -> list[Samples]:
    """The planes with the container's crop and rotation applied."""
    if any(description.margins):
        planes = _within_margins(planes, description.margins)
    _, down, across = ORIENTATIONS.get(description.orientation, (False, 1, 1))
    return [(each.T if is_turned(description) else each)[::down, ::across] for each in planes]
