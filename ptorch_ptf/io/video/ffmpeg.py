"""Opening a clip's file with PyAV, and choosing its video track."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from typing import Any, NamedTuple

from ptorch_ptf.io.stored import Unreadable, optional
from ptorch_ptf.io.video.frames import check_frame_size, frame_limit

Y4M, RAW, SEQUENCE = "yuv4mpegpipe", "rawvideo", "image2"
# No playlist is among these, so a file cannot make FFmpeg open another.
_CONTAINERS = f"{Y4M},mov,matroska,ivf,avi,mpegts,mpeg,mxf,flv,nut,ogg,asf,dv"
_STREAMS = "h264,hevc,vvc,obu,av1,m4v,mpegvideo,h263,vc1,dnxhd"
NO_RATE = Fraction(167, 9)
"""FFmpeg is told to report this rate, in place of its 25, for a file that states none."""
_PADDING = 1.2  # A decoder's frames may be so much larger than their pictures.


class Opening(NamedTuple):
    """How to open a clip.

    Attributes:
        file: A path, a pattern of numbered images, or a pipe that has ``read`` and ``tell``.
        max_megapixels: The limit on its frames.
        format: FFmpeg's name for it, if the file's bytes do not tell.
        options: That format's options.
    """

    file: Any
    max_megapixels: float
    format: str | None = None
    options: dict[str, str] = {}  # noqa: RUF012

    @property
    def length(self) -> int | None:
        """The file's bytes, if it is one file."""
        is_file = isinstance(self.file, str) and self.format != SEQUENCE
        return os.path.getsize(self.file) if is_file else None


def library() -> Any:
    """PyAV, or an error that names its extra."""
    return optional("av", extra="video", kind="video")


def video_tracks(container: Any) -> list[Any]:
    """The tracks that are no cover art. The one that a player would show comes first."""
    flags = library().stream.Disposition
    pictures = flags.attached_pic | flags.timed_thumbnails | flags.still_image

    def preference(track: Any) -> tuple[bool, int]:
        codec = track.codec_context
        return bool(track.disposition & flags.default), codec.width * codec.height if codec else 0

    tracks = [each for each in container.streams.video if not each.disposition & pictures]
    return sorted(tracks, key=preference, reverse=True)


def _container(opening: Opening, decoding: dict[str, str], closer: ExitStack) -> Any:
    av, file = library(), opening.file
    if opening.length is not None:  # FFmpeg might take a name for a URL.
        file = closer.enter_context(open(file, "rb"))  # noqa: SIM115
    # PyAV 18 refuses a title that is not UTF-8 unless it is told otherwise, and 19 never does.
    lenience = {"metadata_errors": "ignore"} if int(av.__version__.partition(".")[0]) < 19 else {}
    demuxing = {"format_whitelist": opening.format or f"{_CONTAINERS},{_STREAMS}"} | opening.options
    if opening.format is not None:  # Only formats without a container have this option.
        demuxing["framerate"] = str(NO_RATE)
    options = {"options": decoding, "container_options": demuxing, **lenience}
    return closer.enter_context(av.open(file, "r", opening.format, **options))


@contextmanager
def opened(opening: Opening) -> Iterator[Any]:
    """The track to show, with its decoder set up."""
    limit = min(frame_limit(opening.max_megapixels) * 1e6 * _PADDING, 2**31 - 1)
    # FFmpeg's own tools apply a stream's left crop exactly, even if that misaligns the rows.
    decoding = {"max_pixels": str(max(int(limit), 2**16)), "flags": "+unaligned"}
    with ExitStack() as closer:
        container = _container(opening, decoding, closer)
        if (name := container.format.name) in _STREAMS.split(","):
            container = _container(opening._replace(format=name), decoding, closer)
        if not (tracks := video_tracks(container)):
            raise Unreadable("it holds no video. Check the file")
        if (codec := tracks[0].codec_context) is None:
            raise Unreadable("its codec is unsupported. Decode it to Y4M first")
        check_frame_size(codec.width, codec.height, opening.max_megapixels)
        codec.thread_type, codec.options = "AUTO", dict(decoding)
        yield tracks[0]
