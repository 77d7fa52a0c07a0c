"""Writing a frame as a JFIF file, sequential or progressive, with optimal Huffman tables."""

import numpy as np

from ptorch_ptf._core.threads import in_parallel
from ptorch_ptf.codecs.jpeg.frame import Frame, Indices
from ptorch_ptf.codecs.jpeg.huffman import entropy_coded, tables_for, tally
from ptorch_ptf.codecs.jpeg.progression import shortest_progression, tokens_of
from ptorch_ptf.codecs.jpeg.symbols import Band, Tokens, interleaved_tokens
from ptorch_ptf.io.formats.jpeg_segments import segment

_JFIF, _STEPS, _HUFFMAN_TABLES, _SCAN = 0xE0, 0xDB, 0xC4, 0xDA
_BASELINE, _PROGRESSIVE = 0xC0, 0xC2
_TOKENS_A_BLOCK = 5  # At most, beside those of the AC levels: the DC, three runs and the end.


def _file(frame: Frame, kind: int, scans: list[bytes]) -> bytes:
    tables = list(dict.fromkeys(steps.tobytes() for steps in frame.steps))
    components = (
        bytes([index + 1, 0x11 * (1 if index else frame.factor), tables.index(steps.tobytes())])
        for index, steps in enumerate(frame.steps)
    )
    size = b"".join(side.to_bytes(2) for side in frame.size)
    header = [
        segment(_JFIF, b"JFIF\0\1\1\0\0\1\0\1\0\0"),
        segment(_STEPS, b"".join(bytes([index]) + steps for index, steps in enumerate(tables))),
        segment(kind, b"\x08" + size + bytes([len(frame.steps)]) + b"".join(components)),
    ]
    return b"".join([b"\xff\xd8", *header, *scans, b"\xff\xd9"])


def _scan(tokens: Tokens, tables_by_component: dict[int, int], band: Band) -> bytes:
    tables = tables_for(tally(tokens).counts)
    header = [len(tables_by_component)]
    for component, table in tables_by_component.items():
        header += [component + 1, table]
    header += [band.first, band.last, (band.shift + 1) * band.refines << 4 | band.shift]
    parts = segment(_HUFFMAN_TABLES, tables.segment), segment(_SCAN, bytes(header))
    return b"".join([*parts, entropy_coded(tokens, tables.codes)])


def _interleaved_scan(frame: Frame, *, with_ac: bool) -> bytes:
    units, owners = frame.interleaved()
    tokens = np.empty(_TOKENS_A_BLOCK * units.size + len(frame.blocks.entries), np.uint32)
    count = interleaved_tokens(frame.blocks, units, owners, with_ac, tokens)
    tables = {index: (0x10 + with_ac) * min(index, 1) for index in range(len(frame.steps))}
    return _scan(tokens[:count], tables, Band(0, 63 if with_ac else 0))


def sequential(frame: Frame) -> bytes:
    """A baseline file of one scan, which every decoder reads."""
    return _file(frame, _BASELINE, [_interleaved_scan(frame, with_ac=True)])


def progressive(frame: Frame) -> bytes:
    """The shortest progressive file found.

    The DCs of all components share one scan, because some decoders fail where they do not.
    """

    def scans_of(component: int, grid: Indices) -> list[tuple[tuple[bool, int, int], bytes]]:
        scans = []
        for band in shortest_progression(frame.blocks, grid):
            data = _scan(tokens_of(frame.blocks, grid.ravel(), band), {component: 0}, band)
            scans.append(((band.refines, -band.shift * band.refines, band.first), data))
        return scans

    found = in_parallel(lambda both: scans_of(*both), list(enumerate(frame.grids())))
    ordered = sorted((scan for scans in found for scan in scans), key=lambda scan: scan[0])
    dc = _interleaved_scan(frame, with_ac=False)
    return _file(frame, _PROGRESSIVE, [dc, *(data for _, data in ordered)])
