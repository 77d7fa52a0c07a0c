"""Naming each pair's curve and its point on it, by the parts of the tests' paths that differ."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from pathlib import PurePath
from typing import NamedTuple

from ptorch_ptf.scoring.pair import Pair, stem_pattern

_BEFORE, _AFTER = r"(?<![a-z0-9.])", r"(?![a-z0-9])"
_NUMBER = r"\d+(?:[.p]\d+)?(?:e-?\d+)?"
_KEYS = "q|qp|qf|crf|cq|quality|d|distance|la?mbda|lmb|l|bpp|rate|bitrate|br|b|target|level"
# Numbers that belong to a codec's name, and years.
_CODECS = r"[xh]\.?26\d|av[12]|vp\d+|mpeg\d|jp2|j2k|v\d+|[a-z]*(?:19|20)\d\d"
# The ways to write a setting, from the surest to the least sure. The last match of one counts.
_SETTINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_BEFORE}(?:(?:{_KEYS})[-_= /]?{_NUMBER}|{_NUMBER}[-_]?(?:bpp|[km](?:bps|b)?)){_AFTER}",
        rf"{_BEFORE}{_NUMBER}{_AFTER}",
        rf"{_BEFORE}(?:lowest|low|mid|medium|high|highest){_AFTER}",
        rf"{_BEFORE}(?!(?:{_CODECS}){_AFTER})[a-z]+?(?P<own>q?{_NUMBER}){_AFTER}",
    )
]
_RESOLUTION = re.compile(rf"{_BEFORE}(?:\d+p|\d+x\d+){_AFTER}", re.IGNORECASE)
_Path = tuple[str, ...]


class Name(NamedTuple):
    """A curve, which is usually a codec, and a point on it, which is usually a setting."""

    curve: str
    point: str


def _parts(pair: Pair, detail: int) -> _Path:
    """A test's folders, then its stem and then its suffix, without what names its reference."""
    test, reference = (PurePath(os.path.abspath(each)) for each in (pair.test, pair.reference))
    folders, theirs = list(test.parent.parts), list(reference.parent.parts)
    while folders and theirs and folders[-1] == theirs[-1] and test.parent != reference.parent:
        del folders[-1], theirs[-1]
    folders = [each for each in folders if each != reference.stem]
    stem = stem_pattern(reference.stem).sub("", test.stem, count=1)
    return *folders, *(stem, test.suffix[1:])[:detail]


def _tidy(text: str) -> str:
    return re.sub(r"([-_ ./=])[-_ ./=]+", r"\1", text).strip("-_ ./=")


def split_setting(label: str) -> Name:
    """A label such as ``jpeg_q80`` or ``avif/crf30``, as a codec and its setting."""
    for pattern in _SETTINGS:
        if matches := list(pattern.finditer(label)):
            start, end = matches[-1].span("own" if pattern.groupindex else 0)
            return Name(_tidy(label[:start] + label[end:]), label[start:end])
    return Name(label, "")


def _shared_length(paths: Sequence[_Path]) -> int:
    """The number of first parts that all paths have in common."""
    return len(list(takewhile(lambda parts: len(set(parts)) == 1, zip(*paths, strict=False))))


def _shortened(names: dict[_Path, Name], labels: dict[_Path, str]) -> dict[str, str]:
    """Each curve's name as only the part that held its setting, if that tells the curves apart."""
    short = {}
    for path, (curve, point) in names.items():
        own = next((each for each in labels[path].split("/")[::-1] if point in each), "")
        short[curve] = _tidy(own.replace(point, "")) if point else ""
    is_enough = all(each and each in curve for curve, each in short.items())
    is_enough &= len(set(short.values())) == len(short)
    return short if is_enough else {curve: curve for curve in short}


def _from_paths(pairs: Sequence[Pair]) -> list[Name]:
    for detail in range(3):  # The least that tells each reference's tests apart.
        parts = [_parts(pair, detail) for pair in pairs]
        if len({*zip((pair.reference for pair in pairs), parts, strict=True)}) == len(pairs):
            break
    distinct = list(dict.fromkeys(parts))
    first = _shared_length(distinct)
    last = _shared_length([each[first:][::-1] for each in distinct])
    shared = next((each for each in distinct[0][:first][::-1] if each), "")
    labels = {each: _tidy("/".join(each[first : len(each) - last])) for each in distinct}
    names = {each: split_setting(label) for each, label in labels.items()}
    if max(Counter(name.curve for name in names.values()).values()) == 1:  # It may be a ladder.
        for each, (curve, point) in names.items():
            setting = "_".join([*_RESOLUTION.findall(curve), point])
            names[each] = Name(_tidy(_RESOLUTION.sub("", curve)), _tidy(setting))
    curves = _shortened(names, labels)
    return [Name(curves[names[each].curve] or shared, names[each].point) for each in parts]


def names_of(pairs: Sequence[Pair]) -> list[Name | None]:
    """Each pair's name, or None if it lacks a file. A manifest's own names come first."""
    whole = list(dict.fromkeys(pair for pair in pairs if not pair.problem))
    found = dict(zip(whole, _from_paths(whole), strict=True)) if whole else {}
    for pair, (curve, point) in found.items():
        found[pair] = Name(pair.codec_name or curve, pair.setting or point)
    return [found.get(pair) for pair in pairs]
