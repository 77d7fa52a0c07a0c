"""A clip's items from a file or a pipe, by the decoder that suits it."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any

from ptorch_ptf._core.failures import is_our_fault
from ptorch_ptf._core.isolation import Crashed, isolated_items
from ptorch_ptf.io.formats.registry import kind_of
from ptorch_ptf.io.inputs import HEAD, as_file, as_passing, is_stream, read_bytes
from ptorch_ptf.io.stored import Unreadable, crashed, reading
from ptorch_ptf.io.video import animations, ffmpeg
from ptorch_ptf.io.video.frames import Item
from ptorch_ptf.io.video.sniffing import Y4M


def _explained(
    read: Callable[[Any, float], Iterable[Item]], source: Any, limit: float
) -> Iterator[Item]:
    try:
        yield from read(source, limit)
    except (Unreadable, MemoryError):
        raise
    except Exception as error:  # The decoders raise many unrelated types on bad data.
        if is_our_fault(error):
            raise
        detail = str(getattr(error, "strerror", None) or error).rstrip(".")
        raise Unreadable(
            f"the clip is truncated or damaged ({detail}). Copy or export it again"
        ) from error


def _items(path: str, max_megapixels: float) -> Iterator[Item]:
    if kind_of(head := read_bytes(path, HEAD)):
        return isolated_items(_explained, animations.read, read_bytes(path), max_megapixels)
    ffmpeg.library()  # Its absence is told before a pipe is copied.
    if head.startswith(Y4M):  # Its samples need no decoder that could crash.
        if is_stream(path):
            return _explained(ffmpeg.read_pipe, as_passing(path), max_megapixels)
        return _explained(ffmpeg.read_file, path, max_megapixels)
    return isolated_items(
        _explained, ffmpeg.read_file, os.path.realpath(as_file(path)), max_megapixels
    )


def decode_clip(path: str, max_megapixels: float) -> Generator[Item, None, None]:
    """A description, each frame and an end, or an error that names the file."""
    with reading(path):
        try:
            yield from _items(path, max_megapixels)
        except Crashed as error:
            raise crashed("its decoder", error) from error
