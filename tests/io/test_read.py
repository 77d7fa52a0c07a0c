"""Files as people have them read the same as a clean copy."""

import io
import struct
import zlib

import imagecodecs
import numpy as np
import pillow_jxl  # noqa: F401
import png
import pytest
import tifffile
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageOps, PngImagePlugin
from torch.testing import assert_close

from ptorch_ptf import read_image
from ptorch_ptf._core.atomic import atomic_file
from ptorch_ptf.color import RGB_TO_XYZ, linear_to_srgb, srgb_to_linear
from ptorch_ptf.files import load
from ptorch_ptf.io.draw import to_pillow
from tests.support import files

P3_TO_XYZ = [[0.48657, 0.26567, 0.19822], [0.22897, 0.69174, 0.07929], [0, 0.04511, 1.04394]]
DEEP = np.random.default_rng(0).integers(65536, size=(9, 11, 4), dtype=np.uint16)


def planes(samples, white):
    return torch.from_numpy(np.atleast_3d(samples) / white).permute(2, 0, 1).float()


def chunk(name, data):
    info = PngImagePlugin.PngInfo()
    info.add(name, data)
    return info


@pytest.fixture
def clean(photo):
    return photo[0, :, :48, :64]


@pytest.fixture
def path(tmp_path):
    """A name with a space, an accent and the wrong suffix."""
    return tmp_path / "été 1.JPG"


@pytest.mark.parametrize(
    ("kind", "options", "tolerance"),
    [
        ("PNG", {}, 0),
        ("BMP", {}, 0),
        ("PPM", {}, 0),
        ("TIFF", {"compression": "tiff_lzw"}, 0),
        ("WEBP", {"lossless": True}, 0),
        ("JPEG2000", {}, 0),
        ("JPEG2000", {"no_jp2": True}, 0),
        ("JXL", {"lossless": True}, 0),
        ("JXL", {"quality": 98}, 0.01),
        ("GIF", {}, 0.015),
        ("AVIF", {"quality": 100, "subsampling": "4:4:4"}, 0.005),
        ("JPEG", {"quality": 100, "subsampling": 0, "progressive": True}, 0.005),
    ],
)
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.versions
def test_formats_are_told_by_content(clean, path, kind, options, tolerance, channels):
    to_pillow(clean[:channels]).save(path, kind, **options)
    image = read_image(path)
    assert image.dtype == torch.float32
    assert (image - clean[:channels]).abs().mean() <= tolerance


def test_cmyk_jpeg(clean, path):
    to_pillow(clean).convert("CMYK").save(path, "JPEG", quality=100)
    assert_close(read_image(path), clean, atol=0.01, rtol=0)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("kind", ["png", "tiff", "planar tiff", "pnm", "plain pnm"])
@pytest.mark.versions
def test_sixteen_bits_are_kept(path, kind, channels):
    samples = DEEP[..., :channels]
    if kind == "png":
        with path.open("wb") as file:
            writer = png.Writer(11, 9, greyscale=channels == 1, bitdepth=16, interlace=True)
            writer.write(file, samples.reshape(9, -1).tolist())
    elif kind.endswith("tiff"):
        planar = kind == "planar tiff" and channels == 3
        tifffile.imwrite(
            path,
            samples.transpose(2, 0, 1) if planar else samples.squeeze(),
            photometric="rgb" if channels == 3 else "minisblack",
            planarconfig="separate" if planar else None,
            compression="lzw",
            byteorder=">",
        )
    elif kind == "pnm":
        header = f"P{5 + channels // 3}\n# a comment\n11 9\n65535\n"
        path.write_bytes(header.encode() + samples.astype(">u2").tobytes())
    else:
        path.write_text(f"P{2 + channels // 3} 11 9 65535 {' '.join(map(str, samples.flat))}")
    assert_close(read_image(path), planes(samples, 65535), atol=1e-7, rtol=0)


def test_deep_alpha_straight_and_premultiplied(path):
    colour, alpha = planes(DEEP, 65535).split(3)
    tifffile.imwrite(path, DEEP, photometric="rgb", extrasamples=["unassalpha"])
    assert_close(read_image(path, background=0), colour * alpha)
    premultiplied = np.dstack([DEEP[..., :3] * (DEEP[..., 3:] / 65535), DEEP[..., 3]])
    tifffile.imwrite(
        path, premultiplied.astype("u2"), photometric="rgb", extrasamples=["assocalpha"]
    )
    assert_close(read_image(path), colour * alpha + 1 - alpha, atol=1e-4, rtol=0)


def test_pngsuite_agrees_with_pypng(data):
    paths = sorted((data / "pngsuite").glob("*.png"))
    assert len(paths) > 150
    for path in paths:
        reader = png.Reader(bytes=path.read_bytes())
        reader.preamble()
        reader.sbit = None  # Samples are scaled to their full depth already.
        width, height, rows, info = reader.asDirect()
        theirs = planes(np.vstack(list(rows)).reshape(height, width, -1), 2 ** info["bitdepth"] - 1)
        picture = load(path)
        samples = picture.colour if picture.untagged is None else picture.untagged
        ours = [samples] if picture.alpha is None else [samples, picture.alpha]
        ours = torch.cat([x / 255 if x.dtype == torch.uint8 else x for x in ours])
        assert_close(ours, theirs[: len(ours)], msg=path.name)
        assert (theirs[len(ours) :] == 1).all()


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "WEBP", "AVIF"])
@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.versions
def test_exif_orientation_is_applied_once(clean, path, kind, orientation):
    picture = to_pillow(clean)
    picture.getexif()[0x0112] = orientation
    upright = planes(np.asarray(ImageOps.exif_transpose(picture)), 255)
    options = {} if kind == "TIFF" else {"quality": 100}
    picture.save(path, kind, exif=picture.getexif(), **options)
    assert read_image(path).shape == upright.shape
    assert (read_image(path) - upright).abs().mean() < 0.015


@pytest.mark.parametrize("tag", ["icc", "cicp"])
@pytest.mark.versions
def test_display_p3_is_converted(clean, path, tag):
    matrix = torch.tensor(P3_TO_XYZ).inverse() @ torch.tensor(RGB_TO_XYZ)
    stored = linear_to_srgb(torch.einsum("ij,jhw->ihw", matrix, srgb_to_linear(clean)))
    options = {"icc": {"icc_profile": files.profile(files.P3)}}
    options["cicp"] = {"pnginfo": chunk(b"cICP", bytes([12, 13, 0, 1]))}
    to_pillow(stored).save(path, "PNG", **options[tag])
    assert (stored - clean).abs().max() > 0.02
    assert_close(read_image(path), clean, atol=0.005, rtol=0)


@pytest.mark.parametrize("channels", [1, 3])
def test_png_gamma_and_tags_that_mean_srgb(clean, path, channels):
    image = clean[:channels]
    to_pillow(image).save(path, "PNG", pnginfo=chunk(b"gAMA", struct.pack(">I", 100000)))
    assert_close(read_image(path), linear_to_srgb(image), atol=1e-3, rtol=0)
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    for tag in [{"pnginfo": chunk(b"gAMA", struct.pack(">I", 45455))}, {"icc_profile": srgb}]:
        to_pillow(image).save(path, "PNG", **tag)
        assert torch.equal(read_image(path), image)


@pytest.mark.parametrize(
    "kind", ["PNG", "JPEG", "WEBP", "AVIF", "JPEG2000", "JXL", "TIFF", "PPM", "BMP", "GIF"]
)
def test_truncated_and_oversized_files_are_named(clean, path, kind):
    to_pillow(clean).save(path, kind)
    with pytest.raises(ValueError, match=r"été 1.JPG: it is 64x48, above .* --max-megapixels"):
        read_image(path, max_megapixels=0.003)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(ValueError, match=r"été 1.JPG: .* truncated or damaged"):
        read_image(path)


def test_a_huge_image_is_refused_from_its_header(path):
    Image.new("L", (1, 1)).save(path, "PNG")
    data = bytearray(path.read_bytes())
    data[16:24] = struct.pack(">II", 20000, 10001)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    path.write_bytes(data)
    limit = Image.MAX_IMAGE_PIXELS
    with pytest.raises(ValueError, match="limit of 200 megapixels"):
        read_image(path)
    with pytest.raises(ValueError, match="truncated"):
        read_image(path, max_megapixels=201)
    assert limit == Image.MAX_IMAGE_PIXELS


@pytest.mark.parametrize("kind", ["PNG", "GIF", "WEBP", "AVIF", "TIFF", "JXL"])
def test_animations_are_refused(clean, path, kind):
    frames = [to_pillow(clean), to_pillow(1 - clean)]
    if kind == "JXL":
        path.write_bytes(imagecodecs.jpegxl_encode(np.stack(frames)))
    else:
        frames[0].save(path, kind, save_all=True, append_images=frames[1:])
    with pytest.raises(ValueError, match="animation"):
        read_image(path)


def test_other_faults_name_the_file(clean, path):
    with pytest.raises(FileNotFoundError, match=r"été 1.JPG: No such file"):
        read_image(path)
    for content, cause in [(b"", "empty"), (b"hello", "not an image")]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=cause):
            read_image(path)
    to_pillow(clean).save(path, "PNG", icc_profile=files.profile(files.P3)[:200])
    with pytest.raises(ValueError, match="profile is damaged"):
        read_image(path)


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(
    kind=st.sampled_from(["PNG", "JPEG", "TIFF", "PPM", "GIF", "BMP"]),
    changes=st.dictionaries(st.integers(0, 120), st.integers(0, 255), min_size=1, max_size=3),
)
def test_a_damaged_header_gives_an_image_or_a_value_error(tmp_path_factory, kind, changes):
    file = io.BytesIO()
    Image.fromarray((DEEP[..., :3] >> 8).astype("u1")).save(file, kind)
    path = tmp_path_factory.mktemp("damaged") / "image"
    path.write_bytes(bytes(changes.get(i, byte) for i, byte in enumerate(file.getvalue())))
    try:
        outcome = len(read_image(path, max_megapixels=1))
    except ValueError as error:
        outcome = str(error)
    assert outcome in (1, 3) or str(path) in outcome


def test_a_failed_write_keeps_the_old_file(path):
    path.write_text("old")

    def fail_halfway():
        with atomic_file(path) as file:
            file.write(b"new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail_halfway()
    assert [each.read_text() for each in path.parent.iterdir()] == ["old"]


def test_avif_needs_no_decoder_in_pillow(clean, path, monkeypatch):
    to_pillow(clean).save(path, "AVIF", quality=90)
    with Image.open(path) as image:
        expected = planes(np.asarray(image), 255)
    monkeypatch.delitem(Image.OPEN, "AVIF")
    assert_close(read_image(path), expected, atol=3 / 255, rtol=0)
