"""`ptf compress --metadata`: one rule for every output, read back by other libraries."""

import io
from pathlib import Path

import pytest
from PIL import ExifTags, Image, ImageOps, PngImagePlugin

from ptorch_ptf.io.draw import to_pillow

AUTHOR, NOTICE, CAMERA, PLACE = "An Author", "© 2026 A Studio", "A Camera", "A Street"
XMP = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF '
    'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description '
    f'xmlns:exif="http://ns.adobe.com/exif/1.0/" exif:GPSAreaInformation="{PLACE}"/>'
    "</rdf:RDF></x:xmpmeta>"
).encode()
TAGS = ExifTags.Base


@pytest.fixture
def picture(run, photo):
    return to_pillow(photo[0, :, :40, :56])


@pytest.fixture
def exif():
    made = Image.Exif()
    made.update({TAGS.Artist: AUTHOR, TAGS.Copyright: NOTICE.encode(), TAGS.Model: CAMERA})
    made[ExifTags.IFD.GPSInfo] = {ExifTags.GPS.GPSLatitudeRef: "N", ExifTags.GPS.GPSMapDatum: PLACE}
    return made


def exif_in(run, path):
    if path.endswith(".ptf"):
        run("decompress", path, path := "back.png")
    if path.endswith(".jxl"):
        found, block = Image.Exif(), Path(path).read_bytes().partition(b"Exif\0\0\0\0")[2]
        found.load(block)
        return found
    with Image.open(path) as image:
        return image.getexif()


@pytest.mark.parametrize("rule", [None, "credit", "all"])
@pytest.mark.parametrize(
    "output", ["out.jpg", "kept.jpg", "out.avif", "out.webp", "out.jxl", "out.ptf"]
)
def test_one_rule_for_every_output(run, picture, exif, output, rule):
    is_kept = output == "kept.jpg"
    picture.save("in.jpg", quality=15 if is_kept else 100, exif=exif, xmp=XMP, comment=PLACE)
    words = ["--max-bytes", 20000] if is_kept else ["--target", 1.5]
    words += ["--metadata", rule] * bool(rule)
    result = run("compress", "in.jpg", output, *words)
    assert ("recoded without loss" in result.stdout) == is_kept
    data, found = Path(output).read_bytes(), exif_in(run, output)
    assert found.get(TAGS.Artist) == (AUTHOR if rule else None)
    assert (NOTICE.encode() in data) == bool(rule)
    assert found.get(TAGS.Model) == (CAMERA if rule == "all" else None)
    assert bool(found.get_ifd(ExifTags.IFD.GPSInfo)) == (PLACE.encode() in data) == (rule == "all")
    assert ("comments and IPTC" in result.stderr) == (rule == "all" and not output.endswith("jpg"))


@pytest.mark.parametrize("source", ["in.png", "in.webp", "in.avif", "in.tif", "text.png", "in.jxl"])
def test_the_credit_is_found_in_any_input(run, picture, exif, source):
    if source == "text.png":
        (texts := PngImagePlugin.PngInfo()).add_text("Author", AUTHOR)
        picture.save(source, pnginfo=texts)
    elif source == "in.jxl":
        picture.save("first.png", exif=exif)
        run("compress", "first.png", source, "--metadata", "all")
    else:
        picture.save(source, exif=exif.tobytes())
    run("compress", source, "out.jpg", "--metadata", "credit", "--target", 2)
    assert exif_in(run, "out.jpg")[TAGS.Artist] == AUTHOR
    assert PLACE.encode() not in Path("out.jpg").read_bytes()


@pytest.mark.parametrize("rule", ["none", "credit", "all"])
@pytest.mark.parametrize("quality", [15, 100])
def test_a_turned_picture_is_shown_upright(run, picture, exif, quality, rule):
    exif[TAGS.Orientation] = 6
    picture.save("in.jpg", quality=quality, exif=exif)
    run("compress", "in.jpg", "out.jpg", "--metadata", rule)
    with Image.open("out.jpg") as result:
        assert ImageOps.exif_transpose(result).size == (40, 56)


def test_a_small_cmyk_jpeg_is_not_kept(run, picture):
    picture.convert("CMYK").save("in.jpg", quality=15)
    run("compress", "in.jpg", "out.jpg", "--max-bytes", 20000)
    with Image.open("out.jpg") as result:
        assert result.mode == "RGB"


@pytest.mark.parametrize("quality", [15, 100])
def test_a_further_image_is_dropped_with_a_warning(run, picture, exif, quality):
    options = {"save_all": True, "append_images": [picture.convert("L")], "quality": quality}
    picture.save(file := io.BytesIO(), "MPO", exif=exif, **options)
    Path("in.jpg").write_bytes(file.getvalue())
    assert "gain map" in run("compress", "in.jpg", "out.jpg").stderr
    data = Path("out.jpg").read_bytes()
    assert (data.count(b"\xff\xd8\xff"), b"MPF" in data, PLACE.encode() in data) == (
        1,
        False,
        False,
    )


def test_damaged_metadata_costs_a_warning_and_not_the_file(run, picture):
    picture.save("in.jpg", quality=100, xmp=b"<unclosed")
    result = run("compress", "in.jpg", "out.jpg", "--metadata", "credit")
    assert (result.exit_code, "XMP data is damaged" in result.stderr) == (0, True)


@pytest.mark.parametrize("source", ["in.jpg", "in.png", "in.tif", "in.bmp"])
@pytest.mark.parametrize("output", ["out.jpg", "out.avif", "out.webp", "out.jxl", "out.ptf"])
def test_all_keeps_the_print_density(run, picture, source, output):
    picture.save(source, dpi=(300, 150), **{"quality": 100} if source == "in.jpg" else {})
    run("compress", source, output, "--metadata", "all", "--target", 3)
    if output == "out.jpg":
        with Image.open(output) as image:
            assert image.info["dpi"] == (300, 150)
    else:
        found = exif_in(run, output)
        assert [found[tag] for tag in (282, 283, 296)] == [300, 150, 2]


def test_all_keeps_the_nested_directories_of_a_tiff(run, picture, exif):
    exif[ExifTags.IFD.Exif] = {TAGS.LensModel: CAMERA, ExifTags.IFD.Interop: {1: "R98"}}
    # Pillow's TIFF writer leaves a nested directory's offset dangling. Its EXIF writer does not.
    pixels, (width, height) = picture.convert("L").tobytes(), picture.size
    exif.update({256: width, 257: height, 258: 8, 262: 1, 273: 0, 278: height, 279: len(pixels)})
    Path("in.tif").write_bytes(exif.tobytes().removeprefix(b"Exif\0\0") + pixels)
    run("compress", "in.tif", "out.jpg", "--metadata", "all", "--target", 3)
    found = exif_in(run, "out.jpg")
    assert found.get_ifd(ExifTags.IFD.Exif)[TAGS.LensModel] == CAMERA
    assert found.get_ifd(ExifTags.IFD.Interop) == {1: "R98"}
    assert found.get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSMapDatum] == PLACE
