"""The adaptive codec's payload: its parameters, then band after band, in either direction."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf.codecs import arithmetic, container
from ptorch_ptf.codecs.adaptive import band as bands
from ptorch_ptf.codecs.adaptive.band import UNIT, Memory, Plane, Rule, Surroundings
from ptorch_ptf.codecs.adaptive.levels import first_odds
from ptorch_ptf.codecs.adaptive.logs import OCTAVE, exp
from ptorch_ptf.codecs.adaptive.trellis import Floats
from ptorch_ptf.codecs.arithmetic import NUMBER_CONTEXTS, Stream, even_odds
from ptorch_ptf.codecs.container import Contents, damaged
from ptorch_ptf.codecs.planes import merge_each, to_pixels
from ptorch_ptf.models.published import DCT, QMF_BANK
from ptorch_ptf.transforms import Transform, Wavelet97

WAVELET = Wavelet97(levels=5)
TRANSFORMS: dict[str, Transform] = {"dct": DCT, "qmf": QMF_BANK, "wavelet": WAVELET}
_COLOUR_UNIT, SHARE_UNIT = 1024, 64
LIGHT_LEVELS = 16
LOG_STEPS = (2 * OCTAVE, 26 * OCTAVE)
NOTHING = np.zeros((1, 1), np.int32)
_UNSEEN = np.zeros((1, 1), np.float32)


class Header(NamedTuple):
    """What holds for the whole image.

    Attributes:
        transform: A key of ``TRANSFORMS``.
        trellis: Whether the quantizer is trellis-coded, or uniform.
        exponent: Of masking, in 64ths.
        colours: Row by row, the matrix from planes to channels, in 1024ths.
        light: The log of the elevation in each sixteenth of the range of local means.
    """

    transform: str
    trellis: bool
    exponent: int
    colours: Sequence[int]
    light: Sequence[int]

    def matrix(self) -> Tensor:
        """``colours`` as floats."""
        values = torch.tensor(self.colours, dtype=torch.float32) / _COLOUR_UNIT
        return values.view(3, 3) if len(values) == 9 else values.view(1, 1)


class Place(NamedTuple):
    """A band of one plane: its number among all bands, its group, and which member of that."""

    plane: int
    number: int
    group: int
    member: int


def whole_colours(matrix: Tensor) -> list[int]:
    """The inverse of :meth:`Header.matrix`."""
    return (matrix * _COLOUR_UNIT).round().int().flatten().tolist()


def log_step(step: float) -> int:
    """The nearest step that the format allows, as its log."""
    return min(max(round(OCTAVE * math.log2(step)), LOG_STEPS[0]), LOG_STEPS[1])


def _blank_groups(transform: Transform, channels: int, size: tuple[int, int]) -> list[Tensor]:
    """Zeros in the shape of an image's ``(1, C, bands, h, w)`` groups."""
    shapes = ((len(g), *(-(-side // g[0].stride) for side in size)) for g in transform.layout)
    return [torch.from_numpy(np.zeros((1, channels, *shape), np.float32)) for shape in shapes]


class Walk:
    """Goes through the bands in order, and keeps what later ones depend on.

    Attributes:
        groups: The decoded coefficients so far.
    """

    def __init__(
        self, stream: Stream, size: tuple[int, int], channels: int, header: Header | None
    ) -> None:
        self.stream, self._size = stream, size
        self._numbers = even_odds(5 * NUMBER_CONTEXTS)
        self.header = self._code_header(header, channels)
        self.transform = TRANSFORMS[self.header.transform]
        self.groups = _blank_groups(self.transform, channels, size)
        self._odds, self._mean_odds = first_odds(), first_odds()
        self._shares = np.tile(bands.FIRST_SHARES, (channels, 3, 1))
        self._signs = even_odds(channels, 3, bands.SIGN_CONTEXTS)
        self._last = [[0] * (2 + bands.MASKERS + plane) for plane in range(channels)]
        self._activity: dict[tuple[int, int], Plane] = {}
        self._previous, self._light = NOTHING, NOTHING

    @classmethod
    def writing(cls, shape: Sequence[int], header: Header) -> "Walk":
        """The start of a file for a ``(1, C, H, W)`` image."""
        stream = arithmetic.writer(8 * math.prod(shape) + 2**16)
        return cls(stream, (shape[2], shape[3]), shape[1], header)

    def file(self) -> bytes:
        """The whole file, once every band is written."""
        shape = (*self.groups[0].shape[:2], *self._size)
        return container.pack("adaptive", shape, arithmetic.written(self.stream))

    def _code(self, kind: int, value: int, low: int, high: int, guess: int = 0) -> int:
        first = kind * NUMBER_CONTEXTS
        value = guess + arithmetic.code_signed(self.stream, self._numbers, first, value - guess)
        if not low <= value <= high:
            raise damaged("a parameter is out of range")
        return value

    def _code_header(self, header: Header | None, channels: int) -> Header:
        given = header or Header("dct", False, 0, [0] * channels**2, [0] * LIGHT_LEVELS)
        names = list(TRANSFORMS)
        return Header(
            names[self._code(0, names.index(given.transform), 0, len(names) - 1)],
            bool(self._code(0, given.trellis, 0, 1)),
            self._code(0, given.exponent, 0, 255),
            [self._code(0, value, -(2**15), 2**15) for value in given.colours],
            [self._code(1, value, -255, 255) for value in given.light],
        )

    def places(self) -> Iterator[Place]:
        """Coarse to fine, and within a band plane by plane."""
        spots = [(g, i) for g, each in enumerate(self.transform.layout) for i in range(len(each))]
        for number, (group, index) in enumerate(spots):
            for plane in range(self.groups[0].shape[1]):
                place = Place(plane, number, group, index)
                if self.view(self.groups, place).numel():
                    yield place

    def view(self, groups: Sequence[Tensor], place: Place) -> Tensor:
        """A band's ``(h, w)`` part of such groups, without what pads an odd size."""
        band = self.transform.bands[place.number]
        whole = groups[place.group][0, place.plane, place.member]
        if not band.trimmed:
            return whole
        pairs = zip(self._size, band.origin, strict=True)
        height, width = (-((int(start) - side) // band.stride) for side, start in pairs)
        return whole[:height, :width]

    def surroundings(self, place: Place) -> Surroundings:
        """What the bands before say about this one."""
        plane, number, _, index = place
        if self.transform is WAVELET:
            kin = [number - 3, number - 1 if index > 0 else 0, number - 2 if index > 1 else 0]
        else:
            side = self.transform.bands[0].stride
            kin = [number - side, *((number - 1, number - side - 1) if number % side else (0, 0))]
        keys = [*((plane, other) for other in kin), (0, number), (1, number)]
        parent, first, second, luma, chroma = (self._activity.get(key, NOTHING) for key in keys)
        ratio = self.transform.bands[0].stride // self.transform.bands[number].stride
        return Surroundings(
            (parent, first, second, luma, chroma),
            int(self.transform is WAVELET),
            self._previous if plane else NOTHING,
            self._light,
            ratio.bit_length() - 1,
        )

    def guess(self, place: Place, shares: Sequence[int]) -> Tensor | float:
        """A band's prediction from the same band of the planes before it."""
        earlier = (self.view(self.groups, place._replace(plane=p)) for p in range(place.plane))
        return sum(band * (s / SHARE_UNIT) for band, s in zip(earlier, shares, strict=True) if s)

    def _code_rule(self, place: Place, rule: Rule | None, shares: Sequence[int]) -> list[int]:
        last = self._last[place.plane]
        given = [rule.step, rule.threshold - rule.step, *rule.predictor, *shares] if rule else last
        limits = [LOG_STEPS, (-1024, 1024), *[(0, 255)] * bands.MASKERS]
        limits += [(-1024, 1024)] * place.plane
        kinds = [2, 3, *[1] * bands.MASKERS, *[4] * place.plane]
        fields = zip(kinds, given, limits, last, strict=True)
        last[:] = [self._code(kind, int(value), *span, old) for kind, value, span, old in fields]
        return last

    def code(
        self,
        place: Place,
        rule: Rule | None = None,
        shares: Sequence[int] = (),
        exact: Floats = _UNSEEN,
        weights: Floats = _UNSEEN,
    ) -> None:
        """Code one band. Reading needs only its place.

        Args:
            place: The next of :meth:`places`.
            rule: Its steps.
            shares: Of the earlier planes in its prediction, in ``SHARE_UNIT``.
            exact: What is left after that prediction, in 256ths of a code value.
            weights: For the trellis.
        """
        step, threshold, *rest = self._code_rule(place, rule, shares)
        predictor, shares = np.array(rest[: bands.MASKERS], np.int64), rest[bands.MASKERS :]
        decoded = self.view(self.groups, place)
        values = np.zeros(decoded.shape, np.int32)
        if place.number == 0:
            values = self._code_means(place, exp(step), values, exact)
        else:
            kind = place.member if self.transform is WAVELET else 0
            memory = Memory(
                self._odds, self._signs[place.plane, kind], self._shares[place.plane, kind]
            )
            if self.transform is not WAVELET:
                memory.signs[:] = even_odds(1)
            rule = Rule(step, step + threshold, self.header.exponent, predictor)
            around, trellis = self.surroundings(place), self.header.trellis
            bands.code_band(self.stream, memory, rule, around, trellis, exact, weights, values)
            self._activity[place.plane, place.number] = bands.activity_of(values)
        if arithmetic.exhausted(self.stream):
            raise damaged("its data ends too soon")
        self._previous = values
        decoded.copy_(torch.from_numpy(values)).div_(UNIT).add_(self.guess(place, shares))

    def _code_means(self, place: Place, step: int, levels: Plane, exact: Floats) -> Plane:
        if exact is not _UNSEEN:
            levels[:] = np.rint(exact / step)
        bands.code_means(self.stream, self._mean_odds, levels)
        values = (levels.astype(np.int64) * step).clip(-bands.LARGEST, bands.LARGEST)
        if place.plane == 0:
            span = UNIT * self.transform.bands[0].stride * 256 // LIGHT_LEVELS
            level = (values // span + LIGHT_LEVELS // 2).clip(0, LIGHT_LEVELS - 1)
            self._light = np.array(self.header.light, np.int32)[level]
        return values.astype(np.int32)

    def planes(self) -> Tensor:
        """The decoded ``(1, C, H, W)`` planes, once every band is coded."""
        self._activity.clear()
        return merge_each(self.transform, self.groups, self._size)


def decode(contents: Contents) -> Tensor:
    """The ``(1, C, H, W)`` uint8 image."""
    walk = Walk(arithmetic.reader(contents.payload), contents.size, contents.channels, None)
    for place in walk.places():
        walk.code(place)
    if not arithmetic.ended_cleanly(walk.stream):
        raise damaged("its data does not end with its last band")
    return to_pixels(walk.planes(), walk.header.matrix())
