"""Giving an encoder a clip's frames, with all that says how to show them."""

import struct
from fractions import Fraction
from typing import Any

from ptorch_ptf.io.video.assumed import SITINGS
from ptorch_ptf.io.video.ffmpeg import library
from ptorch_ptf.io.video.frames import RGB_MATRIX, Description
from ptorch_ptf.io.video.properties import planar

_BT_709, _BT_2020, _UNSPECIFIED, _LIMITED, _FULL = 1, 9, 2, 1, 2
_DEEPEST = 10  # Few players decode more bits.
_CHROMA_LOCATIONS = {name: str(number) for number, name in enumerate(SITINGS)}  # As in H.264.
_LOST = {
    "DYNAMIC_HDR_PLUS": "Its HDR10+ metadata was dropped.",
    "DOVI_RPU_BUFFER": "Its Dolby Vision metadata was dropped.",
    "DOVI_METADATA": "Its Dolby Vision metadata was dropped.",
    "ICC_PROFILE": "Its ICC profile was dropped.",
    "SPHERICAL": "Its spherical projection was dropped.",
    "STEREO3D": "Its stereo layout was dropped.",
}


def hdr_parameters(frame: Any, *, is_hevc: bool) -> dict[str, str]:
    """x265's or x264's parameters for a frame's mastering display and its light levels."""
    found = {}
    if (display := frame.side_data.get("MASTERING_DISPLAY_METADATA")) is not None:
        *parts, has_primaries, has_luminance = struct.unpack_from("22i", bytes(display))
        values = [
            above / (below or 1) for above, below in zip(parts[::2], parts[1::2], strict=True)
        ]
        points = [f"({values[at] * 50000:.0f},{values[at + 1] * 50000:.0f})" for at in (2, 4, 0, 6)]
        if has_primaries or has_luminance:
            text = (
                "G{}B{}R{}WP{}".format(*points) + f"L({values[9] * 1e4:.0f},{values[8] * 1e4:.0f})"
            )
            found["master-display" if is_hevc else "mastering-display"] = text
    if (levels := frame.side_data.get("CONTENT_LIGHT_LEVEL")) is not None:
        found["max-cll" if is_hevc else "cll"] = "{},{}".format(
            *struct.unpack_from("2I", bytes(levels))
        )
    return found


class Converter:
    """Crops a clip's frames, and brings them to 4:2:0 at 8 or 10 bits, which every player decodes.

    Attributes:
        notes: Full sentences on what that loses.
        parameters: The encoder's, for the siting of chroma.
    """

    def __init__(self, first: Any, description: Description) -> None:
        self._description, self._first, tags = description, first, description.tags
        self._cropper = self._crop_graph(first) if any(description.margins) else None
        cropped, self._is_rgb = self._cropped(first), tags.matrix == RGB_MATRIX
        self._size, form = (cropped.width, cropped.height), planar(first).format
        is_odd, is_grey = bool(cropped.width % 2 or cropped.height % 2), len(form.components) < 3
        self._format = f"yuv{444 if is_odd else 420}p{'10le' if description.bits > 8 else ''}"
        self._matrix = tags.matrix
        if self._is_rgb:
            self._matrix = _BT_2020 if tags.primaries == _BT_2020 else _BT_709
        is_full = is_grey if tags.is_full is None else tags.is_full
        self._ranges = (
            _FULL if is_full else _LIMITED,
            _FULL if is_full and not self._is_rgb else _LIMITED,
        )
        self._is_range_stated = tags.is_full is not None or is_grey
        is_halved = (
            not is_odd and not is_grey and (form.chroma_width(2), form.chroma_height(2)) != (1, 1)
        )
        is_kept = tags.siting and not (is_halved or is_odd or description.is_siting_doubtful)
        self.parameters = {"chromaloc": _CHROMA_LOCATIONS[tags.siting or "left"]} if is_kept else {}
        losses = {
            "Its chroma was subsampled to 4:2:0.": is_halved,
            "Its size is odd, so it is coded in 4:4:4, which few players decode.": is_odd,
            f"Its {description.bits} bits were rounded to {_DEEPEST}.": description.bits > _DEEPEST,
            "Its alpha was dropped.": any(each.is_alpha for each in form.components),
            "It is interlaced, and was coded as progressive frames.": first.interlaced_frame,
        }
        self.notes = [note for note, is_lost in losses.items() if is_lost]
        self.notes += dict.fromkeys(note for kind, note in _LOST.items() if kind in first.side_data)

    def _crop_graph(self, first: Any) -> Any:
        left, right, top, bottom = self._description.margins
        graph, size = library().filter.Graph(), {"width": first.width, "height": first.height}
        source = graph.add_buffer(**size, format=first.format, time_base=Fraction(1))
        crop = graph.add("crop", f"iw-{left + right}:ih-{top + bottom}:{left}:{top}")
        graph.link_nodes(source, crop, graph.add("buffersink")).configure()
        return graph

    def _cropped(self, frame: Any) -> Any:
        if self._cropper is None:
            return frame
        self._cropper.push(frame)
        return self._cropper.pull()

    def describe(self, track: Any) -> None:
        """Tell an output's track all of this."""
        codec, tags = track.codec_context, self._description.tags
        (codec.width, codec.height), codec.pix_fmt = self._size, self._format
        points = self._matrix, tags.primaries, tags.transfer
        codec.colorspace, codec.color_primaries, codec.color_trc = (
            x or _UNSPECIFIED for x in points
        )
        codec.color_range = self._ranges[1] if self._is_range_stated else 0
        if shape := self._description.pixel_shape:
            codec.sample_aspect_ratio = Fraction(shape).limit_denominator(2**15)
        if (matrix := self._first.side_data.get("DISPLAYMATRIX")) is not None:
            track.set_display_matrix(struct.unpack("9i", bytes(matrix)))

    def __call__(self, frame: Any) -> Any:
        """One frame for the encoder, which is free to choose its type."""
        frame = self._cropped(frame)
        if frame.format.name != self._format:
            options: dict[str, Any] = {
                "src_color_range": self._ranges[0],
                "dst_color_range": self._ranges[1],
            }
            options |= {"dst_colorspace": self._matrix} if self._is_rgb else {}
            frame = frame.reformat(format=self._format, interpolation="BICUBIC", **options)
        frame.pict_type = library().video.frame.PictureType.NONE
        return frame
