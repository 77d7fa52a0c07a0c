"""From a scan's levels to the symbols of ITU-T T.81's Huffman modes, annexes F and G.

A token is one symbol and the raw bits after it, in one integer. Counting a scan's tokens gives its
Huffman tables and its size, so that scans can be compared without being written.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptorch_ptf._core.compiled import compiled_step
from ptorch_ptf.codecs.jpeg.frame import PADDING, Blocks, Indices

Tokens = NDArray[np.uint32]

# A token's lowest bits number its symbol through four tables: DC and AC, of luma and of chroma.
TABLES = 4
FIRST_AC, NO_SYMBOL = 2 * 256, TABLES * 256
COUNT_SHIFT, BITS_SHIFT = 11, 16
SIZES = np.array([n.bit_length() for n in range(2**15)], np.uint8)
_SIXTEEN_ZEROS, _LONGEST_RUN = 0xF0, 2**15 - 1


class Band(NamedTuple):
    """The part of each block that a scan codes.

    Attributes:
        first: The first zigzag position.
        last: The last one.
        shift: How many of each level's lowest bits are left for later scans.
        refines: Whether an earlier scan has coded all but the lowest of the remaining bits.
    """

    first: int
    last: int
    shift: int = 0
    refines: bool = False


@compiled_step
def _token(symbol: Any, count: Any, bits: Any) -> int:
    return symbol | count << COUNT_SHIFT | (bits & (1 << count) - 1) << BITS_SHIFT


@compiled_step
def _level_token(table: int, zeros: int, magnitude: int, is_negative: bool) -> int:
    size = np.int64(SIZES[magnitude])
    return _token(table + 16 * zeros + size, size, magnitude ^ -np.int64(is_negative))


@compiled_step
def _end_token(table: int, blocks: int) -> int:
    """The rest of the band holds nothing new, in this many blocks."""
    size = np.int64(SIZES[blocks]) - 1
    return _token(table + 16 * size, size, blocks)


@compiled_step
def interleaved_tokens(
    blocks: Blocks, units: Indices, owners: Indices, with_ac: bool, out: Tokens
) -> int:
    """The tokens of a sequential scan, or of a progressive scan of the DCs. Returns their count."""
    count, previous = 0, (0, 0, 0)
    for unit in range(len(units)):
        for place in range(len(owners)):
            block, owner = units[unit, place], owners[place]
            dc: Any = previous[owner] if block == PADDING else np.int64(blocks.dc[block])
            change, table = dc - previous[owner], 256 * min(owner, 1)
            luma, blue, red = previous
            previous = (
                dc if owner == 0 else luma,
                dc if owner == 1 else blue,
                dc if owner == 2 else red,
            )
            out[count] = _level_token(table, 0, abs(change), change < 0)
            count += 1
            if not with_ac:
                continue
            last, table = 0, table + FIRST_AC
            for index in range(blocks.starts[block], blocks.starts[block + 1] * (block != PADDING)):
                level, position = blocks.entries[index] >> 6, blocks.entries[index] & 63
                for _ in range((position - last - 1) >> 4):
                    out[count] = table + _SIXTEEN_ZEROS
                    count += 1
                out[count] = _level_token(table, (position - last - 1) & 15, abs(level), level < 0)
                count, last = count + 1, position
            out[count] = _end_token(table, 1)
            count += last < 63
    return count


@compiled_step
def band_tokens(blocks: Blocks, chosen: Indices, band: Band, out: Tokens) -> int:
    """The tokens of a progressive scan of AC levels. Returns their count.

    The correction bits of a refining scan follow the symbol that ends their run, so each symbol's
    place is kept free until the symbol is known.
    """
    count = ended = ended_at = 0
    for block in chosen:
        place, count, zeros, last = count, count + 1, 0, band.first - 1
        for index in range(blocks.starts[block], blocks.starts[block + 1]):
            level, position = blocks.entries[index] >> 6, blocks.entries[index] & 63
            magnitude = abs(level) >> band.shift
            if position > band.last:
                break
            if position < band.first or magnitude == 0:
                continue
            zeros, last = zeros + position - last - 1, position
            is_correction = band.refines and magnitude > 1
            while zeros > 15 and (not is_correction or _has_new(blocks, block, index, band)):
                out[place] = FIRST_AC + _SIXTEEN_ZEROS
                place, count, zeros = count, count + 1, zeros - 16
            if is_correction:
                out[count] = _token(NO_SYMBOL, 1, magnitude)
            else:
                out[place] = _level_token(FIRST_AC, zeros, magnitude, level < 0)
                place, zeros, ended = count, 0, 0
            count += 1
        has_corrections = count > place + 1
        if last == band.last and not has_corrections:
            count -= 1
            continue
        if ended % _LONGEST_RUN == 0:
            ended, ended_at = 0, place
        elif has_corrections:
            out[place] = NO_SYMBOL
        else:
            count -= 1
        ended += 1
        out[ended_at] = _end_token(FIRST_AC, ended)
    return count


@compiled_step
def _has_new(blocks: Blocks, block: int, after: int, band: Band) -> bool:
    """Whether a later level of the band first shows in this scan."""
    for index in range(after, blocks.starts[block + 1]):
        level, position = blocks.entries[index] >> 6, blocks.entries[index] & 63
        if position <= band.last and abs(level) >> band.shift == 1:
            return True
    return False
