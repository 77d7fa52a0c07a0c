"""Telling a clip from a still picture."""

import io
import re
from pathlib import Path

from ptorch_ptf.io.formats.heif_items import count_frames
from ptorch_ptf.io.formats.registry import is_container, is_image, kind_of
from ptorch_ptf.io.inputs import HEAD, is_stream, read_bytes
from ptorch_ptf.io.video.assumed import Assumed
from ptorch_ptf.io.video.sequences import is_sequence


def suffixes(names: str) -> frozenset[str]:
    """Suffixes from their names without dots."""
    return frozenset(f".{name}" for name in names.split())


Y4M = b"YUV4MPEG2"
STREAM_SUFFIXES = suffixes("264 h264 avc 265 h265 hevc 266 h266 vvc obu av1 m1v m2v h263 vc1 ivf")
SUFFIXES = STREAM_SUFFIXES | suffixes(
    "y4m yuv mp4 m4v mov 3gp mkv webm avi ts m2ts mts mpg mpeg vob mxf flv f4v nut ogv wmv asf dv"
)
# These are pictures or clips in formats that we do not read. Each gets a failed row.
_UNSUPPORTED = suffixes(
    "psd xcf svg ico icns tga dpx pcx qoi dds ktx ktx2 jxr wdp jls jxs bpg flif "
    "dng cr2 cr3 nef arw raf orf rw2 rm rmvb mjpeg mjpg braw r3d"
)
_MAY_MOVE = ("PNG", "GIF", "WebP", "AVIF")
_DESCRIPTION = 2**20  # All but a GIF say within so many bytes whether they move.
_TS_PACKETS = re.compile(rb"(G.{187}){3}G|(.{4}G.{187}){3}.{4}G", re.DOTALL)
_TS_HEAD = 4 * 192
_STREAM_START = re.compile(rb"\0\0\0\x01[^B]|\0\0\x01[\xb0\xb3\xba\x09\x27\x67\x40\x46]|\x12\0\x0a")


def _is_video(path: str | Path) -> bool:
    head = read_bytes(path, _TS_HEAD)
    return is_container(head[:HEAD]) or bool(_TS_PACKETS.match(head) or _STREAM_START.match(head))


def is_playlist(head: bytes) -> bool:
    """Whether a file that starts so lists other files."""
    return head.lstrip(b"\xef\xbb\xbf").startswith((b"#EXTM3U", b"ffconcat", b"<?xml", b"<MPD"))


def is_raw(path: str, assumed: Assumed) -> bool:
    """Whether a file is raw YUV: by its suffix, or because it has a given size and no format."""
    suffix = Path(path).suffix.lower()
    if suffix == ".yuv":
        return not read_bytes(path, HEAD).startswith(Y4M)
    if assumed.size is None or suffix in SUFFIXES or is_image(Path(path)):
        return False
    head = read_bytes(path, HEAD)
    return not (kind_of(head) or is_playlist(head) or _is_video(path))


def is_picture(path: Path) -> bool:
    """Whether a file of a folder is meant to be seen, as far as that is no video."""
    return path.suffix.lower() in _UNSUPPORTED or is_image(path)


def is_image_or_clip(path: Path) -> bool:
    """Whether a file of a folder is either, by its suffix or by its first bytes."""
    if path.suffix.lower() in SUFFIXES or is_picture(path):
        return True
    try:
        return _is_video(path) and read_bytes(path, HEAD)[8:12] not in (b"M4A ", b"M4B ")  # Sound.
    except OSError:
        return False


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


def is_clip(path: str, assumed: Assumed = Assumed()) -> bool:  # noqa: B008
    """Whether a file or a pipe holds video or an animated image."""
    if is_sequence(path) or is_raw(path, assumed):
        return True
    head = read_bytes(path, HEAD)
    if (kind := kind_of(head)) is None:
        suffix = "" if is_stream(path) else Path(path).suffix.lower()
        return suffix in SUFFIXES or _is_video(path) or (is_playlist(head) and suffix != ".svg")
    try:
        return kind in _MAY_MOVE and _moves(kind, path)
    except Exception:  # Its decoder will name the damage.
        return False
