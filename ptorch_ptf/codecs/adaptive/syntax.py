"""The syntax of the adaptive codec's payload: a header, and then one subband after another."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf.codecs import arithmetic
from ptorch_ptf.codecs.adaptive import band as bands
from ptorch_ptf.codecs.adaptive.band import (
    UNIT,
    EntropyModel,
    Neighbourhood,
    Plane,
    Source,
    StepRule,
)
from ptorch_ptf.codecs.adaptive.levels import initial_contexts, new_prices
from ptorch_ptf.codecs.adaptive.logs import OCTAVE, exp
from ptorch_ptf.codecs.adaptive.trellis import Floats
from ptorch_ptf.codecs.arithmetic import NUMBER_CONTEXTS, Contexts, Stream, new_contexts
from ptorch_ptf.codecs.planes import merge_each
from ptorch_ptf.io.formats import container
from ptorch_ptf.io.formats.container import Contents, damaged
from ptorch_ptf.models.published import DCT, QMF_BANK
from ptorch_ptf.transforms import Transform, Wavelet97

WAVELET = Wavelet97(levels=5)
TRANSFORMS: dict[str, Transform] = {"dct": DCT, "qmf": QMF_BANK, "wavelet": WAVELET}
_COLOUR_UNIT, GAIN_UNIT = 1024, 64
LUMINANCE_LEVELS = 16
LOG_STEPS = (2 * OCTAVE, 26 * OCTAVE)
_ABSENT = np.zeros((1, 1), np.int32)
_NOT_GIVEN = np.zeros((1, 1), np.float32)


class Header(NamedTuple):
    """The parameters that apply to the whole image.

    Attributes:
        transform: A key of ``TRANSFORMS``.
        trellis: Whether the quantizer is trellis-coded, or uniform.
        exponent: The exponent of contrast masking, in 64ths.
        colours: Row by row, the matrix from planes to channels, in 1024ths.
        luminance: The log of the threshold elevation by luminance masking, for each sixteenth of
            the range of local means.
    """

    transform: str
    trellis: bool
    exponent: int
    colours: Sequence[int]
    luminance: Sequence[int]

    def matrix(self) -> Tensor:
        """Return ``colours`` as a matrix of floats."""
        values = torch.tensor(self.colours, dtype=torch.float32) / _COLOUR_UNIT
        return values.view(3, 3) if len(values) == 9 else values.view(1, 1)


class Subband(NamedTuple):
    """The address of one subband of one colour plane.

    ``number`` counts through all the transform's bands. ``group`` is the group of equally sized
    bands that holds this one, and ``member`` is its index within that group.
    """

    plane: int
    number: int
    group: int
    member: int


def integer_colours(matrix: Tensor) -> list[int]:
    """Round a colour matrix to the integers of the header. See :meth:`Header.matrix`."""
    return (matrix * _COLOUR_UNIT).round().int().flatten().tolist()


def log_step(step: float) -> int:
    """Return the integer logarithm of the nearest quantizer step that the format allows."""
    return min(max(round(OCTAVE * math.log2(step)), LOG_STEPS[0]), LOG_STEPS[1])


def _blank_groups(transform: Transform, channels: int, size: tuple[int, int]) -> list[Tensor]:
    """Zeros in the shape of an image's ``(1, C, bands, h, w)`` groups."""
    shapes = ((len(g), *(-(-side // g[0].stride) for side in size)) for g in transform.layout)
    return [torch.from_numpy(np.zeros((1, channels, *shape), np.float32)) for shape in shapes]


class _Coder(NamedTuple):
    """One stream, and the contexts of its parameters, its magnitudes and its local means."""

    stream: Stream
    numbers: Contexts
    magnitudes: Contexts
    means: Contexts


class Choices(NamedTuple):
    """What the encoder has chosen for one subband. Only the second syntax has the last two.

    Attributes:
        rule: How its quantizer steps are derived.
        gains: The gain of each of its predictors, in ``GAIN_UNIT``.
        exact: The residual after that prediction, in 256ths of a code value.
        weights: Times ``scale``, the Lagrangian weights of the squared errors, for the trellis.
        occupied: The blocks to be coded.
        elevation: With a plane's first subband, its map of step elevations.
    """

    rule: StepRule
    gains: Sequence[int]
    exact: Floats
    weights: Floats = _NOT_GIVEN
    scale: float = 1.0
    occupied: Plane | None = None
    elevation: Plane | None = None


class Bitstream:
    """Writes or reads the subbands in order, and keeps the state that later ones depend on.

    Attributes:
        shape: The image's ``(1, C, H, W)``.
        groups: The decoded coefficients so far.
        decoded: Each subband's part of them, in coding order: coarse to fine, and within a band
            plane by plane.
    """

    syntax = "adaptive"
    _adaptation_interval = 1

    def __init__(
        self, streams: list[Stream], size: tuple[int, int], channels: int, header: Header | None
    ) -> None:
        self.shape = 1, channels, *size
        self._coders = [
            _Coder(
                stream, new_contexts(5 * NUMBER_CONTEXTS), initial_contexts(), initial_contexts()
            )
            for stream in streams
        ]
        self.header = self._code_header(header, channels)
        self.transform = TRANSFORMS[self.header.transform]
        self._bands = self.transform.bands
        self.groups = _blank_groups(self.transform, channels, size)
        self.decoded = self.views(self.groups)
        self._mix = np.tile(bands.INITIAL_MIX, (channels, 3, 1))
        self._signs = new_contexts(channels, 3, bands.SIGN_CONTEXTS)
        counts = (2 + bands.MASKERS + p + self._extra_predictors(p) for p in range(channels))
        self._last = [[0] * count for count in counts]
        # These three are by plane and band.
        self._activity: dict[tuple[int, int], Plane] = {}
        self._values: dict[tuple[int, int], Plane] = {}
        self._steps: dict[tuple[int, int], int] = {}
        self._elevations, self._elevation_stride = [_ABSENT] * channels, self._bands[0].stride

    @staticmethod
    def _stream_count(channels: int) -> int:
        return 1

    @classmethod
    def _parts(cls, contents: Contents) -> list[bytes]:
        """The bytes of each stream."""
        return [contents.payload]

    @classmethod
    def writing(cls, shape: Sequence[int], header: Header) -> Self:
        """Start a file for a ``(1, C, H, W)`` image."""
        capacity, count = 8 * math.prod(shape) + 2**16, cls._stream_count(shape[1])
        streams = [arithmetic.writer(capacity) for _ in range(count)]
        return cls(streams, (shape[2], shape[3]), shape[1], header)

    @classmethod
    def reading(cls, contents: Contents) -> Self:
        """Read a file's header."""
        streams = [arithmetic.reader(part) for part in cls._parts(contents)]
        return cls(streams, contents.size, contents.channels, None)

    def file(self) -> bytes:
        """Return the whole file, once every subband is written."""
        return container.pack(self.syntax, self.shape, arithmetic.written(self._coder(0).stream))

    def _coder(self, plane: int) -> _Coder:
        return self._coders[min(plane, len(self._coders) - 1)]

    def _code(
        self, plane: int, kind: int, value: int, low: int, high: int, predicted: int = 0
    ) -> int:
        stream, numbers, *_ = self._coder(plane)
        value = predicted + arithmetic.code_signed(
            stream, numbers, kind * NUMBER_CONTEXTS, value - predicted
        )
        if not low <= value <= high:
            raise damaged("a parameter is out of range")
        return value

    def _code_header(self, header: Header | None, channels: int) -> Header:
        given = header or Header("dct", False, 0, [0] * channels**2, [0] * LUMINANCE_LEVELS)
        names, code = list(TRANSFORMS), partial(self._code, 0)
        return Header(
            names[code(0, names.index(given.transform), 0, len(names) - 1)],
            bool(code(0, given.trellis, 0, 1)),
            code(0, given.exponent, 0, 255),
            [code(0, value, -(2**15), 2**15) for value in given.colours],
            [code(1, value, -255, 255) for value in given.luminance],
        )

    def views(self, groups: Sequence[Tensor]) -> dict[Subband, Floats]:
        """The subbands of ``groups`` in coding order, without the padding of an odd size."""
        arrays, found = [group[0].numpy() for group in groups], {}
        members = [(g, i) for g, each in enumerate(self.transform.layout) for i in range(len(each))]
        for number, (band, (group, member)) in enumerate(zip(self._bands, members, strict=True)):
            pairs = zip(self.shape[2:], band.origin, strict=True)
            height, width = (-((int(start) - side) // band.stride) for side, start in pairs)
            for plane, whole in enumerate(arrays[group][:, member]):
                if (view := whole[:height, :width] if band.trimmed else whole).size:
                    found[Subband(plane, number, group, member)] = view
        return found

    def neighbourhood(self, subband: Subband) -> Neighbourhood:
        """Collect the subbands already coded from which this one's contexts are formed."""
        plane, number, _, index = subband
        if self.transform is WAVELET:
            related = [number - 3, number - 1 if index > 0 else 0, number - 2 if index > 1 else 0]
        else:
            side = self._bands[0].stride
            related = [
                number - side,
                *((number - 1, number - side - 1) if number % side else (0, 0)),
            ]
        keys = [*((plane, other) for other in related), (0, number), (1, number)]
        parent, first, second, luma, chroma = (self._activity.get(key, _ABSENT) for key in keys)
        return Neighbourhood(
            (parent, first, second, luma, chroma),
            int(self.transform is WAVELET),
            self._values.get((plane - 1, number), _ABSENT),
            self._elevations[plane],
            (self._elevation_stride // self._bands[number].stride).bit_length() - 1,
        )

    def _extra_predictors(self, plane: int) -> int:
        """How many predictors a plane has beside the planes before it."""
        return 0

    def predictors(self, subband: Subband) -> list[Floats]:
        """What a subband is predicted from: the same band of the planes before it."""
        return [self.decoded[subband._replace(plane=plane)] for plane in range(subband.plane)]

    def prediction(self, subband: Subband, gains: Sequence[int]) -> Floats | float:
        """The sum of those, each times its gain."""
        pairs = zip(self.predictors(subband), gains, strict=True)
        return sum(band * np.float32(gain / GAIN_UNIT) for band, gain in pairs if gain)

    def _code_rule(self, plane: int, choices: Choices | None) -> list[int]:
        given = last = self._last[plane]
        if choices:
            step, threshold, _, predictor = choices.rule
            given = [step, threshold - step, *predictor, *choices.gains]
        gains = len(last) - 2 - bands.MASKERS
        limits = [LOG_STEPS, (-1024, 1024), *[(0, 255)] * bands.MASKERS, *[(-1024, 1024)] * gains]
        fields = zip([2, 3, *[1] * bands.MASKERS, *[4] * gains], given, limits, last, strict=True)
        last[:] = [self._code(plane, kind, int(new), *span, old) for kind, new, span, old in fields]
        return last

    def code(self, subband: Subband, choices: Choices | None = None) -> None:
        """Write the next subband as the encoder has chosen, or with no choices read it."""
        plane, number = key = subband[:2]
        step, threshold, *rest = self._code_rule(plane, choices)
        predictor, gains = np.array(rest[: bands.MASKERS], np.int64), rest[bands.MASKERS :]
        values, self._steps[key] = np.zeros(self.decoded[subband].shape, np.int32), step
        if number == 0:
            values = self._code_means(plane, exp(step), values, choices)
            self._code_elevation(plane, values, choices and choices.elevation)
        else:
            rule = StepRule(step, step + threshold, self.header.exponent, predictor)
            self._code_details(subband, rule, values, choices)
            self._activity[key] = bands.activity_of(values) if values.any() else _ABSENT
        if arithmetic.exhausted(self._coder(plane).stream):
            raise damaged("its data ends too soon")
        self._values.pop((plane - 1, number), None)
        if plane + 1 < self.shape[1]:
            self._values[key] = values
        decoded = np.multiply(
            values, 1 / UNIT, self.decoded[subband], dtype=np.float32, casting="unsafe"
        )
        decoded += self.prediction(subband, gains)
        self._finish(subband)

    def _finish(self, subband: Subband) -> None:
        """Take note of a subband that has just been decoded."""

    def _code_details(
        self, subband: Subband, rule: StepRule, values: Plane, choices: Choices | None
    ) -> None:
        coder, neighbourhood = self._coder(subband.plane), self.neighbourhood(subband)
        kind = subband.plane, subband.member if self.transform is WAVELET else 0
        model = EntropyModel(
            coder.magnitudes, self._signs[kind], self._mix[kind], self._adaptation_interval
        )
        if self.transform is not WAVELET:
            model.signs[:] = new_contexts(1)
        occupied = self._code_occupancy(
            subband, neighbourhood, rule.step, choices and choices.occupied
        )
        given = choices[2:5] if choices else (_NOT_GIVEN, _NOT_GIVEN, 1.0)
        source, trellis = Source(*given, new_prices()), self.header.trellis
        bands.code_band(coder.stream, model, rule, neighbourhood, trellis, occupied, source, values)

    def _code_occupancy(
        self, subband: Subband, neighbourhood: Neighbourhood, step: int, given: Plane | None
    ) -> Plane:
        """The blocks that are coded, which here are all."""
        return _ABSENT + 1

    def _code_means(self, plane: int, step: int, levels: Plane, choices: Choices | None) -> Plane:
        if choices:
            levels[:] = np.rint(choices.exact / step)
        bands.code_means(self._coder(plane).stream, self._coder(plane).means, levels)
        return (levels.astype(np.int64) * step).clip(-bands.LARGEST, bands.LARGEST).astype(np.int32)

    def _code_elevation(self, plane: int, means: Plane, given: Plane | None) -> None:
        """The first plane's local means give every plane's elevations, by the header's table."""
        if plane == 0:
            span = UNIT * self._bands[0].stride * 256 // LUMINANCE_LEVELS
            level = (means // span + LUMINANCE_LEVELS // 2).clip(0, LUMINANCE_LEVELS - 1)
            self._elevations = [np.array(self.header.luminance, np.int32)[level]] * self.shape[1]

    def planes(self, chosen: slice = slice(None)) -> Tensor:
        """Some of the decoded ``(1, C, H, W)`` planes, once all their bands are coded."""
        return merge_each(
            self.transform, [group[:, chosen] for group in self.groups], self.shape[2:]
        )

    def read(self) -> Tensor:
        """Read every subband, and return the planes."""
        for subband in self.decoded:
            self.code(subband)
        if not all(arithmetic.ended_cleanly(coder.stream) for coder in self._coders):
            raise damaged("its data does not end with its last band")
        self._activity.clear()
        return self.planes()
