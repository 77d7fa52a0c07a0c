"""Carrying a clip's sound and subtitles over to its encode."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

_SOUND_RATE = 96_000  # The bits a second for each channel, if sound has to be encoded again.


class OtherTracks:
    """The tracks beside a video, in an output. Times in both start with the earliest track.

    Attributes:
        start: That time in the input, in seconds.
        notes: Full sentences on what is lost.
    """

    def __init__(self, video: Any, origin: float, output: Any) -> None:
        source, self._output = video.container, output
        self._tracks: dict[int, Any] = {}
        self._encoded: set[int] = set()
        self.notes: list[str] = []
        for track in source.streams:
            if track.index != video.index:
                self._add(track)
        wanted = [source.streams[index] for index in self._tracks]
        starts = (x.start_time * x.time_base for x in wanted if x.start_time is not None)
        # An encoder's priming lies before zero, and has to stay there.
        self.start = min([origin, *(max(float(each), 0) for each in starts)])
        self._packets: Iterator[Any] = source.demux(wanted) if wanted else iter(())
        self._waiting = next(self._packets, None)
        output.metadata.update(source.metadata)
        if chapters := source.chapters():
            output.set_chapters(chapters)

    def _add(self, track: Any) -> None:
        if track.type == "data" and "timecode" in track.metadata:  # The muxer makes its own track.
            self._output.metadata["timecode"] = track.metadata["timecode"]
            return
        codec = getattr(track, "codec_context", None)
        name = codec.codec.canonical_name if codec else track.type
        is_held = codec and {name, codec.name} & self._output.supported_codecs
        if name.startswith("pcm") and self._output.format.name == "mp4":  # Few players take it.
            is_held = False
        if track.type in ("audio", "subtitle") and is_held:
            own = self._output.add_stream_from_template(track, opaque=True)
        elif track.type == "audio" and codec:
            layout = f"{codec.layout.nb_channels}c"
            own = self._output.add_stream("aac", min(codec.sample_rate, 48000), layout=layout)
            own.codec_context.bit_rate = _SOUND_RATE * codec.layout.nb_channels
            self._encoded.add(track.index)
            self.notes.append(
                f"Its {name} sound was encoded again as AAC. A .mkv file would keep it."
            )
        else:
            self.notes.append(f"Its {track.type} stream {track.index} ({name}) was dropped.")
            return
        own.metadata.update(track.metadata)
        own.disposition, self._tracks[track.index] = track.disposition, own

    def _write(self, packet: Any) -> None:
        own, shift = self._tracks[packet.stream.index], round(self.start / packet.stream.time_base)
        if packet.stream.index in self._encoded:
            for frame in packet.decode():
                if frame.pts is not None:
                    frame.pts -= round(Fraction(self.start) / frame.time_base)
                self._output.mux(own.encode(frame))
            if not packet.size:
                self._output.mux(own.encode())
        elif packet.size:
            packet.pts, packet.dts = (
                x if x is None else x - shift for x in (packet.pts, packet.dts)
            )
            packet.stream = own
            self._output.mux(packet)

    def write_until(self, time: float) -> None:
        """Copy the packets up to this second of the output, so that none pile up in memory."""
        while (packet := self._waiting) is not None:
            if packet.size and (packet.dts or 0) * packet.stream.time_base - self.start > time:
                return
            self._write(packet)
            self._waiting = next(self._packets, None)
