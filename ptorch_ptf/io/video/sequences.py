"""A clip that is stored as numbered images, and named by a pattern such as ``frames/%04d.png``."""

import os
import re
from pathlib import Path

from ptorch_ptf.io.stored import Unreadable

_NUMBER = re.compile(r"%(0\d)?d")


def is_sequence(path: str | Path) -> bool:
    """Whether a name is such a pattern, and no file's own."""
    return len(_NUMBER.findall(os.path.basename(path))) == 1 and not os.path.lexists(path)


def numbered_files(pattern: str) -> dict[int, str]:
    """The sequence's files by their numbers, in order."""
    folder, name = os.path.split(pattern)
    before, digits, after = _NUMBER.split(name)
    own, found = re.compile(f"{re.escape(before)}([0-9]+){re.escape(after)}"), {}
    for entry in os.listdir(folder or ".") if os.path.isdir(folder or ".") else ():
        if (match := own.fullmatch(entry)) and match[1] == f"{int(match[1]):{digits or ''}d}":
            found[int(match[1])] = os.path.join(folder, entry)
    if not found:
        raise Unreadable("no file fits that pattern. Check the path and the number of digits")
    for number in range(min(found), max(found)):
        if number not in found:
            raise Unreadable(f"its image number {number} is missing. Add it, or renumber the rest")
    return dict(sorted(found.items()))


def for_ffmpeg(pattern: str) -> str:
    """The pattern with every other per cent sign escaped, and not to be taken for a URL."""
    folder, name = os.path.split(os.path.abspath(pattern))
    before, digits, after = _NUMBER.split(name)
    start = os.path.join(folder, before).replace("%", "%%")
    return f"{start}%{digits or ''}d{after.replace('%', '%%')}"
