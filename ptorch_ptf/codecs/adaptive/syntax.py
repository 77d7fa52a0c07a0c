"""The syntax of the adaptive codec's payload: a header, and then one subband after another."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf.codecs import arithmetic, container
from ptorch_ptf.codecs.adaptive import band as bands
from ptorch_ptf.codecs.adaptive.band import UNIT, EntropyModel, Neighbourhood, Plane, StepRule
from ptorch_ptf.codecs.adaptive.levels import initial_contexts
from ptorch_ptf.codecs.adaptive.logs import OCTAVE, exp
from ptorch_ptf.codecs.adaptive.trellis import Floats
from ptorch_ptf.codecs.arithmetic import NUMBER_CONTEXTS, Stream, new_contexts
from ptorch_ptf.codecs.container import Contents, damaged
from ptorch_ptf.codecs.planes import merge_each, to_pixels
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


class Bitstream:
    """Writes or reads the subbands in order, and keeps the state that later ones depend on.

    Attributes:
        groups: The decoded coefficients so far.
    """

    def __init__(
        self, stream: Stream, size: tuple[int, int], channels: int, header: Header | None
    ) -> None:
        self.stream, self._size = stream, size
        self._numbers = new_contexts(5 * NUMBER_CONTEXTS)
        self.header = self._code_header(header, channels)
        self.transform = TRANSFORMS[self.header.transform]
        self.groups = _blank_groups(self.transform, channels, size)
        self._contexts, self._mean_contexts = initial_contexts(), initial_contexts()
        self._mix = np.tile(bands.INITIAL_MIX, (channels, 3, 1))
        self._signs = new_contexts(channels, 3, bands.SIGN_CONTEXTS)
        self._last = [[0] * (2 + bands.MASKERS + plane) for plane in range(channels)]
        self._activity: dict[tuple[int, int], Plane] = {}
        self._previous, self._luminance = _ABSENT, _ABSENT

    @classmethod
    def writing(cls, shape: Sequence[int], header: Header) -> "Bitstream":
        """Start a file for a ``(1, C, H, W)`` image."""
        stream = arithmetic.writer(8 * math.prod(shape) + 2**16)
        return cls(stream, (shape[2], shape[3]), shape[1], header)

    def file(self) -> bytes:
        """Return the whole file, once every subband is written."""
        shape = (*self.groups[0].shape[:2], *self._size)
        return container.pack("adaptive", shape, arithmetic.written(self.stream))

    def _code(self, kind: int, value: int, low: int, high: int, predicted: int = 0) -> int:
        first = kind * NUMBER_CONTEXTS
        value = predicted + arithmetic.code_signed(
            self.stream, self._numbers, first, value - predicted
        )
        if not low <= value <= high:
            raise damaged("a parameter is out of range")
        return value

    def _code_header(self, header: Header | None, channels: int) -> Header:
        given = header or Header("dct", False, 0, [0] * channels**2, [0] * LUMINANCE_LEVELS)
        names = list(TRANSFORMS)
        return Header(
            names[self._code(0, names.index(given.transform), 0, len(names) - 1)],
            bool(self._code(0, given.trellis, 0, 1)),
            self._code(0, given.exponent, 0, 255),
            [self._code(0, value, -(2**15), 2**15) for value in given.colours],
            [self._code(1, value, -255, 255) for value in given.luminance],
        )

    def subbands(self) -> Iterator[Subband]:
        """Yield the subbands in coding order: coarse to fine, and within a band plane by plane."""
        members = [(g, i) for g, each in enumerate(self.transform.layout) for i in range(len(each))]
        for number, (group, index) in enumerate(members):
            for plane in range(self.groups[0].shape[1]):
                subband = Subband(plane, number, group, index)
                if self.view(self.groups, subband).numel():
                    yield subband

    def view(self, groups: Sequence[Tensor], subband: Subband) -> Tensor:
        """Return a subband's ``(h, w)`` part of ``groups``, without the padding of an odd size."""
        band = self.transform.bands[subband.number]
        whole = groups[subband.group][0, subband.plane, subband.member]
        if not band.trimmed:
            return whole
        pairs = zip(self._size, band.origin, strict=True)
        height, width = (-((int(start) - side) // band.stride) for side, start in pairs)
        return whole[:height, :width]

    def neighbourhood(self, subband: Subband) -> Neighbourhood:
        """Collect the subbands already coded from which this one's contexts are formed."""
        plane, number, _, index = subband
        if self.transform is WAVELET:
            related = [number - 3, number - 1 if index > 0 else 0, number - 2 if index > 1 else 0]
        else:
            side = self.transform.bands[0].stride
            related = [
                number - side,
                *((number - 1, number - side - 1) if number % side else (0, 0)),
            ]
        keys = [*((plane, other) for other in related), (0, number), (1, number)]
        parent, first, second, luma, chroma = (self._activity.get(key, _ABSENT) for key in keys)
        ratio = self.transform.bands[0].stride // self.transform.bands[number].stride
        return Neighbourhood(
            (parent, first, second, luma, chroma),
            int(self.transform is WAVELET),
            self._previous if plane else _ABSENT,
            self._luminance,
            ratio.bit_length() - 1,
        )

    def prediction(self, subband: Subband, gains: Sequence[int]) -> Tensor | float:
        """Predict a subband linearly from the same band of the planes before it."""
        earlier = (self.view(self.groups, subband._replace(plane=p)) for p in range(subband.plane))
        return sum(band * (s / GAIN_UNIT) for band, s in zip(earlier, gains, strict=True) if s)

    def _code_rule(
        self, subband: Subband, rule: StepRule | None, gains: Sequence[int]
    ) -> list[int]:
        last = self._last[subband.plane]
        given = [rule.step, rule.threshold - rule.step, *rule.predictor, *gains] if rule else last
        limits = [LOG_STEPS, (-1024, 1024), *[(0, 255)] * bands.MASKERS]
        limits += [(-1024, 1024)] * subband.plane
        kinds = [2, 3, *[1] * bands.MASKERS, *[4] * subband.plane]
        fields = zip(kinds, given, limits, last, strict=True)
        last[:] = [self._code(kind, int(value), *span, old) for kind, value, span, old in fields]
        return last

    def code(
        self,
        subband: Subband,
        rule: StepRule | None = None,
        gains: Sequence[int] = (),
        exact: Floats = _NOT_GIVEN,
        weights: Floats = _NOT_GIVEN,
    ) -> None:
        """Write or read one subband. Reading needs only the first argument.

        Args:
            subband: The next of :meth:`subbands`.
            rule: How its quantizer steps are derived.
            gains: The gain of each earlier plane in its prediction, in ``GAIN_UNIT``.
            exact: The residual after that prediction, in 256ths of a code value.
            weights: The Lagrangian weights of the squared errors, which only the trellis uses.
        """
        step, threshold, *rest = self._code_rule(subband, rule, gains)
        predictor, gains = np.array(rest[: bands.MASKERS], np.int64), rest[bands.MASKERS :]
        decoded = self.view(self.groups, subband)
        values = np.zeros(decoded.shape, np.int32)
        if subband.number == 0:
            values = self._code_means(subband, exp(step), values, exact)
        else:
            kind = subband.member if self.transform is WAVELET else 0
            entropy_model = EntropyModel(
                self._contexts, self._signs[subband.plane, kind], self._mix[subband.plane, kind]
            )
            if self.transform is not WAVELET:
                entropy_model.signs[:] = new_contexts(1)
            rule = StepRule(step, step + threshold, self.header.exponent, predictor)
            neighbourhood, trellis = self.neighbourhood(subband), self.header.trellis
            bands.code_band(
                self.stream, entropy_model, rule, neighbourhood, trellis, exact, weights, values
            )
            self._activity[subband.plane, subband.number] = bands.activity_of(values)
        if arithmetic.exhausted(self.stream):
            raise damaged("its data ends too soon")
        self._previous = values
        decoded.copy_(torch.from_numpy(values)).div_(UNIT).add_(self.prediction(subband, gains))

    def _code_means(self, subband: Subband, step: int, levels: Plane, exact: Floats) -> Plane:
        if exact is not _NOT_GIVEN:
            levels[:] = np.rint(exact / step)
        bands.code_means(self.stream, self._mean_contexts, levels)
        values = (levels.astype(np.int64) * step).clip(-bands.LARGEST, bands.LARGEST)
        if subband.plane == 0:
            span = UNIT * self.transform.bands[0].stride * 256 // LUMINANCE_LEVELS
            level = (values // span + LUMINANCE_LEVELS // 2).clip(0, LUMINANCE_LEVELS - 1)
            self._luminance = np.array(self.header.luminance, np.int32)[level]
        return values.astype(np.int32)

    def planes(self) -> Tensor:
        """The decoded ``(1, C, H, W)`` planes, once every band is coded."""
        self._activity.clear()
        return merge_each(self.transform, self.groups, self._size)


def decode(contents: Contents) -> Tensor:
    """Decode a file to a ``(1, C, H, W)`` uint8 image."""
    bitstream = Bitstream(
        arithmetic.reader(contents.payload), contents.size, contents.channels, None
    )
    for subband in bitstream.subbands():
        bitstream.code(subband)
    if not arithmetic.ended_cleanly(bitstream.stream):
        raise damaged("its data does not end with its last band")
    return to_pixels(bitstream.planes(), bitstream.header.matrix())
