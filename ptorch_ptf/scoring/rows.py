"""The result for one pair of files."""

from typing import NamedTuple

from ptorch_ptf.scoring.pairs import Pair
from ptorch_ptf.viewing import Viewing


class Row(NamedTuple):
    """A pair's scores, or its ``error``. The field names are the output's keys and columns."""

    reference: str
    test: str
    distortion: float | None
    peak: float | None
    probability: float | None
    psnr: float | None
    bpp: float | None
    model: str
    ppd: float
    peak_luminance: float
    note: str
    error: str
    color_space: str = "srgb"
    # Only a clip has the rest.
    frames: int | None = None
    frame_rate: float | None = None
    distortion_p95: float | None = None
    peak_p95: float | None = None
    worst_time: float | None = None
    kbps: float | None = None


STILL_FIELDS = Row._fields.index("frames")
"""A still picture's row has so many fields."""


class FrameScores(NamedTuple):
    """The scores of one frame."""

    distortion: float
    peak: float
    psnr: float


def row_without_scores(pair: Pair, model: str, viewing: Viewing) -> Row:
    """A row that names the files, the model and the viewing conditions."""
    no_scores = None, None, None, None, None
    conditions = model, viewing.ppd, viewing.peak_luminance
    return Row(pair.reference, pair.test, *no_scores, *conditions, "", "", viewing.color_space)


def has_scores(row: Row) -> bool:
    """Whether a row has no error, and a value of the right type in each of its fields."""
    values = row if row.frames else row[:STILL_FIELDS]
    kinds = zip(values, Row.__annotations__.values(), strict=False)
    return not row.error and all(x is not None and isinstance(x, kind) for x, kind in kinds)


def rounded(value: float) -> float:
    """A number to the six digits that a row has."""
    return float(f"{value:.6g}")
