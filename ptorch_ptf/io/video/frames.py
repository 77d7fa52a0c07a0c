"""What a clip's decoder yields: a description, then frames, and last a count of bytes."""

from typing import NamedTuple

from ptorch_ptf.io.stored import Samples

RGB_MATRIX = 0  # In ITU-T H.273, samples that are RGB already.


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


class Description(NamedTuple):
    """What holds for all of a clip's frames.

    Attributes:
        rate: The frames a second.
        bits: Those of a sample.
        tags: What the samples mean.
        orientation: The EXIF code.
        length: The frames that there seem to be, if that can be told beforehand.
        profile: An ICC profile, which outranks the tags' primaries and transfer function.
        is_siting_doubtful: Whether the format's writers state a siting where they know none.
        rate_error: The share by which the format's rounding of times may have moved the rate.
        notes: Full sentences on whatever is not applied, or that bears on a score.
    """

    rate: float
    bits: int
    tags: Tags
    orientation: int = 1
    length: int | None = None
    profile: bytes = b""
    is_siting_doubtful: bool = False
    rate_error: float = 2e-4
    notes: tuple[str, ...] = ()


class Frame(NamedTuple):
    """Luma alone or with two planes of chroma, or red, green and blue, and when it is shown."""

    planes: list[Samples]
    time: float | None = None


class End(NamedTuple):
    """The bytes of the coded video, without its container and any sound."""

    size: int


Item = Description | Frame | End
