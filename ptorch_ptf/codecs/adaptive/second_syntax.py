"""The adaptive codec's second syntax: what it adds to the first.

Luma and chroma have a stream each, so that two threads can write them. Each plane has its own map
of step elevations, empty blocks are skipped, and chroma is also predicted by a local regression.
"""

import numpy as np

from ptorch_ptf._core.grids import grid_shape
from ptorch_ptf.codecs import arithmetic
from ptorch_ptf.codecs.adaptive import band as bands
from ptorch_ptf.codecs.adaptive.band import BLOCK, UNIT, Neighbourhood, Plane
from ptorch_ptf.codecs.adaptive.chroma import LocalRegression
from ptorch_ptf.codecs.adaptive.levels import initial_contexts
from ptorch_ptf.codecs.adaptive.logs import exp
from ptorch_ptf.codecs.adaptive.occupancy import FLAG_CONTEXTS, code_flags
from ptorch_ptf.codecs.adaptive.syntax import Bitstream, Header, Subband
from ptorch_ptf.codecs.adaptive.trellis import Floats
from ptorch_ptf.codecs.arithmetic import Stream, new_contexts
from ptorch_ptf.io.formats import container
from ptorch_ptf.io.formats.container import Contents, damaged

ELEVATION_STRIDE = 32  # Pixels between the samples of a map of elevations.
ELEVATION_UNIT, LARGEST_ELEVATION = 8, 31  # Its unit is a quarter of an octave.
_LENGTH = 4  # The bytes that give the length of the luma stream.


class SecondBitstream(Bitstream):
    """Luma's subbands depend on nothing else, and chroma's on the same subband of luma."""

    syntax = "adaptive-2"
    _adaptation_interval = 4

    def __init__(
        self, streams: list[Stream], size: tuple[int, int], channels: int, header: Header | None
    ) -> None:
        super().__init__(streams, size, channels, header)
        self._flag_contexts = new_contexts(channels, FLAG_CONTEXTS)
        self._regression, self._regressed_group = LocalRegression(), -1
        self._local: dict[Subband, Floats] = {}
        self._elevation_stride = ELEVATION_STRIDE

    @staticmethod
    def _stream_count(channels: int) -> int:
        return min(channels, 2)

    @classmethod
    def _parts(cls, contents: Contents) -> list[bytes]:
        streams = contents.payload
        if contents.channels == 1:
            return [streams]
        end = _LENGTH + int.from_bytes(streams[:_LENGTH])
        return [streams[_LENGTH:end], streams[end:]]

    def file(self) -> bytes:
        parts = [arithmetic.written(coder.stream) for coder in self._coders]
        length = len(parts[0]).to_bytes(_LENGTH) if len(parts) > 1 else b""
        return container.pack(self.syntax, self.shape, b"".join([length, *parts]))

    def _extra_predictors(self, plane: int) -> int:
        return int(plane > 0)

    def predictors(self, subband: Subband) -> list[Floats]:
        earlier = super().predictors(subband)
        if not earlier:
            return earlier
        if subband.number == 0:
            return [*earlier, np.zeros_like(earlier[0])]
        if subband not in self._local:
            if subband.group != self._regressed_group:
                self._regression.start_level(self.groups[subband.group].shape[3:])
                self._regressed_group = subband.group
            step = exp(self._steps[0, subband.number]) / UNIT
            self._local = {subband: self._regression.predict(earlier, step)}
        return [*earlier, self._local[subband]]

    def _finish(self, subband: Subband) -> None:
        if subband.plane == 2 and subband.number:
            self._regression.add(*(self.decoded[subband._replace(plane=p)] for p in range(3)))

    def _code_elevation(self, plane: int, means: Plane, given: Plane | None) -> None:
        levels = np.zeros(grid_shape(self.shape, ELEVATION_STRIDE), np.int32)
        if given is not None:
            levels[:] = given
        bands.code_means(self._coder(plane).stream, initial_contexts(), levels)
        if np.abs(levels).max() > LARGEST_ELEVATION:
            raise damaged("a parameter is out of range")
        self._elevations[plane] = levels * np.int32(ELEVATION_UNIT)

    def _code_occupancy(
        self, subband: Subband, neighbourhood: Neighbourhood, step: int, given: Plane | None
    ) -> Plane:
        shape = grid_shape(self.decoded[subband].shape, BLOCK)
        flags = np.zeros(shape, np.int32) if given is None else given
        contexts = self._flag_contexts[subband.plane]
        code_flags(self._coder(subband.plane).stream, contexts, neighbourhood, step, flags)
        return flags
