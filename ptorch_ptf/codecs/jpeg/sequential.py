"""Writing quantized coefficients as a sequential JPEG with the standard Huffman tables."""

import struct
from functools import cache

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from ptorch_ptf._compiled import compiled
from ptorch_ptf.codecs.jpeg.blocks import ZIGZAG
from ptorch_ptf.io.jpeg import segments

Integers = NDArray[np.int64]
_HUFFMAN_TABLES, _END_OF_BLOCK, _SIXTEEN_ZEROS = 0xC4, 0x00, 0xF0
_LONGEST_BLOCK = 2 * 64 * 27 // 8  # In bytes, if every one of them has to be stuffed.


@cache
def _standard_tables() -> tuple[bytes, Integers]:
    """libjpeg's default tables, and each symbol's code and length by class and table."""
    sample = imagecodecs.jpeg8_encode(np.zeros((8, 8, 3), np.uint8), optimize=False)
    stored = [each.contents for each in segments(bytes(sample)) if each.marker == _HUFFMAN_TABLES]
    codes = np.zeros((2, 2, 256, 2), np.int64)
    for table in stored:
        code, symbols = 0, iter(table[17:])
        for length, count in enumerate(table[1:17], 1):
            for _ in range(count):
                codes[table[0] >> 4, table[0] & 15, next(symbols)] = code, length
                code += 1
            code *= 2
    return b"".join(stored), codes


@compiled
def _put(output: NDArray[np.uint8], state: Integers, bits: int, count: int) -> None:
    """Append bits. ``state`` holds the bytes written, and the bits that wait with their number."""
    state[1], state[2] = state[1] << count | bits, state[2] + count
    while state[2] >= 8:
        state[2] -= 8
        byte = state[1] >> state[2] & 0xFF
        output[state[0]], output[state[0] + 1] = byte, 0
        state[0] += 2 if byte == 0xFF else 1
    state[1] &= 0xFF


@compiled
def _put_level(
    output: NDArray[np.uint8], state: Integers, codes: Integers, zeros: int, level: int
) -> None:
    size = 0
    while abs(level) >> size:
        size += 1
    code, length = codes[16 * zeros + size, 0], codes[16 * zeros + size, 1]
    _put(output, state, code << size | (level - (level < 0)) & (1 << size) - 1, length + size)


@compiled
def _entropy_code(
    blocks: NDArray[np.int16],
    owners: Integers,
    codes: Integers,
    output: NDArray[np.uint8],
    state: Integers,
) -> None:
    """Append ``(units, blocks, 64)`` levels in zigzag order. ``state`` ends in the last DCs."""
    for unit in blocks:
        for index in range(len(owners)):
            block, owner, table = unit[index], owners[index], min(owners[index], 1)
            _put_level(output, state, codes[0, table], 0, block[0] - state[3 + owner])
            state[3 + owner], zeros, runs = block[0], 0, codes[1, table]
            for level in block[1:]:
                if level == 0:
                    zeros += 1
                    continue
                for _ in range(zeros // 16):
                    _put(output, state, runs[_SIXTEEN_ZEROS, 0], runs[_SIXTEEN_ZEROS, 1])
                _put_level(output, state, runs, zeros % 16, int(level))
                zeros = 0
            if zeros:
                _put(output, state, runs[_END_OF_BLOCK, 0], runs[_END_OF_BLOCK, 1])


def _units(levels: list[NDArray[np.int16]], factor: int, row: int) -> NDArray[np.int16]:
    """One row of minimum coded units. Luma blocks beyond the image repeat a neighbour's DC."""
    luma = levels[0][factor * row : factor * (row + 1)]
    rows, columns = luma.shape[:2]
    luma = np.pad(luma, ((0, factor - rows), (0, -columns % factor), (0, 0)), "edge")
    luma[rows:, :, 1:] = luma[:, columns:, 1:] = 0
    luma = luma.reshape(factor, -1, factor, 64).swapaxes(0, 1).reshape(-1, factor**2, 64)
    units = np.concatenate([luma, *(chroma[row, :, None] for chroma in levels[1:])], 1)
    return np.ascontiguousarray(np.take(units, ZIGZAG, 2), np.int16)


def _segment(marker: int, contents: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(contents) + 2) + contents


def write_jfif(
    levels: list[NDArray[np.int16]], steps: NDArray[np.uint16], factor: int, size: tuple[int, int]
) -> bytes:
    """The file for the fields of a ``Quantized``, and the image's height and width."""
    count, (tables, codes) = len(levels), _standard_tables()
    factor = factor if count > 1 else 1
    frame = (bytes([i + 1, 0x11 * (1 if i else factor), i]) for i in range(count))
    scan = (bytes([i + 1, 0x11 * min(i, 1)]) for i in range(count))
    parts = [
        b"\xff\xd8",
        _segment(0xE0, b"JFIF\0\1\1\0\0\1\0\1\0\0"),
        *(_segment(0xDB, bytes([i, *steps[i][ZIGZAG].tolist()])) for i in range(count)),
        _segment(0xC0, struct.pack(">BHHB", 8, *size, count) + b"".join(frame)),
        _segment(_HUFFMAN_TABLES, tables),
        _segment(0xDA, bytes([count]) + b"".join(scan) + b"\0\x3f\0"),
    ]
    owners, state = np.array([0] * factor**2 + [1, 2][: count - 1], np.int64), np.zeros(6, np.int64)
    output = np.empty(_LONGEST_BLOCK * len(owners) * (levels[0].shape[1] + 1), np.uint8)
    for row in range(-(-len(levels[0]) // factor)):
        _entropy_code(_units(levels, factor, row), owners, codes, output, state)
        parts.append(output[: state[0]].tobytes())
        state[0] = 0
    spare = int(-state[2] % 8)
    _put(output, state, 2**spare - 1, spare)
    return b"".join([*parts, output[: state[0]].tobytes(), b"\xff\xd9"])
