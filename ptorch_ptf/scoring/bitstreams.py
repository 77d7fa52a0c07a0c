"""Finding the bitstream beside a decoded copy, whose size is the copy's true rate."""

import os
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ptorch_ptf._core.isolation import Crashed, isolated
from ptorch_ptf.codecs import registry
from ptorch_ptf.io.folders import stem_key
from ptorch_ptf.io.formats.lossless import is_in_lossless_mode
from ptorch_ptf.io.inputs import is_stream, read_bytes
from ptorch_ptf.io.video.sniffing import STREAM_SUFFIXES, is_image_or_clip, suffixes
from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.scoring.rows import Row

LOSSLESS_NOTE = "The test's bit rate is that of a lossless copy."
"""A clip's row says this, since only its decoder knows."""
_COPIES = suffixes("png ppm pgm pnm pam pfm bmp tif tiff exr y4m yuv")
_OF_BOTH_MODES = suffixes("webp avif jxl")
_MAYBE_COPIES = _OF_BOTH_MODES | suffixes("mkv avi mov nut")
_BITSTREAMS = STREAM_SUFFIXES | suffixes("bin bit bits bitstream ptf jxr jxs bpg flif")
_SIDECARS = suffixes(
    "txt log json jsonl csv tsv xml xmp md html yaml yml toml ini cfg md5 sha1 sha256 "
    "stats time out err py sh bak tmp partial icc"
)


def _is_lossless(path: Path) -> bool:
    """For a picture in a format of both modes. A near-lossless WebP of ours is no copy."""
    with suppress(OSError, ValueError, EOFError, Crashed):
        data = read_bytes(path)
        is_ours = path.suffix.lower() == ".webp" and registry.load("webp").mark_of(data)
        return not is_ours and isolated(is_in_lossless_mode, data)
    return False


def _is_bitstream_of(copy: Path, other: Path) -> bool:
    own, suffix = copy.suffix.lower(), other.suffix.lower()
    if suffix in _BITSTREAMS:
        return _is_lossless(copy) if own in _OF_BOTH_MODES else own in _COPIES | _MAYBE_COPIES
    return own in _COPIES and suffix not in _SIDECARS and not is_image_or_clip(other)


def without_twins(paths: Sequence[str]) -> Sequence[str]:
    """Of the files that share a name, those that are not just another form of the one to score.

    A copy stands for a bare bitstream. Any other coded file is scored itself, because a lossless
    file beside it may as well be its original.
    """
    files = list(map(Path, paths))
    kept = [x for x in files if not any(_is_bitstream_of(copy, x) for copy in files)]
    coded = [x for x in kept if x.suffix.lower() not in _COPIES]
    return [str(each) for each in (coded if len(coded) == 1 else kept)]


def _by_stem(folder: Path) -> dict[str, list[Path]]:
    found = defaultdict(list)
    with suppress(OSError, ValueError):
        for path in folder.iterdir():
            found[stem_key(Path(path.name))].append(path)
    return found


def with_bitstreams(pairs: Sequence[Pair]) -> list[Pair]:
    """The pairs, each with the size of ``a.bin`` or ``a.png.bin`` if its test is ``a.png``."""
    folders: dict[Path, dict[str, list[Path]]] = {}

    def completed(pair: Pair) -> Pair:
        test = Path(pair.test)
        if (
            pair.problem
            or pair.size is not None
            or test.suffix.lower() not in _COPIES | _MAYBE_COPIES
        ):
            return pair
        if test.parent not in folders:
            folders[test.parent] = _by_stem(test.parent)
        keys = stem_key(Path(test.name)), stem_key(Path(f"{test.name}.bin"))
        beside = [each for key in keys for each in folders[test.parent].get(key, ())]
        found = [x for x in beside if x.is_file() and _is_bitstream_of(test, x)]
        found = [x for x in found if x.suffix.lower() in _BITSTREAMS] or found
        if len(found) != 1 or found[0] == Path(pair.reference):
            return pair
        return pair._replace(size=os.path.getsize(found[0]), bitstream=found[0].suffix or "bare")

    return list(map(completed, pairs))


def has_true_rate(pair: Pair, row: Row) -> bool:
    """Whether a row's rate is not merely the size of a lossless copy."""
    if pair.size is not None:
        return True
    suffix = Path(pair.test).suffix.lower()
    if row.frames or is_stream(pair.test):
        return LOSSLESS_NOTE not in row.note
    if suffix in _OF_BOTH_MODES and row.distortion:  # An exact file is no copy of another's output.
        return not _is_lossless(Path(pair.test))
    return suffix not in _COPIES
