"""The .ptf format: files stored by each version, and damaged ones."""

import os
import struct
import subprocess
import sys
import zlib

import numba
import numpy as np
import pytest
import torch

import ptorch_ptf as ptf
from ptorch_ptf.codecs.adaptive.logs import exp
from ptorch_ptf.codecs.arithmetic import code_bit, new_contexts, reader
from tests.support.places import STORED

FILES = sorted(STORED.glob("*.ptf"))
FIELDS = struct.Struct(">4sBBBIIII")
NAMES = ("magic", "version", "codec", "channels", "width", "height", "length", "checksum")
each_file = pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)


def sealed(data, payload=None, **changes):
    """The file with other contents and valid checksums, as docs/format.md lays it out."""
    payload = data[27:] if payload is None else bytes(payload)
    fields = dict(zip(NAMES, FIELDS.unpack_from(data), strict=True))
    fields |= {"length": len(payload), "checksum": zlib.crc32(payload), **changes}
    header = FIELDS.pack(*fields.values())
    return header + zlib.crc32(header).to_bytes(4) + payload


def assert_as_stored(decoded, path):
    """The inverse transform is in floats, so a rare pixel may round the other way."""
    difference = (decoded - ptf.read_image(path.with_suffix(".png"))).abs() * 255
    assert difference.max() < 1.01
    assert difference.mean() < 0.002


def test_every_codec_has_a_stored_file():
    assert {path.read_bytes()[4:6] for path in FILES} == {b"\1\0", b"\1\1", b"\1\2", b"\2\3"}


@each_file
def test_a_stored_file_still_decodes_and_is_laid_out_as_documented(path):
    data = path.read_bytes()
    assert_as_stored(ptf.decode(data), path)
    assert sealed(data) == data
    assert FIELDS.unpack_from(data)[3:6] == tuple(ptf.decode(data).shape[i] for i in (0, 2, 1))


def test_another_process_with_no_compiler_and_other_threads_decodes_them(tmp_path):
    """Python's own integers stand for another machine. No model may be consulted."""
    script = """
import sys, torch, ptorch_ptf as ptf
from ptorch_ptf.engine import evaluator
evaluator.Evaluator.__init__ = None
torch.set_num_threads(3)
torch.save([ptf.decode(open(name, "rb").read()) for name in sys.argv[2:]], sys.argv[1])
"""
    env = os.environ | {"NUMBA_DISABLE_JIT": "1", "ATEN_CPU_CAPABILITY": "default"}
    subprocess.run([sys.executable, "-c", script, tmp_path / "out.pt", *FILES], env=env, check=True)
    for decoded, path in zip(torch.load(tmp_path / "out.pt"), FILES, strict=True):
        assert_as_stored(decoded, path)


def test_bounds_are_checked_in_these_tests():
    assert numba.extending.is_jitted(exp)
    with pytest.raises(IndexError):
        code_bit(reader(b"abcd"), new_contexts(4), 4, 0)


@each_file
def test_any_flipped_byte_cut_or_tail_is_refused(path):
    data = path.read_bytes()
    flipped = (data[:n] + bytes([data[n] ^ 1 << n % 8]) + data[n + 1 :] for n in range(len(data)))
    for broken in (*flipped, *(data[:n] for n in range(len(data))), data + b"\0"):
        with pytest.raises(ValueError, match="Cannot decode"):
            ptf.decode(broken)


@each_file
def test_mutations_behind_a_valid_checksum(path):
    """A change that leaves a well-formed file cannot be told from a real one, but is rare."""
    data, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for trial in range(150):
        payload, changes = bytearray(data[27:]), {}
        place = int(random.integers(len(payload) if trial % 2 else 24))
        match trial % 5:
            case 0:
                payload[place] ^= 1 << int(random.integers(8))
            case 1:
                payload[place:] = random.bytes(int(random.integers(400)))
            case 2:
                payload[place:] = bytes([random.choice([0, 255])]) * 300
            case 3:
                del payload[place : place + int(random.integers(1, 9))]
            case 4:
                name = random.choice(["codec", "channels", "width", "height"])
                changes = {name: int(random.integers(4 if name in NAMES[:4] else 200))}
        mutant = sealed(data, payload, **changes)
        for partial, file in ((False, mutant), (True, mutant[:-3])):
            try:
                image = ptf.decode(file, partial=partial)
            except ValueError as error:
                refused += not partial and "Cannot decode" in str(error)
            else:
                assert image.shape == tuple(FIELDS.unpack_from(file)[i] for i in (3, 5, 4))
                assert 0 <= image.min() <= image.max() <= 1
    assert refused >= 130


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"width": 2**32 - 1, "height": 2**32 - 1}, "above the limit of 200 megapixels"),
        ({"width": 10_000, "height": 10_000}, "bytes cannot hold 10000x10000"),
        ({"width": 0}, "claims . channels of 0x"),
        ({"length": 2**32 - 1}, "truncated"),
        ({"version": 3}, "version 3.*Upgrade"),
        ({"codec": 9}, "unknown. Upgrade"),
    ],
)
def test_a_header_is_checked_before_anything_is_allocated(changes, words, monkeypatch):
    data = sealed(FILES[0].read_bytes(), **changes)
    monkeypatch.setattr(np, "zeros", None)
    with pytest.raises(ValueError, match=words):
        ptf.decode(data)


def test_only_an_embedded_codec_accepts_a_prefix():
    for path in FILES:
        data = path.read_bytes()
        if FIELDS.unpack_from(data)[2] >= 2:
            with pytest.raises(ValueError, match="only ezw and spiht can decode a prefix"):
                ptf.decode(data[:-3], partial=True)
        else:
            assert ptf.decode(data[:-3], partial=True).shape == ptf.decode(data).shape


@each_file
def test_the_payloads_checksum_is_checked(path):
    with pytest.raises(ValueError, match="its checksum is wrong"):
        ptf.decode(sealed(path.read_bytes(), checksum=0))


def test_the_limit_on_size_is_the_callers():
    with pytest.raises(ValueError, match="max_megapixels"):
        ptf.decode(FILES[0].read_bytes(), max_megapixels=1e-4)
    with pytest.raises(TypeError, match="read_bytes"):
        ptf.decode(FILES[0])


@pytest.mark.parametrize("codec", ["adaptive", "ezw", "spiht"])
def test_a_blank_image_is_padded_to_the_least_size(codec):
    image = torch.full((1, 600, 600), 128, dtype=torch.uint8)
    data = ptf.encode(image, codec=codec)
    assert 27 + 600 * 600 // 2048 <= len(data) < 400
    assert torch.equal(ptf.decode(data), image / 255)
