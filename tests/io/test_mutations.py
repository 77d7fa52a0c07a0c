"""Our parsers, on files with seeded random changes. `make fuzz` runs many more."""

import os
import random
import zlib

import pytest

from ptorch_ptf._core.isolation import isolating
from ptorch_ptf.io.formats import png, registry
from ptorch_ptf.io.interpret import interpret
from ptorch_ptf.io.metadata.readers import read_metadata
from ptorch_ptf.io.stored import Unreadable
from tests.support import heif, spellings

COUNT = int(os.environ.get("PTF_MUTATIONS", "60"))
SEEDS = {**spellings.for_browsers(), **{n: f for n, (f, _) in spellings.for_others().items()}}
SEEDS["grid.avif"] = heif.derived(spellings.avif(spellings.RGB.repeat(4, 0).repeat(2, 1)), b"grid")
EXTREMES = (b"\0", b"\1", b"\xff", b"\x7f\xff\xff\xff", b"\xff" * 4, bytes(4))


def mutated(data, draw):
    """Most changes fall among the headers. A PNG keeps valid checksums, so its tags are parsed."""
    data = bytearray(data)
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(min(len(data), draw.choice([64, 400, len(data)])))
        new = draw.choice(
            [draw.randbytes(1), draw.choice(EXTREMES), data[draw.randrange(len(data)) :][:8]]
        )
        data[at : at + draw.choice([len(new)] * 6 + [0, 9])] = new
    data = bytes(data[: draw.choice([len(data)] * 9 + [draw.randrange(len(data))])])
    try:
        chunks = [each for _, each in png.chunks(data)] if data.startswith(b"\x89PNG") else []
    except EOFError:
        return data
    sealed = (each[:-4] + zlib.crc32(each[4:-4]).to_bytes(4) for each in chunks)
    return data[:8] + b"".join(sealed) if chunks else data


def outcome(data):
    try:
        picture = interpret(registry.decode_apart(data, 1))
        read_metadata(data, "all", []).upright([], density_in_exif=True)
    except Unreadable:
        return "refused"
    assert len(picture.colour) in (1, 3)
    assert picture.colour.isfinite().all()
    return "read"


@pytest.mark.parametrize("suffix", sorted({name.rpartition(".")[2] for name in SEEDS}))
def test_a_changed_file_is_read_or_refused(suffix):
    seeds, draw = (
        [data for name, data in SEEDS.items() if name.endswith(suffix)],
        random.Random(suffix),
    )
    with isolating():
        outcomes = {outcome(mutated(draw.choice(seeds), draw)) for _ in range(COUNT)}
    assert outcomes == {"read", "refused"}
