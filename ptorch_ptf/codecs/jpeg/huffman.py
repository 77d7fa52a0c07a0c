"""Optimal Huffman tables for a scan's tokens, and the scan's bytes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptorch_ptf._core.compiled import compiled, compiled_step
from ptorch_ptf.codecs.jpeg.frame import Indices
from ptorch_ptf.codecs.jpeg.symbols import BITS_SHIFT, COUNT_SHIFT, NO_SYMBOL, TABLES, Tokens

_LONGEST = 16  # Of a code, in bits.
_SYMBOL_MASK, _COUNT_MASK = 2**COUNT_SHIFT - 1, 2 ** (BITS_SHIFT - COUNT_SHIFT) - 1


class Tally(NamedTuple):
    """How often each symbol of each table occurs, and the number of raw bits."""

    counts: Indices
    raw_bits: int


@compiled_step
def _count(tokens: Tokens, counts: Indices) -> int:
    raw_bits = 0
    for token in tokens:
        counts[token & _SYMBOL_MASK] += 1
        raw_bits += token >> COUNT_SHIFT & _COUNT_MASK
    return raw_bits


def tally(tokens: Tokens) -> Tally:
    """Count a scan's tokens."""
    counts = np.zeros(NO_SYMBOL + 1, np.int64)
    return Tally(counts[:NO_SYMBOL].reshape(TABLES, 256), _count(tokens, counts))


@compiled_step
def _huffman_depths(weights: Indices, parents: Indices, depths: Indices) -> None:
    """Huffman's algorithm with two queues. ``weights`` holds sorted leaves, then room for nodes."""
    leaves = (len(weights) + 1) // 2
    leaf, node = 0, leaves
    for new in range(leaves, len(weights)):
        for _ in range(2):
            if leaf < leaves and (node == new or weights[leaf] <= weights[node]):
                child, leaf = leaf, leaf + 1
            else:
                child, node = node, node + 1
            weights[new], parents[child] = weights[new] + weights[child], new
    for index in range(len(weights) - 2, -1, -1):
        depths[index] = depths[parents[index]] + 1


def code_lengths(counts: Indices) -> tuple[Indices, Indices]:
    """The symbols that occur, from the commonest, and the lengths of their codes.

    One more symbol, which never occurs, takes the code of all ones that the standard forbids.
    While a code is too long, the rarest symbols are taken to be more common than they are.
    """
    symbols = np.flatnonzero(counts)
    symbols, least = symbols[np.argsort(counts[symbols], kind="stable")], 1
    while True:
        weights, parents, depths = np.zeros((3, 2 * len(symbols) + 1), np.int64)
        weights[1 : len(symbols) + 1] = np.maximum(counts[symbols], least)
        _huffman_depths(weights, parents, depths)
        if depths[0] <= _LONGEST:
            return symbols[::-1], depths[len(symbols) : 0 : -1]
        least *= 2


class Tables(NamedTuple):
    """A scan's tables as a DHT segment holds them, and each symbol's code and length."""

    segment: bytes
    codes: Indices


def tables_for(counts: Indices) -> Tables:
    """The optimal canonical codes for the counts of a :class:`Tally`."""
    codes, parts = np.zeros((NO_SYMBOL + 1, 2), np.int64), []
    for table in np.flatnonzero(counts.any(1)).tolist():
        symbols, lengths = code_lengths(counts[table])
        spans = 1 << _LONGEST - lengths
        codes[256 * table + symbols] = np.stack([(spans.cumsum() - spans) // spans, lengths], 1)
        by_length = np.bincount(lengths, minlength=_LONGEST + 1)[1:]
        parts.append(bytes([table // 2 << 4 | table % 2, *by_length.tolist(), *symbols.tolist()]))
    return Tables(b"".join(parts), codes)


@compiled
def _pack(tokens: Tokens, codes: Indices, out: NDArray[np.uint8]) -> int:
    size = waiting = count = 0
    for token in tokens:
        symbol, raw = token & _SYMBOL_MASK, token >> COUNT_SHIFT & _COUNT_MASK
        length = codes[symbol, 1] + raw
        waiting = waiting << length | codes[symbol, 0] << raw | token >> BITS_SHIFT
        count += length
        if count >= 32:
            count -= 32
            for byte in range(4):
                out[size + byte] = waiting >> count + 24 - 8 * byte & 0xFF
            size += 4
    waiting, count = waiting << 7 | 0x7F, count + 7  # The last byte is filled with ones.
    for byte in range(count // 8):
        out[size + byte] = waiting >> count - 8 - 8 * byte & 0xFF
    return size + count // 8


def entropy_coded(tokens: Tokens, codes: Indices) -> bytes:
    """A scan's data, with a zero stuffed after each byte that could start a marker."""
    out = np.empty(4 * len(tokens) + 8, np.uint8)
    return out[: _pack(tokens, codes, out)].tobytes().replace(b"\xff", b"\xff\0")
