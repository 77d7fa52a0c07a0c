"""Rows as text: a sentence, a table, CSV or JSON lines."""

import csv
import json
import math
from collections.abc import Iterable
from itertools import islice
from typing import TextIO

from ptorch_ptf._core.text import printable
from ptorch_ptf.scoring.rows import STILL_FIELDS, FrameScores, Row

CLIP_CAVEAT = "Little rated video stands behind the video model: see the manual."


def clip_sentence(row: Row) -> str:
    """The fields that only a clip has, or nothing."""
    if row.frames is None:
        return ""
    return (
        f"{row.frames} frames at {row.frame_rate:g} a second, {row.kbps:.0f} kbit/s; 95th "
        f"percentiles {row.distortion_p95:.2f} and {row.peak_p95:.2f} JND; the worst is at "
        f"{row.worst_time:.3f} s."
    )


def _display(row: Row) -> str:
    space = "" if row.color_space == "srgb" else f", {row.color_space}"
    return f"{row.peak_luminance:g} cd/m2{space}"


def citation(row: Row) -> str:
    """The model and the viewing conditions, as a user would cite them."""
    return f"{row.model} at {row.ppd:g} ppd, {_display(row)}"


def remarks(row: Row) -> str:
    """The note, after the display of a pair that is not sRGB and a clip's own fields."""
    display = "" if row.color_space == "srgb" else f"At {_display(row)}."
    return " ".join(filter(None, (display, clip_sentence(row), row.note)))


def write_json_lines(rows: Iterable[Row], file: TextIO) -> None:
    """One object a line. JSON has no infinity, so the PSNR of identical images is null."""
    for row in rows:
        finite = row._replace(psnr=None) if row.psnr == math.inf else row
        fields = islice(finite._asdict().items(), None if row.frames else STILL_FIELDS)
        file.write(json.dumps(dict(fields), allow_nan=False) + "\n")


def escape_formula(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe precedes it."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell


def write_csv(rows: Iterable[Row], file: TextIO) -> None:
    """A header and one record a row. The rows are gone through twice, to see if any is a clip."""
    count = None if any(row.frames for row in rows) else STILL_FIELDS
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
            conditions[row.model] = citation(row)
        if row.error:
            file.write(f"{'error':>10}{'':35}{printable(row.error)}\n")
            continue
        note = f"  ({remarks(row)})" if remarks(row) else ""
        file.write(
            f"{row.distortion:10.3f} {row.peak:8.3f} {row.probability:6.0%} {row.psnr:8.2f} "
            f"{row.bpp:7.3f}  {printable(row.test)}{note}\n"
        )
    file.write(f"Distortion and peak are in JND, by {' and '.join(conditions.values())}.\n")
    if has_clips:
        file.write(f"{CLIP_CAVEAT}\n")


def write_sentences(rows: Iterable[Row], file: TextIO) -> None:
    """One plain line for each scored row."""
    for row in rows:
        if not row.error:
            caveat = CLIP_CAVEAT if row.frames else ""
            note = " ".join(filter(None, (clip_sentence(row), row.note, caveat)))
            file.write(
                f"{printable(row.test)}: distortion {row.distortion:.2f} JND, "
                f"peak {row.peak:.2f} JND, {row.probability:.0%} chance of being seen "
                f"({citation(row)}){'. ' + note if note else ''}\n"
            )


def write_frames(clips: Iterable[tuple[Row, list[FrameScores]]], file: TextIO) -> None:
    """A CSV with a record for each frame of each clip. Frames count from 0."""
    writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    file.write(",".join(("reference", "test", "frame", "time", *FrameScores._fields)) + "\n")
    for row, frames in clips:
        names = [escape_formula(name) for name in (row.reference, row.test)]
        for index, scores in enumerate(frames):
            writer.writerow([*names, index, round(index / (row.frame_rate or 1), 6), *scores])


WRITERS = {"table": write_table, "csv": write_csv, "jsonl": write_json_lines}
