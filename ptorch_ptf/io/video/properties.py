"""The samples and the tags of PyAV's frames and tracks."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from threading import Lock
from typing import Any

import numpy as np

from ptorch_ptf.io.stored import Samples, Unreadable
from ptorch_ptf.io.video.ffmpeg import library
from ptorch_ptf.io.video.frames import RGB_MATRIX, Tags

_PLANAR = re.compile(r"(yuv[aj]?4\d\dp|gray|gbra?p)(\d+le)?")
_LAYOUTS = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (1, 2): "440", (4, 1): "411"}
_UNSPECIFIED, _FULL_RANGE = 2, 2
# The EXIF code for the signs in the first two rows and columns of a display matrix.
_ORIENTATIONS = {(1, 0, 0, 1): 1, (-1, 0, 0, 1): 2, (-1, 0, 0, -1): 3, (1, 0, 0, -1): 4}
_ORIENTATIONS |= {(0, 1, 1, 0): 5, (0, 1, -1, 0): 6, (0, -1, -1, 0): 7, (0, -1, 1, 0): 8}
_logging = Lock()  # FFmpeg has one log for the whole process.


def planar(frame: Any) -> Any:
    """A frame with packed samples moved apart. Their depth and their subsampling stay."""
    form = frame.format
    if _PLANAR.fullmatch(form.name):
        return frame
    if re.search(r"f(16|32)|xyz", form.name):
        raise Unreadable(f"its pixel format {form.name} is unsupported. Convert it to RGB or YUV")
    bits = max(8, form.components[0].bits)
    if form.is_rgb or form.has_palette:
        family = "gbrp"
    elif len(form.components) < 3:
        family = "gray"
    else:
        family = f"yuv{_LAYOUTS[4 // form.chroma_width(4), 4 // form.chroma_height(4)]}p"
    return frame.reformat(format=family if bits == 8 else f"{family}{bits}le")


def planes_of(frame: Any) -> list[Samples]:
    """The luma and the chroma, or the red, the green and the blue, without padding."""
    frame, planes = planar(frame), []
    kind = np.dtype("<u2" if frame.format.components[0].bits > 8 else "u1")
    for plane in frame.planes[:3]:
        rows = np.frombuffer(plane, kind).reshape(plane.height, -1)
        planes.append(
            np.ascontiguousarray(rows[:: -1 if plane.line_size < 0 else 1, : plane.width])
        )
    return [planes[2], *planes[:2]] if frame.format.is_rgb else planes


def colour_tags(owner: Any) -> Tags:
    """Those of a frame or of a codec context, without the siting."""
    points = (int(each) for each in (owner.colorspace, owner.color_primaries, owner.color_trc))
    matrix, primaries, transfer = (None if each in (0, _UNSPECIFIED) else each for each in points)
    is_full = int(owner.color_range) == _FULL_RANGE if int(owner.color_range) else None
    return Tags(matrix, primaries, transfer, is_full)


def tags_of(frame: Any, of_track: Tags) -> Tags:
    """A frame's own tags, and in their gaps those that the container gave its track."""
    tags, form = colour_tags(frame).filled_from(of_track), frame.format
    if form.name.startswith("yuvj"):
        tags = tags._replace(is_full=True)
    if form.is_rgb or form.has_palette:  # FFmpeg takes RGB as full range, whatever its tag says.
        return tags._replace(matrix=RGB_MATRIX, is_full=True)
    return tags._replace(siting=_siting(frame))


@contextmanager
def _verbose_log() -> Iterator[None]:
    """Hold FFmpeg's log for this thread, at the level that includes its information lines."""
    log = library().logging
    with _logging:
        level = log.get_level()
        log.set_level(log.INFO)
        try:
            yield
        finally:
            log.set_level(level)


def _siting(frame: Any) -> str | None:
    """PyAV has no attribute for this, but one of FFmpeg's filters logs it."""
    av = library()
    graph = av.filter.Graph()
    size = {"width": frame.width, "height": frame.height, "format": frame.format}
    source = graph.add_buffer(**size, time_base=Fraction(1))
    graph.link_nodes(source, graph.add("showinfo", checksum="0"), graph.add("buffersink"))
    graph.configure()
    with _verbose_log(), av.logging.Capture() as lines:
        graph.push(frame)
        graph.pull()
        av.logging.log(av.logging.INFO, "", "")  # PyAV holds back a line that it has just seen.
    found = re.search(r"\bcl:(\w+)", "".join(text for _, _, text in lines))
    return found[1] if found and found[1] != "unspecified" else None


def margins_of(track: Any) -> tuple[int, ...]:
    """The container's crop, which PyAV shows only in FFmpeg's summary of the file."""
    with _verbose_log():
        summary = track.container.dumps_format()
    parts = re.split(r"^ +Stream #0:(\d+)", summary, flags=re.MULTILINE)
    own = dict(zip(parts[1::2], parts[2::2], strict=True)).get(str(track.index), "")
    found = re.search(r"^ +Frame Cropping: (\d+)/(\d+)/(\d+)/(\d+)", own, re.MULTILINE | re.I)
    return tuple(map(int, found.groups())) if found else (0, 0, 0, 0)


def orientation_of(frame: Any) -> int | None:
    """The EXIF code, or None for a rotation that is no quarter turn."""
    if (matrix := frame.side_data.get("DISPLAYMATRIX")) is None:
        return 1
    corner = np.frombuffer(matrix, np.int32)[[0, 1, 3, 4]].astype(float)
    signs = np.sign(np.round(corner / max(abs(corner).max(), 1), 2)).astype(int)
    return _ORIENTATIONS.get(tuple(signs.tolist()))
