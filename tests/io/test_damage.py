"""Files that are damaged, beyond a limit or unsupported are named as such."""

import io
import struct
import tracemalloc
import zlib

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from ptorch_ptf.io.formats import registry
from ptorch_ptf.io.metadata.readers import read_metadata
from ptorch_ptf.io.stored import LONGEST_TAG, Unreadable
from tests.support import files, heif
from tests.support.spellings import RGB, avif, saved, tiff_file

NOISE = np.random.default_rng(0).integers(256, size=(64, 64, 3), dtype=np.uint8)


def patched(data, at, layout, *values):
    return data[:at] + struct.pack(layout, *values) + data[at + struct.calcsize(layout) :]


def taller_png(data, rows):
    data = patched(data, 20, ">I", rows)
    return patched(data, 29, ">I", zlib.crc32(data[12:29]))


def taller_tiff(data, rows, tags=(257,)):
    for tag in tags:
        at = max(data.find(struct.pack("<HHI", tag, kind, 1)) for kind in (3, 4))
        data = patched(data, at + 2, "<HII", 4, 1, rows)
    return data


def taller_jpeg(data, rows):
    at = max(data.find(bytes([255, frame, 0, 17])) for frame in (0xC0, 0xC2, 0xC3))
    return patched(data, at + 5, ">H", rows)


def taller_gif(data, rows):
    return patched(data, data.index(b",\0\0\0\0") + 7, "<H", rows)


def taller_j2k(data, rows, is_one_tile):
    return patched(patched(data, 12, ">I", rows), 28, ">I", rows if is_one_tile else 64)


def taller_exr(data, rows):
    return data.replace(struct.pack("<4i", 0, 0, 63, 63), struct.pack("<4i", 0, 0, 63, rows - 1))


def taller_item(data, rows):
    return patched(data, data.index(b"ispe") + 12, ">I", rows)


def as_tiff(compression):
    return saved(NOISE, "TIFF", compression=compression)


TALLER = {
    "png": lambda n: taller_png(saved(NOISE, "PNG"), n),
    "deep png": lambda n: taller_png(files.png_file(NOISE.astype("u2")), n),
    "palette png": lambda n: taller_png(saved(NOISE, "PNG", "P"), n),
    "jpeg": lambda n: taller_jpeg(saved(NOISE, "JPEG"), n),
    "progressive": lambda n: taller_jpeg(saved(NOISE, "JPEG", progressive=True), n),
    "restarts": lambda n: taller_jpeg(saved(NOISE, "JPEG", restart_marker_rows=1), n),
    **{
        f"tiff, {kind}, {len(tags)}": lambda n, k=kind, t=tags: taller_tiff(as_tiff(k), n, t)
        for kind in ("raw", "tiff_lzw", "tiff_adobe_deflate", "packbits", "jpeg")
        for tags in [(257,), (257, 278)]
    },
    "tiled tiff": lambda n: taller_tiff(tiff_file(NOISE.astype("u2"), tile=(16, 16)), n),
    "bmp": lambda n: patched(saved(NOISE, "BMP"), 22, "<i", n),
    "gif screen": lambda n: patched(saved(NOISE, "GIF"), 8, "<H", n),
    "gif": lambda n: taller_gif(patched(saved(NOISE, "GIF", interlace=False), 8, "<H", n), n),
    "ppm": lambda n: saved(NOISE, "PPM").replace(b"64 64", b"64 %d" % n),
    "pbm": lambda n: saved(NOISE, "PPM", "1").replace(b"64 64", b"64 %d" % n),
    "pfm": lambda n: files.pfm_file(NOISE / 255).replace(b"64 64", b"64 %d" % n),
    "radiance": lambda n: files.radiance_file(1 + NOISE / 255).replace(b"-Y 64", b"-Y %d" % n),
    "exr": lambda n: taller_exr(files.rgb_exr(NOISE / 255), n),
    "j2k tiles": lambda n: taller_j2k(saved(NOISE, "JPEG2000", no_jp2=True), n, False),
    "avif": lambda n: taller_item(avif(NOISE), n),
    "heic": lambda n: taller_item(files.heic_file(NOISE, 8), n),
    "webp": lambda n: patched(saved(NOISE, "WEBP"), 28, "<H", min(n, 16383)),
}


@pytest.mark.parametrize("kind", TALLER)
@pytest.mark.parametrize("rows", [96, 60000])
@pytest.mark.versions
def test_data_for_only_a_part_of_the_picture_is_damaged(kind, rows):
    assert registry.decode(TALLER[kind](64), 200).samples.shape[:2] == (64, 64)
    data = TALLER[kind](rows)
    tracemalloc.start()
    with pytest.raises(Unreadable, match="truncated or damaged"):
        registry.decode(data, 200)
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert allocated < 64 * 60000 / 2


def test_a_png_with_a_wrong_checksum_but_all_of_its_rows_is_read(read):
    data = files.png_file(RGB)
    assert_allclose(read(patched(data, len(data) - 16, ">I", 0)), RGB / 255, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("cHRM", files.png_file(RGB, cHRM=bytes(range(24)))),
        ("cHRM", files.png_file(RGB, cHRM=bytes(32))),
        ("gAMA", files.png_file(RGB, gAMA=b"\1")),
        ("gAMA", files.png_file(RGB, gAMA=b"\0\0\0\1")),
        ("cICP", files.png_file(RGB, cICP=b"\1\1")),
        ("iCCP", files.png_file(RGB, iCCP=b"name\0\0not packed")),
        ("chromaticities", files.rgb_exr(RGB / 255, chromaticities=[np.nan] * 8)),
        ("whiteLuminance", files.rgb_exr(RGB / 255, whiteLuminance=[-1])),
        ("PRIMARIES", files.radiance_file(1 + RGB / 255, "PRIMARIES=0.6 0.3\n")),
        (
            "PrimaryChr",
            tiff_file(RGB, extratags=[(318, 5, 2, (1, 0) * 2), (319, 5, 6, (1, 3) * 6)]),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_colour_tag_is_named(read, name, data):
    with pytest.raises(ValueError, match=f"colour tag {name}.* is malformed"):
        read(data)


def test_a_sequence_is_called_one(read):
    data = avif(save_all=True, append_images=[Image.fromarray(255 - RGB)])
    size = int.from_bytes(data[:4])
    as_heif = heif.box(b"ftyp", b"msf1\0\0\0\0".ljust(size - 8, b"x")) + data[size:]
    for each in (data, data.replace(b"meta", b"free", 1), as_heif):
        with pytest.raises(ValueError, match="a sequence"):
            read(each)


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize(
    ("codec", "kind"), [("heic", b"grid"), ("heic", b"iovl"), ("avif", b"grid")]
)
@pytest.mark.versions
def test_a_grid_or_an_overlay_is_one_picture(read, codec, kind, hidden):
    single = files.heic_file(NOISE, 8) if codec == "heic" else avif(NOISE)
    whole = read(heif.derived(single, kind, hidden=hidden))
    assert_allclose(whole, np.tile(read(single), (1, 2, 1)), atol=0.01)


def test_layered_hevc_is_unsupported_and_not_damaged(read):
    single = files.heic_file(NOISE, 8)
    layered = single.replace(b"hvc1", b"lhv1").replace(b"hvcC", b"lhvC")
    with_a_layers_header = single.replace(b"hvcC", b"lhvC")
    for data in (layered, with_a_layers_header, heif.derived(layered, b"grid")):
        with pytest.raises(ValueError, match="several layers is unsupported"):
            read(data)
    with pytest.raises(ValueError, match="damaged"):
        read(layered[:-100])


def test_a_profile_and_metadata_have_a_limit(read):
    packed = zlib.compress(bytes(LONGEST_TAG + 1))
    with pytest.raises(ValueError, match="profile is above the limit of 16 MB"):
        read(files.png_file(RGB, iCCP=b"name\0\0" + packed))
    half = zlib.compress(bytes(LONGEST_TAG // 2 + 1))
    squeezed = heif.box(b"brob", b"xml ", imagecodecs.brotli_encode(bytes(LONGEST_TAG + 9), 1))
    for data in (
        files.png_file(RGB, zTXt=b"a\0\0" + packed),
        files.png_file(RGB, zTXt=b"a\0\0" + half, iTXt=b"b\0\1\0\0\0" + half),
        heif.box(b"JXL ", b"\r\n\x87\n") + squeezed,
    ):
        with pytest.raises(ValueError, match=r"metadata is above .* --metadata none"):
            read_metadata(data, "all", [])


@pytest.mark.parametrize(
    "part", [b"<hdrgm:a>", b' hdrgm:a="', b"<dc:creator>", b"<Container:Directory "]
)
@pytest.mark.parametrize("rule", ["credit", "all"])
def test_long_xmp_is_searched_in_linear_time(part, rule):
    """A quadratic search of these would not end within the test run."""
    packet = b'<a xmlns:dc="http://purl.org/dc/elements/1.1/">' + part * 200_000
    packet += b"</dc:creator>" * 200_000 + b"</a>"
    data = files.png_file(RGB, iTXt=b"XML:com.adobe.xmp\0\1\0\0\0" + zlib.compress(packet))
    assert read_metadata(data, rule, []).xmp.startswith(b"<a ") == (rule == "all")


def test_valid_files_that_cannot_be_read_are_called_unsupported(read):
    unknown = bytearray(tiff_file(RGB))
    unknown[unknown.index(struct.pack("<HHI", 259, 3, 1)) + 8] = 10  # JBIG for colour.
    bitmap = bytearray(saved(RGB, "BMP"))
    bitmap[30] = 5
    for data, what in (
        (tiff_file(RGB.astype("i2")), "signed"),
        (unknown, "compression JBIG"),
        (bitmap, "compression PNG"),
        (saved(RGB, "JPEG").replace(b"\xff\xc0", b"\xff\xc5"), "hierarchical"),
    ):
        with pytest.raises(ValueError, match=f"{what}.* is unsupported"):
            read(data)


def test_no_text_or_exif_chunk_keeps_a_picture_from_being_read(read):
    long_text = b"Comment\0\0" + imagecodecs.zlib_encode(bytes(5_000_000))
    for chunks in ({"zTXt": long_text}, {"zTXt": b"Comment\0\7junk"}, {"iTXt": b"\0\1"}):
        assert_allclose(read(files.png_file(RGB, **chunks)), RGB / 255, atol=1e-7)
    with pytest.warns(UserWarning, match="EXIF block is damaged"):
        assert_allclose(read(files.png_file(RGB, eXIf=b"no EXIF at all")), RGB / 255, atol=1e-7)


@pytest.mark.parametrize(
    "options",
    [{}, {"progressive": True}, {"restart_marker_blocks": 3}, {"subsampling": 0}],
    ids=str,
)
@pytest.mark.parametrize("share", [0.5, 0.9])
def test_part_of_a_jpeg_with_an_end_marker_is_damaged(read, astronaut, options, share):
    samples = files.codes(astronaut[:, :96, 100:228].permute(1, 2, 0).numpy(), 8)
    samples[-16:, -16:] = 128  # A whole file may end in the grey that stands for missing data.
    data = saved(samples, "JPEG", quality=90, **options)
    assert_allclose(
        read(data + b"trailer"), np.array(Image.open(io.BytesIO(data))) / 255, atol=1e-7
    )
    with pytest.raises(ValueError, match="truncated or damaged"):
        read(data[: int(share * len(data))] + b"\xff\xd9")
