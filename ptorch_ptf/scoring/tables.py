"""Rows as text: a sentence, a table, CSV or JSON lines."""

import csv
import json
import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import TextIO

from ptorch_ptf._core.text import printable
from ptorch_ptf.scoring.rows import FrameScores, Row

CLIP_CAVEAT = "Little rated video stands behind the video model: see the manual."
# A table's fields, their titles at their widths, and their formats.
_COLUMNS = (
    ("distortion", "distortion", ".3f"),
    ("peak", "    peak", ".3f"),
    ("probability", "  seen", ".0%"),
    ("psnr", " PSNR dB", ".2f"),
    ("bpp", "    bpp", ".3f"),
)
_CLIP_COLUMNS = (("kbps", "  kbit/s", ".0f"), ("worst_time", "worst at s", ".2f"))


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


def sentences(row: Row) -> list[str]:
    """Those of its note, after the display of a pair that is not sRGB."""
    display = [] if row.color_space == "srgb" else [f"At {_display(row)}."]
    return display + (re.split(r"(?<=\.) (?=[A-Z])", row.note) if row.note else [])


def shared_sentences(rows: Iterable[Row]) -> list[str]:
    """The sentences that hold for every row that has scores."""
    counts, total = Counter[str](), 0
    for row in rows:
        total += not row.error
        counts.update(dict.fromkeys(() if row.error else sentences(row), 1))
    return [sentence for sentence, count in counts.items() if count == total]


def write_json_lines(rows: Iterable[Row], file: TextIO) -> None:
    """One object a line. JSON has no infinity, so the PSNR of identical images is null."""
    for row in rows:
        fields = row.columns(of_clip=bool(row.frames))
        gone = (name for name, x in fields.items() if isinstance(x, float) and not math.isfinite(x))
        file.write(json.dumps(fields | dict.fromkeys(gone), allow_nan=False) + "\n")


def escape_formula(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe precedes it."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell


def write_csv(rows: Iterable[Row], file: TextIO) -> None:
    """A header and one record a row. The rows are gone through several times, for their columns."""
    has_clips = any(row.frames for row in rows)
    names = list({name: None for row in rows for name in row.columns(of_clip=has_clips)})
    csv.writer(file, lineterminator="\n").writerow(names)
    # Quoting all text keeps a semicolon in a name from starting a cell in some locales.
    writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        writer.writerow(map(escape_formula, map(row.columns(of_clip=has_clips).get, names)))


def _cells(row: Row, columns: Iterable[tuple[str, str, str]]) -> str:
    values = row.columns(of_clip=True)
    cells = (
        ("" if values.get(name) is None else f"{values[name]:{style}}", title)
        for name, title, style in columns
    )
    return " ".join(cell.rjust(len(title)) for cell, title in cells)


def write_table(rows: Iterable[Row], file: TextIO) -> None:
    """Aligned columns for a person. Each note is written once, below them."""
    has_clips, shared = any(row.frames for row in rows), shared_sentences(rows)
    further = {name: (name, name.rjust(8), ".4g") for row in rows for name in row.metrics}
    columns = [*_COLUMNS, *(_CLIP_COLUMNS if has_clips else ()), *further.values()]
    file.write(f"{' '.join(title for _, title, _ in columns)}  test\n")
    footnotes: dict[str, int] = {}
    for row in rows:
        if row.error:
            file.write(f"{'error':>10}  {printable(row.error)}\n")
        else:
            own = (each for each in sentences(row) if each not in shared)
            numbers = [footnotes.setdefault(each, len(footnotes) + 1) for each in own]
            marks = f" {numbers}" if numbers else ""
            file.write(f"{_cells(row, columns)}  {printable(row.test)}{marks}\n")
    file.writelines(f"[{number}] {printable(text)}\n" for text, number in footnotes.items())
    file.writelines(f"In every row: {printable(text)}\n" for text in shared)
    file.write(f"Distortion and peak are in JND, by {conditions_of(rows)}.\n")
    if has_clips:
        file.write(f"{CLIP_CAVEAT}\n")


def conditions_of(rows: Iterable[Row]) -> str:
    """The citation of each model that has scored a row, for sRGB if any row is in that."""
    found, failed = dict[str, str](), ""
    for row in rows:
        if row.error:
            failed = citation(row)
        elif row.model not in found or row.color_space == "srgb":
            found[row.model] = citation(row)
    return " and ".join(found.values()) or failed


def write_sentences(rows: Iterable[Row], file: TextIO) -> None:
    """One plain line for each scored picture. A clip's details follow on lines of their own."""
    for row in rows:
        if not row.error:
            file.write(
                f"{printable(row.test)}: distortion {row.distortion:.2f} JND, "
                f"peak {row.peak:.2f} JND, {row.probability:.0%} chance of being seen "
                f"({citation(row)}){'. ' + row.note if row.note and not row.frames else ''}\n"
            )
        if row.frames:
            notes = sentences(row._replace(color_space="srgb"))
            file.writelines(f"  {line}\n" for line in (clip_sentence(row), *notes, CLIP_CAVEAT))


def write_frames(clips: Iterable[tuple[Row, list[FrameScores]]], file: TextIO) -> None:
    """A CSV with a record for each frame of each clip. Frames count from the clip's start, at 0."""
    writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    file.write("reference,test,frame,time,distortion,peak,psnr\n")
    for row, frames in clips:
        names, number = [escape_formula(name) for name in (row.reference, row.test)], -1
        for *scores, time in frames:
            number = max(number + 1, round(time * (row.frame_rate or 1)))
            writer.writerow([*names, number, time, *scores])


WRITERS = {"table": write_table, "csv": write_csv, "jsonl": write_json_lines}
