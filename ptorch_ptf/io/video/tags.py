"""What we take two clips' samples to mean, where their files do not say."""

from itertools import product
from typing import NamedTuple

from ptorch_ptf.io.stored import HLG_TRANSFER, PQ_TRANSFER, SRGB_TRANSFER, Coding
from ptorch_ptf.io.video.frames import RGB_MATRIX, Frame, Tags

_BT_709, _BT_601, _BT_2020 = 1, 6, 9
_STANDARDS = {_BT_709: "BT.709", 5: "BT.601", _BT_601: "BT.601", _BT_2020: "BT.2020"}
_CAMERA_CURVES = (1, 6, 14, 15)
_CURVES = {PQ_TRANSFER: "PQ", HLG_TRANSFER: "HLG"}
_TALLEST_SD, _WIDEST_SD = 576, 1279


class Stated(NamedTuple):
    """A clip's tags, whether it is grey, and whether its format states a siting that it guessed."""

    tags: Tags
    is_grey: bool
    is_siting_doubtful: bool = False

    @property
    def is_yuv(self) -> bool:
        """Whether it has luma and chroma."""
        return not self.is_grey and self.tags.matrix != RGB_MATRIX


def usual_tags(stated: Stated, size: tuple[int, ...]) -> Tags:
    """The tags with the gaps filled as players fill them, for this height and width."""
    matrix, primaries, transfer, is_full, siting = stated.tags
    if primaries is None:
        primaries = _BT_2020 if matrix == _BT_2020 or transfer in _CURVES else _BT_709
    if matrix is None:
        is_small = size[0] <= _TALLEST_SD and size[1] <= _WIDEST_SD
        matrix = _BT_2020 if primaries == _BT_2020 else _BT_601 if is_small else _BT_709
    is_full = not stated.is_yuv if is_full is None else is_full
    return Tags(matrix, primaries, transfer or _BT_709, is_full, siting or "left")


def _lent(own: Stated, other: Stated) -> Tags:
    """Those of the other clip's tags that can hold for this one."""
    is_alike = (own.is_yuv, own.is_grey) == (other.is_yuv, other.is_grey)
    matrix, is_full = other.tags.matrix, other.tags.is_full
    return other.tags._replace(
        matrix=matrix if other.is_yuv else None, is_full=is_full if is_alike else None
    )


def rival_tags(test: Stated, reference: Stated, size: tuple[int, ...]) -> list[tuple[Tags, ...]]:
    """The plausible tags of both clips, the likeliest first.

    An encoder often adds or drops a tag without changing a sample. So a gap is first filled from
    the other clip, and what neither states is assumed alike for both.
    """
    pair = test, reference
    merged = reference._replace(tags=reference.tags.filled_from(_lent(reference, test)))
    common = merged._replace(tags=usual_tags(merged, size))
    # Two sitings differ only if both files mean them.
    is_firm = all(each.tags.siting and not each.is_siting_doubtful for each in pair)
    choices = []
    for own, other in (pair, pair[::-1]):
        borrowed = own.tags.filled_from(_lent(own, other)).filled_from(_lent(own, common))
        shared, alone = usual_tags(own._replace(tags=borrowed), size), usual_tags(own, size)
        colours = [shared[:3], alone[:3]]
        if own.is_yuv and own.tags.matrix is None and other.tags.matrix == RGB_MATRIX:
            colours.append((_BT_601, *alone[1:3]))  # FFmpeg converts by this at any size.
        siting = own.tags.siting if is_firm else common.tags.siting
        ways = product(colours, (shared.is_full, alone.is_full))
        choices.append(
            dict.fromkeys(Tags._make((*points, is_full, siting)) for points, is_full in ways)
        )
    return list(product(*choices))


def coding_of(tags: Tags, other: Tags) -> Coding:
    """Like browsers, we show SDR video with sRGB's curve.

    Rec. 2020 has BT.1886's, and conversions between primaries assume that one for both clips.
    """
    assert tags.primaries is not None
    assert tags.transfer is not None
    is_converted = tags.primaries != other.primaries and other.transfer != SRGB_TRANSFER
    is_srgb = tags.transfer in _CAMERA_CURVES and tags.primaries != _BT_2020 and not is_converted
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
