"""A CSV of pairs of files, as a person or a spreadsheet saves it."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from ptorch_ptf.io.formats.registry import SUFFIXES
from ptorch_ptf.io.inputs import read_bytes
from ptorch_ptf.io.video import sniffing

_UNKNOWN_ENCODING = "is not in a known encoding: we guessed Windows-1252. Save it as CSV UTF-8."
_SUFFIXES = SUFFIXES | sniffing.SUFFIXES
_ALIASES = {
    "ref": "reference",
    "original": "reference",
    "source": "reference",
    "dist": "test",
    "distorted": "test",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Entry(NamedTuple):
    """One pair of a manifest.

    Attributes:
        reference: Its path, relative ones taken from the manifest's folder.
        test: Likewise.
        cells: Every cell by its column's lower-case name.
        location: The file and line, for messages.
        problem: Why its names cannot be trusted, if they cannot.
    """

    reference: Path
    test: Path
    cells: dict[str, str]
    location: str
    problem: str = ""

    def number(self, column: str) -> float:
        """A cell as a number, with a point or a comma before its decimals."""
        text = self.cells.get(column, "").replace("\N{MINUS SIGN}", "-")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(
                f"{self.location}: {column} is {text!r}. Write a plain number, like 4.5."
            )
        return value


def _text(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is only a guess."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding), False
    if b"\0" in data[:200]:
        is_big_endian = data[::2].count(0) > data[1::2].count(0)
        return data.decode("utf-16-be" if is_big_endian else "utf-16-le"), False
    try:
        return data.decode("utf-8-sig"), False
    except UnicodeDecodeError:
        # A wrong guess at the code page shows up later, as files that do not exist.
        return data.decode("cp1252", "replace"), True


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip().strip("\ufeff\u200b") for cell in row]
        if any(cells):
            yield reader.line_num, cells


def _names(cells: list[str]) -> list[str]:
    names = [cell.lower() for cell in cells]
    return [name if _ALIASES.get(name) in names else _ALIASES.get(name, name) for name in names]


def _table(text: str) -> tuple[list[str], list[tuple[int, list[str]]]] | None:
    """The column names and the rows under them, with whichever delimiter reveals a header."""
    parsings = [list(_rows(text, delimiter)) for delimiter in ",;\t|"]
    for rows in parsings:
        for index, (_, cells) in enumerate(rows):
            if {"reference", "test"} <= set(names := _names(cells)):
                return names, [row for row in rows[index + 1 :] if _names(row[1]) != names]
    for rows in parsings:
        for index, (_, cells) in enumerate(rows):
            if len(cells) > 1 and all(Path(cell).suffix.lower() in _SUFFIXES for cell in cells[:2]):
                # Rows above are a title, unless they could be a header in an unknown order.
                if not any(sum(map(bool, above)) > 1 for _, above in rows[:index]):
                    return ["reference", "test", "score"], rows[index:]
                break
    return None


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):
        return False


def _locate(name: str, folder: Path) -> Path:
    """The file that a cell means, also if another system wrote it."""
    if _exists(folder / name):
        return folder / name
    windows = PureWindowsPath(name)
    if windows.drive:
        # The files may have moved with the manifest. A bare name is not enough to identify one.
        shortest = min(2, len(windows.parts) - 1)
        tails = [
            "/".join(windows.parts[-n:]) for n in range(len(windows.parts) - 1, shortest - 1, -1)
        ]
        if windows.parent.name == folder.resolve().name:
            tails.append(windows.name)
    else:
        tails = [name.replace("\\", "/")]
    options = (
        folder / unicodedata.normalize(form, t) for t in tails for form in ("NFC", "NFD", "NFKC")
    )
    return next(filter(_exists, options), folder / name.replace("\\", "/"))


def read_manifest(path: Path) -> list[Entry]:
    """The pairs under the columns ``reference`` and ``test``, or in the first two without a header.

    The encoding and the delimiter are detected. Blank rows and a title are skipped.
    """
    data = read_bytes(path)
    try:
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise ValueError(f"Cannot read {path}: it is a workbook. Save it as CSV UTF-8.")
        text, is_guess = _text(data)
        table = _table(re.sub("\x1a$", "", text))
    except (UnicodeDecodeError, csv.Error) as error:
        raise ValueError(
            f"Cannot read {path} as a table ({error}). Save it as CSV UTF-8."
        ) from error
    if table is None and is_guess:
        raise ValueError(f"{path} lists no pairs, and {_UNKNOWN_ENCODING}")
    if table is None:
        raise ValueError(f"{path} lists no pairs: it needs columns named reference and test.")
    names, rows = table
    if not rows:
        raise ValueError(f"{path} has no pairs under its header. Add a row for each.")
    for name in ("reference", "test"):
        if names.count(name) > 1:
            raise ValueError(f"{path} has two columns that could be the {name}. Rename one.")
    entries = []
    for line, row in rows:
        if any(row[len(names) :]):
            raise ValueError(
                f"{path}, line {line}: it has more cells than the header. "
                "Quote a name or a number that holds the delimiter."
            )
        cells = dict(zip(names, row, strict=False))
        paths = [_locate(cells.get(name, ""), path.parent) for name in ("reference", "test")]
        location, problem = f"{path}, line {line}", ""
        lost = [each for each in paths if not str(each).isascii() and not _exists(each)]
        if is_guess and lost:
            problem = f"{location}: {lost[0]} does not exist, and the table {_UNKNOWN_ENCODING}"
        entries.append(Entry(paths[0], paths[1], cells, location, problem))
    return entries
