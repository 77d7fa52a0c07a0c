"""Deep, wide-gamut and HDR files are read as the light that was written into them."""

import io
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_jxl  # noqa: F401
import pytest
from numpy.testing import assert_allclose
from PIL import Image, ImageCms

from ptorch_ptf.io.formats import libjxl
from ptorch_ptf.viewing import COLOR_SPACES
from tests.support import files
from tests.support.spellings import saved, tiff_file

_RAMP = np.linspace(0, 1, 24 * 32).reshape(24, 32)
SDR = np.dstack([_RAMP, 0.2 + 0.8 * _RAMP[::-1] ** 2, 0.5 + 0.5 * np.cos(9 * _RAMP)])
HDR = 0.01 + 4 * SDR**2  # In units of SDR white, which is 200 cd/m².


def avif_file(samples, bits, **options):
    return imagecodecs.avif_encode(samples, 100, bitspersample=bits, speed=10, **options)


DEEP = {
    "jp2": lambda x, bits: imagecodecs.jpeg2k_encode(x, 0, bitspersample=bits, codecformat="jp2"),
    "j2k": lambda x, bits: imagecodecs.jpeg2k_encode(x, 0, bitspersample=bits, codecformat="j2k"),
    "jxl": lambda x, bits: imagecodecs.jpegxl_encode(x, lossless=True, bitspersample=bits),
    "jpeg": lambda x, bits: imagecodecs.jpeg_encode(x, lossless=True, bitspersample=bits),
    "avif": avif_file,
    "heic": files.heic_file,
}


@pytest.mark.parametrize(
    ("kind", "bits"),
    [(k, bits) for k in DEEP for bits in (8, 10, 12, 16) if bits < 16 or k not in ("avif", "heic")],
)
@pytest.mark.versions
def test_every_depth_is_kept_and_its_size_is_checked(read, kind, bits):
    samples = files.codes(SDR, bits)
    data = DEEP[kind](samples, bits)
    space = "linear" if kind == "jxl" and bits > 8 else "srgb"  # As imagecodecs tags them.
    assert_allclose(read(data, space), samples / (2**bits - 1), atol=1e-7, rtol=0)
    with pytest.raises(ValueError, match="above the limit"):
        read(data, max_megapixels=0.0007)
    with pytest.raises(ValueError, match="truncated or damaged"):
        read(data[: len(data) * 3 // 4])


@pytest.mark.parametrize(("kind", "plugin"), [("jp2", "JPEG2000"), ("avif", "AVIF")])
def test_deep_files_agree_with_pillows_eight_bits(read, kind, plugin):
    data = DEEP[kind](files.codes(0.99 * SDR, 12), 12)
    assert_allclose(read(data), np.array(Image.open(io.BytesIO(data))) / 255, atol=1.5 / 255)


def test_a_lossy_jpeg_of_12_bits(read):
    data = imagecodecs.jpeg_encode(files.codes(SDR, 12), 100, bitspersample=12, subsampling="444")
    assert_allclose(read(data), SDR, atol=0.002)


@pytest.mark.parametrize("kind", ["jp2", "jxl", "avif", "heic"])
@pytest.mark.versions
def test_deep_alpha(read, kind):
    samples = files.codes(np.dstack([SDR, _RAMP[:, ::-1]]), 10)
    expected = samples[..., :3] / 1023 * (samples[..., 3:] / 1023)
    space = "linear" if kind == "jxl" else "srgb"
    assert_allclose(read(DEEP[kind](samples, 10), space, background=0), expected, atol=1e-6)


WIDE = files.codes(SDR, 8)  # As Adobe RGB or P3, most of these colours lie beyond sRGB.


def jp2_with(icc):
    data = imagecodecs.jpeg2k_encode(WIDE, 0, codecformat="jp2")
    header, colour = data.index(b"jp2h") - 4, data.index(b"colr") - 4
    new = struct.pack(">I4s3B", 11 + len(icc), b"colr", 2, 0, 0) + icc
    length = int.from_bytes(data[header : header + 4]) + len(new) - 15
    return (
        data[:header] + length.to_bytes(4) + data[header + 4 : colour] + new + data[colour + 15 :]
    )


def bmp_with(icc):
    pixels = WIDE[::-1, :, ::-1].tobytes()
    header = struct.pack(
        "<IiiHHI36x4s52xII4x", 124, 32, 24, 1, 24, 0, b"DEBM", 124 + len(pixels), len(icc)
    )
    return struct.pack("<2sI4xI", b"BM", 0, 138) + header + pixels + icc


def jxl_with(icc, **options):
    if shutil.which("cjxl") is None:
        pytest.skip("needs cjxl, from libjxl-tools")
    Path("source.png").write_bytes(files.png_file(WIDE, iCCP=files.iccp(icc)))
    subprocess.run(
        ["cjxl", "source.png", "out.jxl", "-d", str(options.get("distance", 0))], check=True
    )
    return Path("out.jxl").read_bytes()


PROFILED = {
    "png": lambda icc: files.png_file(WIDE, iCCP=files.iccp(icc)),
    "tiff": lambda icc: tiff_file(WIDE.astype("u2") * 257, iccprofile=icc),
    "webp": lambda icc: saved(WIDE, "WEBP", lossless=True, icc_profile=icc),
    "jpeg": lambda icc: saved(WIDE, "JPEG", quality=100, keep_rgb=True, icc_profile=icc),
    "avif": lambda icc: saved(WIDE, "AVIF", quality=100, subsampling="4:4:4", icc_profile=icc),
    "heic": lambda icc: files.heic_file(WIDE, 8, icc_profile=icc),
    "jp2": jp2_with,
    "bmp": bmp_with,
    "jxl": jxl_with,
    "lossy jxl": lambda icc: jxl_with(icc, distance=0.1),
}


@pytest.mark.usefixtures("run")
@pytest.mark.parametrize("kind", PROFILED)
@pytest.mark.parametrize(("primaries", "gamma"), [(files.P3, None), (files.ADOBE, 1.9)])
def test_a_profile_is_applied_without_clipping(read, kind, primaries, gamma):
    light = read(PROFILED[kind](files.profile(primaries, gamma)), "linear")
    expected = (WIDE / 255) ** gamma if gamma else files.srgb_to_linear(WIDE / 255)
    assert light.min() < -0.03
    error = np.abs(files.in_primaries(light, primaries) - expected)
    assert error.mean() < (0.004 if kind in ("jpeg", "avif", "lossy jxl") else 2e-4)


@pytest.mark.parametrize(
    ("code", "primaries"),
    [
        (5, (0.64, 0.33, 0.29, 0.6, 0.15, 0.06)),
        (6, (0.63, 0.34, 0.31, 0.595, 0.155, 0.07)),
        (9, files.REC_2020),
        (12, files.P3),
        (22, (0.63, 0.34, 0.295, 0.605, 0.155, 0.077)),
    ],
)
def test_the_code_points_of_primaries(read, code, primaries):
    light = read(files.png_file(files.codes(SDR, 16), cICP=bytes([code, 8, 0, 1])), "linear")
    assert_allclose(files.in_primaries(light, primaries), SDR, atol=1e-4)


@pytest.mark.parametrize(
    ("code", "points"),
    [(4, (0.31, 0.316, 0.67, 0.33, 0.21, 0.71, 0.14, 0.08)), (11, (0.314, 0.351, *files.P3))],
)
def test_another_white_is_adapted_as_little_cms_adapts_it(read, code, points):
    white, *primaries = np.c_[np.reshape(points, (4, 2)), np.ones(4)].tolist()
    icc = imagecodecs.cms_profile(
        "rgb", whitepoint=white, primaries=np.ravel(primaries).tolist(), gamma=1.0
    )
    coded = read(files.png_file(WIDE, cICP=bytes([code, 8, 0, 1])), "linear")
    assert_allclose(coded, read(files.png_file(WIDE, iCCP=files.iccp(icc)), "linear"), atol=1e-3)


@pytest.mark.parametrize(
    ("code", "light"),
    [
        (1, 0.6**2.4),
        (4, 0.6**2.2),
        (5, 0.6**2.8),
        (8, 0.6),
        (9, 10**-0.8),
        (10, 0.1),
        (13, 0.31855),
        (17, 0.28909),
    ],
)
def test_the_code_points_of_transfer_functions(read, code, light):
    grey = np.full((2, 2, 3), 153, "u1")
    assert_allclose(
        read(files.png_file(grey, cICP=bytes([1, code, 0, 1])), "linear"), light, rtol=1e-4
    )


@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(256)])
def test_a_narrow_range(read, scale):
    samples = np.array([[[16, 235, 89]]], scale.dtype) * scale
    assert_allclose(
        read(files.png_file(samples, cICP=bytes([1, 13, 0, 0])))[0, 0], [0, 1, 1 / 3], atol=1e-6
    )


@pytest.mark.parametrize("points", [(3, 13), (1, 200)])
def test_an_unknown_code_point_is_refused(read, points):
    with pytest.raises(ValueError, match=r"code point \d+ for .* is unsupported"):
        read(files.png_file(WIDE, cICP=bytes([*points, 0, 1])))


def coded(curve, bits, primaries=files.REC_2020):
    return files.codes(curve(200 * files.in_primaries(HDR, primaries)), bits)


def hdr_jxl(name, curve):
    if shutil.which("cjxl") is None:
        pytest.skip("needs cjxl, from libjxl-tools")
    Path("source.ppm").write_bytes(b"P6 32 24 65535\n" + coded(curve, 16).astype(">u2").tobytes())
    hint = f"color_space=RGB_D65_202_Rel_{name}"
    subprocess.run(["cjxl", "source.ppm", "out.jxl", "-d", "0", "-x", hint], check=True)
    return Path("out.jxl").read_bytes()


HDR_FILES = {
    "pq png": lambda: files.png_file(coded(files.pq, 16), cICP=bytes([9, 16, 0, 1])),
    "p3 pq png": lambda: files.png_file(coded(files.pq, 16, files.P3), cICP=bytes([12, 16, 0, 1])),
    "hlg png": lambda: files.png_file(coded(files.hlg, 16), cICP=bytes([9, 18, 0, 1])),
    "pq avif": lambda: avif_file(coded(files.pq, 12), 12, primaries=9, transfer=16),
    "hlg avif": lambda: avif_file(coded(files.hlg, 12), 12, primaries=9, transfer=18),
    "pq heic": lambda: files.heic_file(
        coded(files.pq, 12), 12, color_primaries=9, transfer_characteristics=16
    ),
    "pq jxl": lambda: hdr_jxl("PeQ", files.pq),
    "hlg jxl": lambda: hdr_jxl("HLG", files.hlg),
    "float tiff": lambda: tiff_file(HDR.astype("f4")),
    "exr": lambda: files.rgb_exr(HDR),
    "wide exr": lambda: files.rgb_exr(
        files.in_primaries(HDR, files.REC_2020), chromaticities=(*files.REC_2020, *files.D65)
    ),
    "absolute exr": lambda: files.rgb_exr(HDR * 4, whiteLuminance=[50]),
    "pfm": lambda: files.pfm_file(HDR),
    "big-endian pfm": lambda: files.pfm_file(HDR, ">"),
    "radiance": lambda: files.radiance_file(HDR),
    "turned radiance": lambda: files.radiance_file(
        4 * np.rot90(HDR), "EXPOSURE=2\nEXPOSURE=2\n", "-X {} -Y {}"
    ),
}


@pytest.mark.usefixtures("run")
@pytest.mark.parametrize("kind", HDR_FILES)
@pytest.mark.versions
def test_hdr_is_the_same_light_in_every_format(read, kind):
    data = HDR_FILES[kind]()
    error = np.abs(read(data, "linear") - HDR) / HDR.max(2, keepdims=True)
    assert error.max() < (0.008 if "radiance" in kind else 0.003)
    with pytest.warns(UserWarning, match="HDR light beyond srgb.*color_space='linear'"):
        assert read(data).max() == pytest.approx(1)
    with pytest.raises(ValueError, match="above the limit"):
        read(data, max_megapixels=0.0007)
    with pytest.raises(ValueError, match="truncated or damaged"):
        read(data[: len(data) * 3 // 4])


@pytest.mark.parametrize("space", COLOR_SPACES)
def test_each_colour_space_gives_the_standards_values(read, space):
    light = 0.01 + 0.9 * SDR
    p3, wide = (files.in_primaries(light, each) for each in (files.P3, files.REC_2020))
    expected = {
        "srgb": files.linear_to_srgb(light),
        "display-p3": files.linear_to_srgb(p3),
        "rec2020": wide ** (1 / 2.4),
        "rec2020-pq": files.pq(100 * wide),
        "rec2020-hlg": files.hlg(100 * wide),
        "linear": light,
    }
    assert_allclose(
        read(files.pfm_file(light), space, white_luminance=100), expected[space], atol=1e-5
    )


def test_negative_light_is_kept_and_what_is_not_finite_is_named(read):
    light = np.array([[[-0.2, np.nan, 2.0], [np.inf, -np.inf, 0.5]]])
    with pytest.warns(UserWarning, match="3 NaN or infinite samples"):
        assert_allclose(read(files.pfm_file(light), "linear"), [[[-0.2, 0, 2], [2, 0, 0.5]]])


def test_openexrs_alpha_window_and_other_channels(read):
    plane = np.full((2, 2), 0.25)
    data = files.exr_file(
        {"Y": plane, "A": 2 * plane, "Z": plane}, origin=(1, 1), shown=(0, 0, 1, 2)
    )
    with pytest.warns(UserWarning, match="channels Z were ignored"):
        assert_allclose(read(data, "linear")[..., 0], [[1, 1], [1, 0.75], [1, 0.75]])


def test_cmyk_with_a_profile_agrees_with_pillow(read):
    """The profile's one table takes ink to Lab."""
    inks = np.stack(np.meshgrid(*[[0, 1]] * 4, indexing="ij"), -1).reshape(-1, 4)
    lab = [255, 128, 128] + inks @ [[-50, -15, -20], [-60, 30, 0], [-15, 0, 35], [-130, 0, 0]]
    identity, ramp = (65536 * np.eye(3)).astype(">i4").tobytes(), bytes(range(256))
    table = b"mft1\0\0\0\0\4\3\2\0" + identity + 4 * ramp + lab.astype("u1").tobytes() + 3 * ramp
    header = struct.pack(
        ">I4xI4s4s4s12x4s", 144 + len(table), 0x2100000, b"scnr", b"CMYK", b"Lab ", b"acsp"
    )
    icc = header.ljust(128, b"\0") + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table
    samples = np.dstack([WIDE, WIDE[::-1, :, 0] // 4])
    picture = Image.frombytes("CMYK", (32, 24), samples.tobytes())
    flags = ImageCms.Flags.BLACKPOINTCOMPENSATION
    theirs = ImageCms.profileToProfile(
        picture, io.BytesIO(icc), ImageCms.createProfile("sRGB"), 1, "RGB", flags=flags
    )
    opaque = np.dstack([samples, np.full((24, 32), 255, "u1")])
    options = {"photometric": "separated", "iccprofile": icc}
    for data in (tiff_file(samples, **options), tiff_file(opaque, **options, extrasamples=[2])):
        assert (
            np.abs(read(data, "linear") - files.srgb_to_linear(np.array(theirs) / 255)).mean()
            < 0.005
        )


@pytest.mark.parametrize(
    "options",
    [{"compression": name} for name in ("zstd", "lzma", "png", "lerc", "jpeg2000")]
    + [{"byteorder": ">", "bigtiff": True}, {"tile": (16, 16)}],
    ids=str,
)
def test_rarer_kinds_of_tiff(read, options):
    assert_allclose(read(tiff_file(WIDE, **options)), WIDE / 255, atol=1e-7)


@pytest.mark.parametrize(
    ("module", "extra", "write"),
    [("pi_heif", "heic", lambda: files.heic_file(WIDE, 8)), ("OpenEXR", "hdr", HDR_FILES["exr"])],
)
def test_a_missing_extra_is_named(read, monkeypatch, module, extra, write):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=rf'pip install "\.\[{extra}\]"'):
        read(write())


def test_jpeg_xl_without_a_callable_libjxl_says_what_it_loses(read, monkeypatch):
    monkeypatch.setattr(libjxl, "library", lambda: None)
    with pytest.warns(UserWarning, match="read at 8 bits"):
        assert_allclose(read(DEEP["jxl"](WIDE, 8)), WIDE / 255, atol=1e-7)
