"""The result for one pair of files."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.viewing import Viewing


class Row(NamedTuple):
    """A pair's scores, or its ``error``. The field names are the output's keys and columns.

    The scores in ``metrics`` follow those columns, and are also attributes of the row.
    """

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
    # Only a clip has the next six.
    frames: int | None = None
    frame_rate: float | None = None
    distortion_p95: float | None = None
    peak_p95: float | None = None
    worst_time: float | None = None
    kbps: float | None = None
    metrics: Mapping[str, float] = {}

    def __getattr__(self, name: str) -> float:
        if name not in self.metrics:
            raise AttributeError(f"A row has no field or metric named {name!r}.")
        return self.metrics[name]

    def columns(self, *, of_clip: bool) -> dict[str, Any]:
        """The fields that are written, by their names."""
        own = zip(self._fields[: -1 if of_clip else STILL_FIELDS], self, strict=False)
        return {**dict(own), **self.metrics}


STILL_FIELDS = Row._fields.index("frames")
"""A still picture's row has so many fields."""


class FrameScores(NamedTuple):
    """The scores of one frame, and its time. Journals of release 0.3.0 hold no times."""

    distortion: float
    peak: float
    psnr: float
    time: float = -1.0


def row_without_scores(pair: Pair, model: str, viewing: Viewing) -> Row:
    """A row that names the files, the model and the viewing conditions."""
    no_scores = None, None, None, None, None
    conditions = model, viewing.ppd, viewing.peak_luminance
    return Row(pair.reference, pair.test, *no_scores, *conditions, "", "", viewing.color_space)


def has_scores(row: Row) -> bool:
    """Whether a row has no error, and a value of the right type in each of its fields."""
    values = row[:-1] if row.frames else row[:STILL_FIELDS]
    kinds = zip(values, Row.__annotations__.values(), strict=False)
    is_whole = all(x is not None and isinstance(x, kind) for x, kind in kinds)
    return not row.error and is_whole and isinstance(row.metrics, dict)


def rounded(value: float) -> float:
    """A number to the six digits that a row has."""
    return float(f"{value:.6g}")
