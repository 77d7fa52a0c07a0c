"""Writers of HEIF containers around pictures that other libraries coded."""

import struct

from ptorch_ptf.io.formats.heif_items import Items


def box(name, *parts, version=None):
    contents = (b"" if version is None else bytes([version, 0, 0, 0])) + b"".join(parts)
    return (8 + len(contents)).to_bytes(4) + name + contents


def derived(single, kind, *, hidden=False):
    """A grid or an overlay of two copies of a file's picture, side by side."""
    tile = Items(single).first_coded()
    width, height = struct.unpack_from(">II", dict(tile.properties)[b"ispe"], 4)
    size = struct.pack(">HH", 2 * width, height)
    recipe = {
        b"grid": bytes([0, 0, 0, 1]) + size,
        b"iovl": bytes(2)
        + struct.pack(">4H", 0, 0, 0, 65535)
        + size
        + struct.pack(">4h", 0, 0, width, 0),
    }[kind]
    contents = [recipe, *[b"".join(tile.extents)] * 2]
    own = [box(*each) for each in tile.properties]
    own.append(box(b"ispe", struct.pack(">II", 2 * width, height), version=0))
    of_tiles = bytes([len(own) - 1, *range(1, len(own))])
    entries = (
        box(b"infe", bytes([2, 0, 0, hidden and n > 1]), struct.pack(">HH", n, 0), name, b"\0")
        for n, name in enumerate([kind, tile.kind, tile.kind], 1)
    )
    head = single[: int.from_bytes(single[:4])] + box(b"mdat", *contents)
    starts = [len(head) - sum(map(len, contents[n:])) for n in range(3)]
    places = (struct.pack(">HHHII", n + 1, 0, 1, starts[n], len(contents[n])) for n in range(3))
    links = b"\0\0\0\3\0\1\1" + bytes([len(own)]) + b"\0\2" + of_tiles + b"\0\3" + of_tiles
    meta = (
        box(b"hdlr", bytes(4), b"pict", bytes(13), version=0),
        box(b"pitm", b"\0\1", version=0),
        box(b"iloc", b"\x44\0\0\3", *places, version=0),
        box(b"iinf", b"\0\3", *entries, version=0),
        box(b"iref", box(b"dimg", struct.pack(">4H", 1, 2, 2, 3)), version=0),
        box(b"iprp", box(b"ipco", *own), box(b"ipma", links, version=0)),
    )
    return head + box(b"meta", *meta, version=0)
