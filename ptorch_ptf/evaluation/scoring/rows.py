"""One result, and the ways of writing many."""

import csv
import json
import math
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple, TextIO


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

    @property
    def of_the_clip(self) -> str:
        """A sentence with the fields that only a clip has, or nothing."""
        if self.frames is None:
            return ""
        return (
            f"{self.frames} frames at {self.frame_rate:g} a second, {self.kbps:.0f} kbit/s; 95th "
            f"percentiles {self.distortion_p95:.2f} and {self.peak_p95:.2f} JND; the worst is at "
            f"{self.worst_time:.3f} s."
        )

    @property
    def conditions(self) -> str:
        """The model and the viewing conditions, as a user would cite them."""
        return f"{self.model} at {self.ppd:g} ppd, {self.display}"

    @property
    def display(self) -> str:
        """The luminance, and the colour space unless it is sRGB."""
        space = "" if self.color_space == "srgb" else f", {self.color_space}"
        return f"{self.peak_luminance:g} cd/m2{space}"

    @property
    def remarks(self) -> str:
        """The note, after the display of a pair that is not sRGB and a clip's own fields."""
        display = "" if self.color_space == "srgb" else f"At {self.display}."
        return " ".join(filter(None, (display, self.of_the_clip, self.note)))


class FrameReadings(NamedTuple):
    """One frame of a clip."""

    distortion: float
    peak: float
    psnr: float


_STILL_FIELDS = Row._fields.index("frames")
CLIP_CAVEAT = "The video model was fitted to no rated video, and takes the eyes to be still."


def rounded(value: float) -> float:
    """A number to the six digits that a row has."""
    return float(f"{value:.6g}")


def printable(text: str) -> str:
    """Text with control characters and undecodable bytes spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def write_json_lines(rows: Iterable[Row], file: TextIO) -> None:
    """One object a line. JSON has no infinity, so the PSNR of identical images is null."""
    for row in rows:
        finite = row._replace(psnr=None) if row.psnr == math.inf else row
        fields = islice(finite._asdict().items(), None if row.frames else _STILL_FIELDS)
        file.write(json.dumps(dict(fields), allow_nan=False) + "\n")


def escape_formula(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe precedes it."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell


def write_csv(rows: Iterable[Row], file: TextIO) -> None:
    """A header and one record a row. The rows are gone through twice, to see if any is a clip."""
    count = None if any(row.frames for row in rows) else _STILL_FIELDS
    # Quoting all text keeps a semicolon in a name from starting a cell in some locales.
    writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    file.write(",".join(Row._fields[:count]) + "\n")
    writer.writerows([escape_formula(cell) for cell in row[:count]] for row in rows)


def write_table(rows: Iterable[Row], file: TextIO) -> None:
    """Aligned columns for a person, written as they come."""
    file.write("distortion     peak   seen  PSNR dB     bpp  test\n")
    conditions: dict[str, str] = {}
    has_clips = False
    for row in rows:
        has_clips |= row.frames is not None
        if row.model not in conditions or row.color_space == "srgb":
            conditions[row.model] = row.conditions
        if row.error:
            file.write(f"{'error':>10}{'':35}{printable(row.error)}\n")
            continue
        note = f"  ({row.remarks})" if row.remarks else ""
        file.write(
            f"{row.distortion:10.3f} {row.peak:8.3f} {row.probability:6.0%} {row.psnr:8.2f} "
            f"{row.bpp:7.3f}  {printable(row.test)}{note}\n"
        )
    file.write(f"Distortion and peak are in JND, by {' and '.join(conditions.values())}.\n")
    file.write(f"{CLIP_CAVEAT}\n" * has_clips)


def write_sentences(rows: Iterable[Row], file: TextIO) -> None:
    """One plain line for each scored row."""
    for row in rows:
        if not row.error:
            note = " ".join(
                filter(None, (row.of_the_clip, row.note, CLIP_CAVEAT * bool(row.frames)))
            )
            file.write(
                f"{printable(row.test)}: distortion {row.distortion:.2f} JND, "
                f"peak {row.peak:.2f} JND, {row.probability:.0%} chance of being seen "
                f"({row.conditions}){'. ' + note if note else ''}\n"
            )


def write_frames(clips: Iterable[tuple[Row, list[FrameReadings]]], file: TextIO) -> None:
    """A CSV with a record for each frame of each clip. Frames count from 0."""
    writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    file.write(",".join(("reference", "test", "frame", "time", *FrameReadings._fields)) + "\n")
    for row, series in clips:
        names = [escape_formula(name) for name in (row.reference, row.test)]
        for index, readings in enumerate(series):
            writer.writerow([*names, index, round(index / (row.frame_rate or 1), 6), *readings])


WRITERS = {"table": write_table, "csv": write_csv, "jsonl": write_json_lines}
