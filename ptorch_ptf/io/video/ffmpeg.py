"""Y4M, MP4, Matroska and the like, through PyAV. The samples stay as the file has them."""

import os
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import IO, Any

import numpy as np

from ptorch_ptf.io.stored import Samples, Unreadable, check_size, optional
from ptorch_ptf.io.video.frames import RGB_MATRIX, Description, End, Frame, Item, Tags
from ptorch_ptf.io.video.lengths import declared_length

_Y4M = "yuv4mpegpipe"
# No playlist is among these, so a file cannot make FFmpeg open another.
_OPTIONS = {"format_whitelist": f"{_Y4M},mov,matroska,ivf,avi"}
_PLANAR = re.compile(r"(yuv[aj]?4\d\dp|gray|gbra?p)(\d+le)?")
_UNSPECIFIED, _FULL_RANGE = 2, 2
_GRAIN_PROBE = 8  # So many frames are asked whether they have film grain.
# The EXIF code for the signs in the first two rows and columns of a display matrix.
_ORIENTATIONS = {(1, 0, 0, 1): 1, (-1, 0, 0, 1): 2, (-1, 0, 0, -1): 3, (1, 0, 0, -1): 4}
_ORIENTATIONS |= {(0, 1, 1, 0): 5, (0, 1, -1, 0): 6, (0, -1, -1, 0): 7, (0, -1, 1, 0): 8}


def library() -> Any:
    """PyAV, or an error that names its extra."""
    return optional("av", extra="video", kind="video")


def _open(file: Any) -> Any:
    """PyAV 18 refuses a title that is not UTF-8 unless it is told otherwise, and 19 never does."""
    av = library()
    is_strict = int(av.__version__.partition(".")[0]) < 19
    options = {"metadata_errors": "ignore"} if is_strict else {}
    return av.open(file, "r", container_options=_OPTIONS, **options)


def _video_of(container: Any) -> Any:
    cover = library().stream.Disposition.attached_pic
    streams = [each for each in container.streams.video if not each.disposition & cover]
    if not streams:
        raise Unreadable("it holds no video. Check the file")
    if streams[0].codec_context is None:
        raise Unreadable("its codec is unsupported. Decode it to Y4M first")
    return streams[0]


def _siting(frame: Any) -> str | None:
    """PyAV has no attribute for this, but one of FFmpeg's filters logs it."""
    av = library()
    graph, level = av.filter.Graph(), av.logging.get_level()
    size = {"width": frame.width, "height": frame.height, "format": frame.format}
    source = graph.add_buffer(**size, time_base=Fraction(1))
    graph.link_nodes(
        source, graph.add("showinfo", checksum="0"), graph.add("buffersink")
    ).configure()
    av.logging.set_level(av.logging.INFO)
    try:
        with av.logging.Capture() as lines:
            graph.push(frame)
            graph.pull()
            av.logging.log(av.logging.INFO, "", "")  # PyAV holds back a line that it has just seen.
    finally:
        av.logging.set_level(level)
    found = re.search(r"\bcl:(\w+)", "".join(text for _, _, text in lines))
    return found[1] if found and found[1] != "unspecified" else None


def _orientation(frame: Any, notes: list[str]) -> int:
    if (matrix := frame.side_data.get("DISPLAYMATRIX")) is None:
        return 1
    corner = np.frombuffer(matrix, np.int32)[[0, 1, 3, 4]].astype(float)
    signs = tuple(np.sign(np.round(corner / max(abs(corner).max(), 1), 2)).astype(int).tolist())
    if signs not in _ORIENTATIONS:
        notes.append("Its rotation is no quarter turn, and was ignored.")
    return _ORIENTATIONS.get(signs, 1)


def _planar(frame: Any) -> Any:
    """Packed samples are only moved apart."""
    form = frame.format
    if _PLANAR.fullmatch(form.name):
        return frame
    is_deep = form.components[0].bits > 8
    if not (form.is_rgb or form.has_palette):
        return frame.reformat(format="yuv444p16le" if is_deep else "yuv444p")
    return frame.reformat(format="gbrp16le" if is_deep else "gbrp")


def _planes(frame: Any) -> list[Samples]:
    kind = np.dtype("<u2" if frame.format.components[0].bits > 8 else "u1")
    planes = []
    for plane in frame.planes[:3]:
        rows = np.frombuffer(plane, kind).reshape(plane.height, -1)
        planes.append(rows[:, : plane.width].copy())
    return [planes[2], *planes[:2]] if frame.format.is_rgb else planes


def _describe(frame: Any, stream: Any, count: int | None, notes: list[str]) -> Description:
    form = _planar(frame).format
    points = (int(each) for each in (frame.colorspace, frame.color_primaries, frame.color_trc))
    matrix, primaries, transfer = (None if each in (0, _UNSPECIFIED) else each for each in points)
    is_full = int(frame.color_range) == _FULL_RANGE if int(frame.color_range) else None
    is_full = True if form.name.startswith("yuvj") else is_full
    tags = Tags(RGB_MATRIX if form.is_rgb else matrix, primaries, transfer, is_full, _siting(frame))
    if not (rate := stream.guessed_rate or stream.average_rate):
        raise Unreadable("it states no frame rate. Put it into MP4 or Matroska")
    if frame.interlaced_frame:
        notes.append("It is interlaced, and its fields were taken as frames.")
    if len(frame.format.components) == 4:
        notes.append("Its alpha was ignored.")
    profile = bytes(frame.side_data.get("ICC_PROFILE", b""))
    orientation = _orientation(frame, notes)
    is_y4m = stream.container.format.name == _Y4M and tags.siting == "center"
    bits = form.components[0].bits
    return Description(
        float(rate), bits, tags, orientation, count, profile, is_y4m, notes=tuple(notes)
    )


def _items(file: Any, max_megapixels: float, count: int | None, notes: list[str]) -> Iterator[Item]:
    with _open(file) as container:
        stream, size, end, kind = _video_of(container), 0, 0, None
        check_size(stream.codec_context.width, stream.codec_context.height, max_megapixels)
        stream.codec_context.thread_type = "AUTO"
        stream.codec_context.options = {"err_detect": "explode"}
        for packet in container.demux(stream):
            if packet.is_corrupt:
                raise EOFError("a packet is cut short")
            size, end = size + packet.size, max(end, (packet.pos or 0) + packet.size)
            for frame in packet.decode():
                if kind is None:
                    kind = frame.width, frame.height, frame.format.name
                    check_size(frame.width, frame.height, max_megapixels)
                    yield _describe(frame, stream, count, notes)
                if (frame.width, frame.height, frame.format.name) != kind:
                    raise Unreadable("its frames change in size or in format. Cut it where they do")
                if frame.is_corrupt:
                    raise ValueError("a frame has errors")
                yield Frame(_planes(_planar(frame)), frame.time)
        if kind is None:
            raise EOFError("it has no frame")
        if container.format.name == _Y4M and file.tell() > end:
            raise EOFError("its last frame is cut short")
    yield End(size)


def _survey(file: IO[bytes], max_megapixels: float) -> tuple[int | None, list[str]]:
    """Count the packets and look for film grain, in a pass that decodes only the first frames."""
    file.seek(0)
    with _open(file) as container:
        stream, count, frames, has_grain = _video_of(container), 0, 0, False
        check_size(stream.codec_context.width, stream.codec_context.height, max_megapixels)
        if container.format.name == _Y4M:  # A pass over that would read all of its samples.
            return stream.duration, []
        stream.codec_context.options = {"export_side_data": "film_grain"}
        for packet in container.demux(stream):
            count += packet.size > 0 and not packet.is_discard
            for frame in packet.decode() if frames < _GRAIN_PROBE else ():
                frames += 1
                has_grain |= frame.side_data.get("FILM_GRAIN_PARAMS") is not None
    grain = (
        "Its decoder synthesises film grain, which counts as error unless both clips have the same."
    )
    return count, [grain] if has_grain else []


def read_file(path: str, max_megapixels: float) -> Iterator[Item]:
    """Decode a regular file."""
    with open(path, "rb") as file:
        if declared_length(file, length := os.fstat(file.fileno()).st_size) > length:
            raise EOFError("it ends early")
        count, notes = _survey(file, max_megapixels)
        file.seek(0)
        yield from _items(file, max_megapixels, count, notes)


def read_pipe(pipe: Any, max_megapixels: float) -> Iterator[Item]:
    """Decode Y4M as it comes. The pipe has ``read`` and ``tell``."""
    return _items(pipe, max_megapixels, None, [])
