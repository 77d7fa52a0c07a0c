"""An adaptive binary arithmetic coder, all in integers.

One function both writes and reads: it is given the value to write, and returns the value that the
stream holds. So each coder's syntax is spelled out once, and the two sides cannot drift apart.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptorch_ptf._core.compiled import compiled_step

Contexts = NDArray[np.int32]
"""One integer per context: the probability of a 1 in 22 bits, above a count in the lowest 8."""

READING, _LOW, _RANGE, _POSITION = range(4)
CERTAIN = 1 << 22
EVEN_CONTEXT = CERTAIN // 2 << 8  # A probability of one half, and a count of zero.
NUMBER_CONTEXTS = 32
_MIN_PROBABILITY = 16  # In 65536ths.
_MAX_NUMBER_BITS = 30
_ADAPTATION_SHIFTS = np.array([(count + 1).bit_length() for count in range(256)], np.int64).clip(
    1, 8
)


class Stream(NamedTuple):
    """The coder's registers, and its bytes."""

    state: NDArray[np.int64]
    data: NDArray[np.uint8]


def writer(capacity: int) -> Stream:
    """An empty stream. The part of ``capacity`` that stays unused takes no memory."""
    return Stream(np.array([0, 0, 2**32 - 1, 0], np.int64), np.empty(capacity + 4096, np.uint8))


def reader(data: bytes) -> Stream:
    """A stream at the start of ``data``."""
    first = int.from_bytes(data[:4].ljust(4, b"\0"))
    return Stream(
        np.array([1, first, 2**32 - 1, 4], np.int64), np.frombuffer(data, np.uint8).copy()
    )


def written(stream: Stream) -> bytes:
    """Return the coded bytes, which end in the four bytes of the interval's lower end."""
    if exhausted(stream):
        raise ValueError("The image needs more bytes than its pixels do. Raise the target.")
    return stream.data[: stream.state[_POSITION]].tobytes() + int(stream.state[_LOW]).to_bytes(4)


def ended_cleanly(stream: Stream) -> bool:
    """Whether reading arrived exactly at what :func:`written` put last, with only zeros after."""
    rest = stream.data[stream.state[_POSITION] :]
    return not exhausted(stream) and stream.state[_LOW] == 0 and not rest.any()


def new_contexts(*shape: int) -> Contexts:
    """Make contexts that start at a probability of one half."""
    return np.full(shape, EVEN_CONTEXT, np.int32)


@compiled_step
def exhausted(stream: Stream) -> bool:
    """Whether the bytes have run out. Every bit that was read before that is right."""
    return bool(stream.state[_POSITION] > len(stream.data))


@compiled_step
def code_with(stream: Stream, probability: int, bit: int) -> int:
    """Code a bit whose probability of being 1 is ``probability`` / 65536."""
    state, data = stream
    low, width, position = state[_LOW], state[_RANGE], state[_POSITION]
    split = (width >> 16) * probability
    if state[READING]:  # Here ``low`` is how far the stream's value lies above the lower end.
        bit = 1 if low < split else 0
        low -= 0 if bit else split
    elif not bit:
        low += split
        if low >> 32:
            low &= 0xFFFFFFFF
            for earlier in range(min(position, len(data)) - 1, -1, -1):
                data[earlier] = (data[earlier] + 1) & 255
                if data[earlier]:
                    break
    width = split if bit else width - split
    while width < 1 << 24:
        incoming = 0
        if position < len(data):
            if state[READING]:
                incoming = int(data[position])
            else:
                data[position] = low >> 24
        low, width, position = (low << 8 & 0xFFFFFFFF) | incoming, width << 8, position + 1
    state[_LOW], state[_RANGE], state[_POSITION] = low, width, position
    return bit


@compiled_step
def code_bit(stream: Stream, contexts: Contexts, context: int, bit: int) -> int:
    """Code a bit with its context's probability, and then adapt that, quickly at first."""
    probability, count = contexts[context] >> 8, contexts[context] & 255
    bit = code_with(
        stream, min(max(probability >> 6, _MIN_PROBABILITY), 65536 - _MIN_PROBABILITY), bit
    )
    probability += ((CERTAIN - 1 if bit else 0) - probability) >> _ADAPTATION_SHIFTS[count]
    contexts[context] = probability << 8 | min(count + 1, 255)
    return bit


@compiled_step
def code_raw(stream: Stream, bits: int, value: int) -> int:
    """Code the lowest ``bits`` of a value in bypass mode, the highest first."""
    result = 0
    for position in range(bits - 1, -1, -1):
        result = result << 1 | code_with(stream, 32768, value >> position & 1)
    return result


@compiled_step
def code_number(stream: Stream, contexts: Contexts, first: int, value: int) -> int:
    """Code a whole number in Elias's gamma code, with ``NUMBER_CONTEXTS`` from ``first`` on."""
    bits = 0
    while bits < _MAX_NUMBER_BITS and code_bit(
        stream, contexts, first + bits, int(value + 1 >> bits > 1)
    ):
        bits += 1
    return (1 << bits | code_raw(stream, bits, value + 1)) - 1


@compiled_step
def code_signed(stream: Stream, contexts: Contexts, first: int, value: int) -> int:
    """Code the magnitude with :func:`code_number`, and then the sign unless it is zero."""
    magnitude = code_number(stream, contexts, first, abs(value))
    return -magnitude if magnitude and code_raw(stream, 1, int(value < 0)) else magnitude
