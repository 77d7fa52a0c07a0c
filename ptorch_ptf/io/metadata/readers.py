"""Finding the metadata in a file of any format."""

import math
import struct
from collections.abc import Callable

from ptorch_ptf._core.failures import is_our_fault
from ptorch_ptf._core.isolation import Crashed, isolated
from ptorch_ptf.io.formats import exif, exr, pillow, png
from ptorch_ptf.io.formats import jpeg_segments as jpeg
from ptorch_ptf.io.formats.boxes import box, boxes
from ptorch_ptf.io.formats.container import tags_of
from ptorch_ptf.io.formats.heif_items import Items
from ptorch_ptf.io.formats.registry import format_of
from ptorch_ptf.io.metadata.fields import COMMENT, IPTC, Metadata
from ptorch_ptf.io.stored import LONGEST_TAG, Unreadable, check_length

_JP2_XMP, _JP2_EXIF = bytes.fromhex("be7acfcb97a942e89c71999491e3afac"), b"JpgTiffExif->JP2"
_TIFF_XMP, _TIFF_IPTC = 700, 33723
# The tags of a TIFF's first directory that describe the picture, and not how it is stored.
_TIFF_DESCRIPTIONS = (269, 270, 271, 272, 282, 283, 296, 305, 306, 315, 33432, exif.EXIF, exif.GPS)
_EXR_TEXTS = {"owner": "Copyright", "comments": "Comment"}
_METRE = 0.0254  # What a density per metre is multiplied by, for one per inch.
_JFIF_UNITS = {1: 1.0, 2: 100 * _METRE}
_DAMAGED = "Its metadata is damaged, and was dropped."


def _comment(name: bytes, text: bytes) -> tuple[int, bytes]:
    return COMMENT, name + b": " + text


def _bare(block: bytes | None) -> bytes:
    return (block or b"").removeprefix(jpeg.EXIF)


def _density(across: float, down: float, unit: float) -> tuple[float, float] | None:
    density = round(across * unit, 1), round(down * unit, 1)
    return density if 1 <= min(density) <= max(density) < 2**16 - 1 else None


def _of_jpeg(data: bytes) -> Metadata:
    block, xmp, others, density = b"", b"", [], None
    for each in jpeg.segments(data):
        if each.contents.startswith(jpeg.JFIF) and len(each.contents) >= 12:
            unit, across, down = struct.unpack_from(">BHH", each.contents, 7)
            density = _density(across, down, _JFIF_UNITS.get(unit, 0))
        elif each.contents.startswith(jpeg.EXIF) and not block:
            block = _bare(each.contents)
        elif each.contents.startswith(jpeg.XMP) and not xmp:
            xmp = each.contents.removeprefix(jpeg.XMP)
        elif jpeg.is_metadata(each) and not each.contents.startswith(jpeg.FURTHER_IMAGES):
            others.append((each.marker, each.contents))
    return Metadata(block, xmp, tuple(others), density)


def _of_png(data: bytes) -> Metadata:
    block, texts, density, length = b"", {}, None, 0
    for kind, chunk in png.chunks(data):
        if kind == b"eXIf":
            block = chunk[8:-4]
        elif kind == b"pHYs":
            across, down, is_metric = struct.unpack_from(">IIB", chunk, 8)
            density = _density(across, down, is_metric * _METRE)
        elif kind in png.TEXTS:
            name, text = png.text_of(kind, chunk)
            texts[name], length = text, length + len(text)
            check_length(length, "metadata")
    block = block or png.exif_in_text(texts.get(png.EXIF_TEXT, b""))
    xmp = texts.pop(b"XML:com.adobe.xmp", b"")
    comments = (_comment(*each) for each in texts.items() if each[0] != png.EXIF_TEXT)
    return Metadata(_bare(block), xmp, tuple(comments), density)


def _by_pillow(data: bytes) -> Metadata:
    with pillow.opened(data, format_of(data).kind.upper(), math.inf, may_move=True) as image:
        info = image.info
    comments = ((COMMENT, info["comment"]),) if "comment" in info else ()
    across, down = info.get("dpi", (0, 0))
    density = _density(across, down, 1)
    return Metadata(_bare(info.get("exif")), info.get("xmp") or b"", comments, density)


def _after_offset(contents: bytes) -> bytes:
    return _bare(contents[4 + int.from_bytes(contents[:4]) :])


def _of_items(data: bytes) -> Metadata:
    """AVIF and HEIC. A gain map may have metadata of its own, which refers to it."""
    items, found = Items(data), {}
    for item in items.by_number.values():
        described = [items.by_number.get(number) for number in item.references.get(b"cdsc", [])]
        is_own = not described or any(each is items.primary for each in described)
        is_xmp = item.kind == b"mime" and b"rdf+xml" in item.names
        if is_own and (is_xmp or item.kind == b"Exif") and item.kind not in found:
            check_length(sum(map(len, item.extents)), "metadata")
            found[item.kind] = b"".join(item.extents)
    return Metadata(_after_offset(found.get(b"Exif", b"")), found.get(b"mime", b""))


def _unpacked(packed: bytes) -> bytes:
    import imagecodecs

    try:
        return bytes(imagecodecs.brotli_decode(packed, out=LONGEST_TAG + 1))
    except imagecodecs.BrotliError as error:  # It does not tell which.
        limit = f"{LONGEST_TAG / 1e6:g} MB"
        raise Unreadable(
            f"its metadata is above the limit of {limit} or damaged. Strip it"
        ) from error


def _jp2_density(data: bytes) -> tuple[float, float] | None:
    stated = dict(boxes(box(box(data, b"jp2h"), b"res ")))
    if not (contents := stated.get(b"resd") or stated.get(b"resc")):
        return None
    down, down_under, across, across_under, *powers = struct.unpack(">HHHHbb", contents)
    return _density(
        across / across_under * 10 ** powers[1], down / down_under * 10 ** powers[0], _METRE
    )


def _of_boxes(data: bytes) -> Metadata:
    """JPEG XL and JPEG 2000. A bare codestream of either has no metadata."""
    data, block, xmp, length = data if data.startswith(b"\0\0\0\x0c") else b"", b"", b"", 0
    for name, contents in boxes(data):
        if name == b"brob" and contents[:4] in (b"Exif", b"xml "):
            name, contents = contents[:4], _unpacked(contents[4:])
            check_length(length := length + len(contents), "metadata")
        if name == b"Exif":
            block = _after_offset(contents)
        elif name == b"uuid" and contents.startswith(_JP2_EXIF):
            block = _bare(contents[16:])
        elif name in (b"xml ", b"uuid") and b"rdf:RDF" in contents:
            xmp = contents.removeprefix(_JP2_XMP)
    return Metadata(block, xmp, density=_jp2_density(data))


def _tiff_density(block: exif.Block) -> tuple[float, float] | None:
    fractions = block.bytes_of(exif.X_RESOLUTION) + block.bytes_of(exif.Y_RESOLUTION)
    if len(fractions) != 16 or 0 in (numbers := struct.unpack(f"{block.order}4I", fractions)):
        return None
    unit = block.number(exif.Field(exif.SHORT, block.bytes_of(exif.RESOLUTION_UNIT))) or 2
    return _density(numbers[0] / numbers[1], numbers[2] / numbers[3], _JFIF_UNITS.get(unit - 1, 0))


def _of_tiff(data: bytes) -> Metadata:
    block = exif.Block(data)
    fields, records = block.fields(_TIFF_DESCRIPTIONS), block.bytes_of(_TIFF_IPTC)
    resource = b"Photoshop 3.0\x008BIM\4\4\0\0" + len(records).to_bytes(4) + records
    iptc = ((IPTC, resource + bytes(len(records) % 2)),) if records else ()
    described = block.only(fields) if fields else b""
    return Metadata(described, block.bytes_of(_TIFF_XMP), iptc, _tiff_density(block))


def _of_exr(data: bytes) -> Metadata:
    header = exr.opened(data, header_only=True).header()
    texts = ((name, header[key]) for key, name in _EXR_TEXTS.items() if key in header)
    return Metadata(segments=tuple(_comment(name.encode(), text.encode()) for name, text in texts))


def _of_ptf(data: bytes) -> Metadata:
    _, block, xmp = tags_of(data)
    return Metadata(block, xmp)


_READERS: dict[str, Callable[[bytes], Metadata]] = {
    "JPEG": _of_jpeg,
    "PNG": _of_png,
    **dict.fromkeys(("WebP", "GIF", "BMP"), _by_pillow),
    **dict.fromkeys(("AVIF", "HEIC"), _of_items),
    **dict.fromkeys(("JPEG XL", "JPEG 2000"), _of_boxes),
    "TIFF": _of_tiff,
    "OpenEXR": _of_exr,
    ".ptf": _of_ptf,
}


def _kept(data: bytes, rule: str) -> tuple[Metadata, list[str]]:
    try:
        found = _READERS[format_of(data).kind](data)
    except Unreadable:
        raise
    except Exception as error:  # The parsers raise many types, and warnings that may be errors.
        if is_our_fault(error):
            raise
        return Metadata(), [_DAMAGED]
    parts = (found.exif, found.xmp, *(contents for _, contents in found.segments))
    check_length(sum(map(len, parts)), "metadata")
    return found.kept(rule, notes := list[str]()), notes


def read_metadata(data: bytes, rule: str, notes: list[str]) -> Metadata:
    """What a rule keeps of a readable file's metadata. Any loss is added to ``notes``."""
    if rule == "none" or format_of(data).kind not in _READERS:
        return Metadata()
    try:
        kept, lost = isolated(_kept, data, rule)
    except Crashed:
        kept, lost = Metadata(), [_DAMAGED]
    except Unreadable as error:
        raise Unreadable(f"{error}, or pass --metadata none") from error
    notes += lost
    return kept
