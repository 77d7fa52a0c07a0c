"""Finding the metadata in a file of any format."""

import io
import math
import zlib
from collections.abc import Callable

from PIL import Image

from ptorch_ptf.io.formats import jpeg, pillow, png
from ptorch_ptf.io.formats.boxes import boxes
from ptorch_ptf.io.formats.container import tags_of
from ptorch_ptf.io.formats.registry import format_of
from ptorch_ptf.io.metadata.fields import COMMENT, DIRECTORIES, IPTC, Metadata, copied_tags, exif_of
from ptorch_ptf.io.stored import optional

_LONGEST_TEXT = 2**26
_JP2_XMP, _JP2_EXIF = bytes.fromhex("be7acfcb97a942e89c71999491e3afac"), b"JpgTiffExif->JP2"
_TIFF_XMP, _TIFF_IPTC = 700, 33723
# The tags of a TIFF's first directory that describe the picture, and not how it is stored.
_TIFF_DESCRIPTIONS = (269, 270, 271, 272, 282, 283, 296, 305, 306, 315, 33432)
_EXR_TEXTS = {"owner": "Copyright", "comments": "Comment"}


def _comment(name: bytes, text: bytes) -> tuple[int, bytes]:
    return COMMENT, name + b": " + text


def _bare(exif: bytes | None) -> bytes:
    return (exif or b"").removeprefix(jpeg.EXIF)


def _of_jpeg(data: bytes) -> Metadata:
    exif, xmp, others = b"", b"", []
    for each in jpeg.segments(data):
        if each.contents.startswith(jpeg.EXIF) and not exif:
            exif = _bare(each.contents)
        elif each.contents.startswith(jpeg.XMP) and not xmp:
            xmp = each.contents.removeprefix(jpeg.XMP)
        elif jpeg.is_metadata(each) and not each.contents.startswith(jpeg.FURTHER_IMAGES):
            others.append((each.marker, each.contents))
    return Metadata(exif, xmp, tuple(others))


def _png_text(kind: bytes, rest: bytes) -> bytes:
    """The text that follows a chunk's keyword, in UTF-8."""
    if kind == b"iTXt":
        is_packed, text = rest[0], rest[2:].split(b"\0", 2)[2]
    else:
        is_packed, text = kind == b"zTXt", rest[kind == b"zTXt" :]
    text = zlib.decompressobj().decompress(text, _LONGEST_TEXT) if is_packed else text
    return text if kind == b"iTXt" else text.decode("latin-1").encode()


def _of_png(data: bytes) -> Metadata:
    exif, texts = b"", {}
    for kind, chunk in png.chunks(data):
        if kind == b"eXIf":
            exif = chunk[8:-4]
        elif kind in png.TEXTS:
            name, _, rest = chunk[8:-4].partition(b"\0")
            texts[name] = _png_text(kind, rest)
    if hexadecimal := texts.pop(b"Raw profile type exif", b""):  # ImageMagick's way.
        exif = exif or bytes.fromhex(b"".join(hexadecimal.split()[2:]).decode())
    xmp = texts.pop(b"XML:com.adobe.xmp", b"")
    return Metadata(_bare(exif), xmp, tuple(_comment(*each) for each in texts.items()))


def _by_pillow(data: bytes) -> Metadata:
    with pillow.opened(data, format_of(data).kind.upper(), math.inf) as image:
        info = image.info
    comments = ((COMMENT, info["comment"]),) if "comment" in info else ()
    return Metadata(_bare(info.get("exif")), info.get("xmp") or b"", comments)


def _of_heic(data: bytes) -> Metadata:
    info = optional("pi_heif", extra="heic", kind="HEIC").open_heif(io.BytesIO(data)).info
    return Metadata(_bare(info.get("exif")), info.get("xmp") or b"")


def _of_boxes(data: bytes) -> Metadata:
    """JPEG XL and JPEG 2000. A bare codestream of either has no metadata."""
    import imagecodecs

    exif = xmp = b""
    for name, contents in boxes(data if data.startswith(b"\0\0\0\x0c") else b""):
        if name == b"brob" and contents[:4] in (b"Exif", b"xml "):
            name, contents = contents[:4], bytes(imagecodecs.brotli_decode(contents[4:]))
        if name == b"Exif":
            exif = contents[4 + int.from_bytes(contents[:4]) :]
        elif name == b"uuid" and contents.startswith(_JP2_EXIF):
            exif = _bare(contents[16:])
        elif name in (b"xml ", b"uuid") and b"rdf:RDF" in contents:
            xmp = contents.removeprefix(_JP2_XMP)
    return Metadata(exif, xmp)


def _of_tiff(data: bytes) -> Metadata:
    found = Image.Exif()
    found.load_from_fp(io.BytesIO(data))
    tags = copied_tags(found, (*_TIFF_DESCRIPTIONS, *DIRECTORIES))
    xmp, records = found.get(_TIFF_XMP, b""), found.get(_TIFF_IPTC)
    iptc: tuple[tuple[int, bytes], ...] = ()
    if isinstance(records, bytes):
        resource = b"Photoshop 3.0\x008BIM\4\4\0\0" + len(records).to_bytes(4) + records
        iptc = ((IPTC, resource + bytes(len(records) % 2)),)
    return Metadata(
        exif_of(tags) if tags else b"", xmp.encode() if isinstance(xmp, str) else bytes(xmp), iptc
    )


def _of_exr(data: bytes) -> Metadata:
    library = optional("OpenEXR", extra="hdr", kind="OpenEXR")
    header = library.File(io.BytesIO(data), header_only=True).header()
    texts = ((name, header[key]) for key, name in _EXR_TEXTS.items() if key in header)
    return Metadata(segments=tuple(_comment(name.encode(), text.encode()) for name, text in texts))


def _of_ptf(data: bytes) -> Metadata:
    return Metadata(*tags_of(data)[1:])


_READERS: dict[str, Callable[[bytes], Metadata]] = {
    "JPEG": _of_jpeg,
    "PNG": _of_png,
    **dict.fromkeys(("WebP", "AVIF", "GIF"), _by_pillow),
    "HEIC": _of_heic,
    **dict.fromkeys(("JPEG XL", "JPEG 2000"), _of_boxes),
    "TIFF": _of_tiff,
    "OpenEXR": _of_exr,
    ".ptf": _of_ptf,
}


def read_metadata(data: bytes, rule: str, notes: list[str]) -> Metadata:
    """What a rule keeps of a readable file's metadata. Any loss is added to ``notes``."""
    read = _READERS.get(format_of(data).kind)
    if rule == "none" or read is None:
        return Metadata()
    try:
        found = read(data)
    except Exception:  # The parsers raise many types, and warnings that may be set to be errors.
        notes.append("Its metadata is damaged, and was dropped.")
        return Metadata()
    return found.kept(rule, notes)
