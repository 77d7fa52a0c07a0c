"""What a clip's decoder gives: a description, and then frames with their times."""

from typing import Any, NamedTuple

from ptorch_ptf.io.stored import MAX_MEGAPIXELS, Samples, Unreadable, check_size

RGB_MATRIX = 0  # In ITU-T H.273, samples that are RGB already.
MOST_MEGAPIXELS = 70.0
"""The limit for a clip's frames, which is twice 8K."""


class Tags(NamedTuple):
    """What a clip's samples mean. None stands for what the file does not say.

    Attributes:
        matrix: A code point of ITU-T H.273, as the next two are.
        primaries: The colour primaries.
        transfer: The transfer function.
        is_full: Whether black and white are the least and the greatest sample.
        siting: Where a chroma sample lies among its luma samples, by FFmpeg's name.
    """

    matrix: int | None = None
    primaries: int | None = None
    transfer: int | None = None
    is_full: bool | None = None
    siting: str | None = None

    def filled_from(self, other: "Tags") -> "Tags":
        """These tags, with the other's in their gaps."""
        return Tags._make(b if a is None else a for a, b in zip(self, other, strict=True))


class Description(NamedTuple):
    """What holds for all of a clip's frames. Times are in seconds from the first frame.

    Attributes:
        rate: The usual frames a second. If the file states none, its times count frames.
        bits: Those of a sample.
        tags: What the samples mean.
        orientation: The EXIF code.
        duration: Until the end of the last frame, if that can be told beforehand.
        is_duration_exact: Whether that comes from time stamps, and not from a count of packets.
        packets: The time and the bytes of each packet, unless the frames are stored raw.
        margins: The columns and rows that the container crops: left, right, top and bottom.
        pixel_shape: A pixel's width over its height, if the file states it.
        profile: An ICC profile, which outranks the tags' primaries and transfer function.
        is_siting_doubtful: Whether the format's writers state a siting where they know none.
        is_lossless: Whether its codec, or its encoder's mode, is one for lossless copies.
        rate_error: The share by which the format's rounding of times may have moved the rate.
        notes: Full sentences on whatever is not applied, or that bears on a score.
        seeking: What the decoder needs to find a frame again.
    """

    rate: float | None
    bits: int
    tags: Tags
    orientation: int = 1
    duration: float | None = None
    is_duration_exact: bool = True
    packets: tuple[Samples, Samples] | None = None
    margins: tuple[int, ...] = (0, 0, 0, 0)
    pixel_shape: float | None = None
    profile: bytes = b""
    is_siting_doubtful: bool = False
    is_lossless: bool = False
    rate_error: float = 2e-4
    notes: tuple[str, ...] = ()
    seeking: Any = None


class Frame(NamedTuple):
    """Luma alone or with two planes of chroma, or red, green and blue, shown until ``end``."""

    planes: list[Samples]
    time: float = 0.0
    end: float = 0.0
    is_last: bool = False


def frame_limit(max_megapixels: float) -> float:
    """The megapixels that a frame may have. Only a limit above the default lifts that of clips."""
    is_raised = max_megapixels > MAX_MEGAPIXELS
    return max_megapixels if is_raised else min(max_megapixels, MOST_MEGAPIXELS)


def check_frame_size(width: int, height: int, max_megapixels: float) -> None:
    """Refuse frames that are too large, before one is decoded."""
    check_size(width, height, max_megapixels)
    if width * height > frame_limit(max_megapixels) * 1e6:
        raise Unreadable(
            f"its frames are {width}x{height}, above the limit of {MOST_MEGAPIXELS:g} megapixels "
            f"for a clip. Scale it down, or pass a --max-megapixels above {MAX_MEGAPIXELS:g}"
        )
