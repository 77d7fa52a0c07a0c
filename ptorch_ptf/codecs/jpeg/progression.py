"""Choosing the progressive scans that code a component's AC levels in the fewest bytes."""

from functools import cache

import numpy as np

from ptorch_ptf.codecs.jpeg.frame import Blocks, Indices
from ptorch_ptf.codecs.jpeg.huffman import code_lengths, tally
from ptorch_ptf.codecs.jpeg.symbols import FIRST_AC, Band, Tokens, band_tokens

# The ways of splitting the spectrum, by the first position of each band. Finer splits, and a
# separate shift for each band, saved less than 0.05% on CID22.
_SPLITS = ((1,), (1, 3), (1, 10), (1, 3, 10))
_LARGEST_SHIFT = 3
_HOPELESS = 1.03  # After a shift that is this much longer than the best, no larger one is tried.
_SAMPLED_BLOCKS = 2000  # Sizes are estimated from evenly spaced rows with about this many blocks.
_SCAN_HEADERS = 31  # The bytes of a scan's two segments, without the table's symbols.
_TOKENS_A_BLOCK = 5  # At most, beside those of the levels.


def tokens_of(blocks: Blocks, chosen: Indices, band: Band) -> Tokens:
    """The tokens of one scan over the chosen blocks, whose numbers ascend."""
    levels = blocks.starts[chosen[-1] + 1] - blocks.starts[chosen[0]]
    out = np.empty(_TOKENS_A_BLOCK * len(chosen) + levels, np.uint32)
    return out[: band_tokens(blocks, chosen, band, out)]


def _progression(split: tuple[int, ...], shift: int) -> list[Band]:
    """Spectral selection of the upper bits, and then successive approximation of the rest."""
    bands = [
        Band(first, end - 1, shift) for first, end in zip(split, (*split[1:], 64), strict=True)
    ]
    return bands + [Band(1, 63, lower, refines=True) for lower in reversed(range(shift))]


def shortest_progression(blocks: Blocks, grid: Indices) -> list[Band]:
    """The scans for the component whose blocks are in ``grid``."""
    sample = grid[:: max(1, grid.size // _SAMPLED_BLOCKS)].ravel()

    @cache
    def bytes_of(band: Band) -> float:
        counts, raw_bits = tally(tokens_of(blocks, sample, band))
        symbols, lengths = code_lengths(counts[FIRST_AC // 256])
        bits = raw_bits + counts[FIRST_AC // 256, symbols] @ lengths
        return bits / 8 * grid.size / len(sample) + len(symbols) + _SCAN_HEADERS

    def size(bands: list[Band]) -> float:
        return sum(map(bytes_of, bands))

    best = _progression(_SPLITS[0], 0)
    for shift in range(_LARGEST_SHIFT + 1):
        found = min((_progression(split, shift) for split in _SPLITS), key=size)
        if size(found) > _HOPELESS * size(best):
            break
        best = min(best, found, key=size)
    return best
