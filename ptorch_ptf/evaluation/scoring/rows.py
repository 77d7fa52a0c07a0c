"""One result, and the ways of writing many."""

import csv
import json
import math
from collections.abc import Iterable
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
        """The note, after the display of a pair that is not sRGB."""
        return (
            self.note if self.color_space == "srgb" else f"At {self.display}. {self.note}".strip()
        )


def printable(text: str) -> str:
    """Text with control characters and undecodable bytes spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def write_json_lines(rows: Iterable[Row], file: TextIO) -> None:
    """One object a line. JSON has no infinity, so the PSNR of identical images is null."""
    for row in rows:
        finite = row._replace(psnr=None) if row.psnr == math.inf else row
        file.write(json.dumps(finite._asdict(), allow_nan=False) + "\n")


def escape_formula(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe precedes it."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell


def write_csv(rows: Iterable[Row], file: TextIO) -> None:
    """A header and one record a row."""
    # Quoting all text keeps a semicolon in a name from starting a cell in some locales.
    writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    file.write(",".join(Row._fields) + "\n")
    writer.writerows([escape_formula(cell) for cell in row] for row in rows)


def write_table(rows: Iterable[Row], file: TextIO) -> None:
    """Aligned columns for a person, written as they come."""
    file.write("distortion     peak   seen  PSNR dB     bpp  test\n")
    conditions = ""
    for row in rows:
        if not conditions or row.color_space == "srgb":
            conditions = row.conditions
        if row.error:
            file.write(f"{'error':>10}{'':35}{printable(row.error)}\n")
            continue
        note = f"  ({row.remarks})" if row.remarks else ""
        file.write(
            f"{row.distortion:10.3f} {row.peak:8.3f} {row.probability:6.0%} {row.psnr:8.2f} "
            f"{row.bpp:7.3f}  {printable(row.test)}{note}\n"
        )
    file.write(f"Distortion and peak are in JND, by {conditions}.\n")


def write_sentences(rows: Iterable[Row], file: TextIO) -> None:
    """One plain line for each scored row."""
    for row in rows:
        if not row.error:
            file.write(
                f"{printable(row.test)}: distortion {row.distortion:.2f} JND, "
                f"peak {row.peak:.2f} JND, {row.probability:.0%} chance of being seen "
                f"({row.conditions}){'. ' + row.note if row.note else ''}\n"
            )


WRITERS = {"table": write_table, "csv": write_csv, "jsonl": write_json_lines}
