"""Telling a clip from a still picture."""

import io
from pathlib import Path

from ptorch_ptf.io.formats.heif_items import count_frames
from ptorch_ptf.io.formats.registry import is_container, is_image, kind_of
from ptorch_ptf.io.inputs import HEAD, is_stream, read_bytes

Y4M = b"YUV4MPEG2"
SUFFIXES = frozenset((".y4m", ".mp4", ".m4v", ".mov", ".mkv", ".webm", ".ivf", ".avi"))
_MAY_MOVE = ("PNG", "GIF", "WebP", "AVIF")
_DESCRIPTION = 2**20  # All but a GIF say within so many bytes whether they move.


def is_image_or_clip(path: Path) -> bool:
    """Whether a file of a folder is either, by its suffix or by its first bytes."""
    if path.suffix.lower() in SUFFIXES or is_image(path):
        return True
    try:
        head = read_bytes(path, HEAD)
    except OSError:
        return False
    return is_container(head) and head[8:12] not in (b"M4A ", b"M4B ", b"crx ")  # Sound, or raw.


def _gif_moves(data: bytes) -> bool:
    from PIL import GifImagePlugin

    with GifImagePlugin.GifImageFile(io.BytesIO(data)) as image:
        return image.is_animated


def _moves(kind: str, path: str) -> bool:
    if kind == "WebP":
        return (head := read_bytes(path, HEAD))[12:16] == b"VP8X" and bool(head[20] & 2)
    if kind == "GIF":
        return _gif_moves(read_bytes(path))
    if kind == "AVIF":
        return b"avis" in read_bytes(path, HEAD) and count_frames(read_bytes(path)) > 1
    before_pixels = read_bytes(path, _DESCRIPTION).partition(b"IDAT")[0]
    return int.from_bytes(before_pixels.partition(b"\0\0\0\x08acTL")[2][:4]) > 1


def is_clip(path: str) -> bool:
    """Whether a file or a pipe holds video or an animated image."""
    head = read_bytes(path, HEAD)
    if (kind := kind_of(head)) is None:
        return is_container(head) or (not is_stream(path) and Path(path).suffix.lower() in SUFFIXES)
    try:
        return kind in _MAY_MOVE and _moves(kind, path)
    except Exception:  # Its decoder will name the damage.
        return False
