"""What we take a clip's samples to mean, where its file does not say."""

from collections.abc import Iterator
from itertools import product

from ptorch_ptf.io.stored import HLG_TRANSFER, PQ_TRANSFER, SRGB_TRANSFER, Coding
from ptorch_ptf.io.video.frames import RGB_MATRIX, Description, Frame, Tags

_BT_709, _BT_601, _BT_2020 = 1, 6, 9
_STANDARDS = {_BT_709: "BT.709", 5: "BT.601", _BT_601: "BT.601", _BT_2020: "BT.2020"}
_CAMERA_CURVES = (1, 6, 14, 15)
_CURVES = {PQ_TRANSFER: "PQ", HLG_TRANSFER: "HLG"}
_TALLEST_SD, _WIDEST_SD = 576, 1279


def usual_tags(stated: Tags, first: Frame, size: tuple[int, ...]) -> Tags:
    """The tags with the gaps filled as players fill them, for this height and width."""
    matrix, primaries, transfer, is_full, siting = stated
    if matrix is None:
        is_small = size[0] <= _TALLEST_SD and size[1] <= _WIDEST_SD
        matrix = _BT_2020 if primaries == _BT_2020 else _BT_601 if is_small else _BT_709
    if is_full is None:
        is_full = matrix == RGB_MATRIX or len(first.planes) == 1
    primaries = primaries or (_BT_2020 if matrix == _BT_2020 else _BT_709)
    return Tags(matrix, primaries, transfer or _BT_709, is_full, siting or "left")


def rival_tags(own: Description, other: Tags) -> Iterator[Tags]:
    """A file's tags with its gaps filled from the other file's or not, the most borrowed first.

    An encoder often adds or drops a tag without changing a sample.
    """
    tags = own.tags
    matrix = tags.matrix if tags.matrix is not None or other.matrix == RGB_MATRIX else other.matrix
    colour = matrix, tags.primaries or other.primaries, tags.transfer or other.transfer
    ranges = [other.is_full, None] if tags.is_full is None else [tags.is_full]
    sitings = (
        [other.siting, tags.siting] if own.is_siting_doubtful or not tags.siting else [tags.siting]
    )
    choices = product([colour, tags[:3]], ranges, sitings)
    yield from dict.fromkeys(Tags(*points, is_full, siting) for points, is_full, siting in choices)


def coding_of(tags: Tags) -> Coding:
    """Like browsers, we show SDR video with sRGB's curve. Rec. 2020 has a space of its own."""
    assert tags.primaries is not None
    assert tags.transfer is not None
    is_srgb = tags.transfer in _CAMERA_CURVES and tags.primaries != _BT_2020
    return Coding(tags.primaries, SRGB_TRANSFER if is_srgb else tags.transfer)


def assumptions(stated: Tags, taken: Tags, first: Frame) -> tuple[str, ...]:
    """A sentence on the tags that bear on these frames and are not the file's own, if any do."""

    def standard(number: int | None) -> str:
        return _STANDARDS.get(number or 0, f"number {number}")

    is_subsampled = first.planes[0].shape != first.planes[-1].shape
    texts = (
        f"the {standard(taken.matrix)} matrix" if len(first.planes) > 1 else "",
        f"{standard(taken.primaries)} primaries",
        _CURVES.get(taken.transfer or 0, "SDR"),
        "full range" if taken.is_full else "limited range",
        f"chroma sited {taken.siting}" if is_subsampled else "",
    )
    assumed = [text for text, a, b in zip(texts, stated, taken, strict=True) if text and a != b]
    return (f"Where untagged, it was taken as {', '.join(assumed)}.",) if assumed else ()
