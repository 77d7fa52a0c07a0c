"""The sequence header of an AV1 stream, which an AVIF may leave to describe its colour."""

from typing import NamedTuple

_SEQUENCE_HEADER, _UNSPECIFIED = 1, 2
_LONGEST_HEADER = 512


class Sequence(NamedTuple):
    """The largest frame, the bits of a sample, and two code points of ITU-T H.273."""

    width: int
    height: int
    bits: int
    primaries: int
    transfer: int


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._value, self._left = int.from_bytes(data), 8 * len(data)

    def __call__(self, count: int = 1) -> int:
        if count > self._left:
            raise EOFError("its AV1 header ends early")
        self._left -= count
        return self._value >> self._left & (1 << count) - 1


def _skip_operating_points(bits: _Bits) -> None:
    delay_length = 0
    if bits():  # Timing.
        bits(64)
        if bits():  # A number of ticks, whose length is its count of leading zeros.
            zeros = 0
            while not bits():
                zeros += 1
            bits(zeros)
        if bits():  # A decoder model.
            delay_length = bits(5) + 1
            bits(42)
    has_display_delays = bits()
    for _ in range(bits(5) + 1):
        bits(12)
        if bits(5) > 7:  # A high level has a tier.
            bits()
        if delay_length and bits():
            bits(2 * delay_length + 1)
        if has_display_delays and bits():
            bits(4)


def _skip_tools(bits: _Bits) -> None:
    if bits():  # Frames have numbers.
        bits(7)
    bits(7)
    has_order_hint = bits()
    bits(2 if has_order_hint else 0)
    if (bits() or bits()) and not bits():  # Screen content, with a fixed choice of whole vectors.
        bits()
    bits(3 if has_order_hint else 0)


def _parse(bits: _Bits) -> Sequence:
    """Section 5.5 of the AV1 specification, as far as the code points."""
    profile, _, is_reduced = bits(3), bits(), bits()
    if is_reduced:
        bits(5)
    else:
        _skip_operating_points(bits)
    lengths = bits(4) + 1, bits(4) + 1
    width, height = (bits(length) + 1 for length in lengths)
    if is_reduced:
        bits(3)
    else:
        _skip_tools(bits)
    bits(3)
    depth = 8 if not bits() else 12 if profile == 2 and bits() else 10
    bits(profile != 1)  # Whether it is grey.
    points = (bits(8), bits(8)) if bits() else (_UNSPECIFIED, _UNSPECIFIED)
    return Sequence(width, height, depth, *points)


def sequence_of(stream: bytes) -> Sequence:
    """The first sequence header among a stream's units."""
    at = 0
    while at < len(stream):
        flags, size = stream[at], 0
        at += 1 + (flags >> 2 & 1)
        for shift in range(0, 56 * (flags >> 1 & 1), 7):
            size, at = size | (stream[at] & 127) << shift, at + 1
            if stream[at - 1] < 128:
                break
        if flags >> 3 & 15 == _SEQUENCE_HEADER:
            return _parse(_Bits(stream[at : at + _LONGEST_HEADER]))
        at += size
    raise EOFError("it has no AV1 sequence header")
