"""What a file says beside its pixels, and the part of it that an output keeps."""

import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from PIL import ExifTags, Image

IPTC, COMMENT = 0xED, 0xFE  # The markers of these segments in a JPEG.
DIRECTORIES = (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo)  # These tags point to further tags.
_ARTIST, _COPYRIGHT = ExifTags.Base.Artist, ExifTags.Base.Copyright
_RDF, _DC = "http://www.w3.org/1999/02/22-rdf-syntax-ns#", "http://purl.org/dc/elements/1.1/"
_IPTC_RESOURCE = re.compile(rb"8BIM\x04\x04\0\0....", re.DOTALL)
_BY_LINE, _COPYRIGHT_NOTICE = (2, 80), (2, 116)
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))\d""")
# These describe a gain map or other images after the first, which no output holds.
_XMP_FURTHER_IMAGES = re.compile(
    rb"""\shdrgm:\w+=(["']).*?\1|<(hdrgm:\w+|G?Container:Directory)\b.*?</\2>""", re.DOTALL
)
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f]")


class Credit(NamedTuple):
    """Who made a picture, and its copyright notice. Either may be empty."""

    author: str = ""
    copyright: str = ""

    def exif(self) -> bytes:
        """As an EXIF block, in UTF-8."""
        fields = zip((_ARTIST, _COPYRIGHT), self, strict=True)
        return exif_of({tag: text.encode() for tag, text in fields if text})

    def xmp(self) -> bytes:
        """As an XMP packet, which is where most sites and editors look."""
        author, notice = map(escape, self)
        creator = f"<dc:creator><rdf:Seq><rdf:li>{author}</rdf:li></rdf:Seq></dc:creator>"
        rights = f'<dc:rights><rdf:Alt><rdf:li xml:lang="x-default">{notice}</rdf:li></rdf:Alt>'
        return (
            f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{_RDF}">'
            f'<rdf:Description rdf:about="" xmlns:dc="{_DC}">'
            f"{creator * bool(author)}{f'{rights}</dc:rights>' * bool(notice)}"
            "</rdf:Description></rdf:RDF></x:xmpmeta>"
        ).encode()


def exif_of(tags: dict[int, Any]) -> bytes:
    """An EXIF block of these tags, without the prefix that it has in a JPEG."""
    exif = Image.Exif()
    exif.update(tags)
    return exif.tobytes().removeprefix(b"Exif\0\0")


def copied_tags(exif: Image.Exif, wanted: Iterable[int]) -> dict[int, Any]:
    """Those of the wanted tags that a first directory has, ready for :func:`exif_of`."""
    tags = {
        tag: exif.get_ifd(tag) if tag in DIRECTORIES else exif[tag] for tag in wanted if tag in exif
    }
    # Pillow reads text as Latin-1 and writes it as ASCII, but passes bytes on as they are.
    return {tag: v.encode("latin-1") if isinstance(v, str) else v for tag, v in tags.items()}


def _text(value: bytes) -> str:
    try:
        text = value.decode()
    except UnicodeDecodeError:
        text = value.decode("latin-1")
    return _CONTROL_CHARACTERS.sub(" ", text).strip()


def _exif_credit(block: bytes) -> Credit:
    exif = Image.Exif()
    exif.load(block)
    tags = copied_tags(exif, (_ARTIST, _COPYRIGHT))
    return Credit(*(_text(tags.get(tag, b"")) for tag in (_ARTIST, _COPYRIGHT)))


def _xmp_credit(packet: bytes) -> Credit:
    root = ElementTree.fromstring(packet.strip(b"\0 \r\n"))

    def values(name: str) -> list[str]:
        texts = [text for each in root.iter(name) for text in each.itertext()]
        texts += [each.get(name, "") for each in root.iter()]
        return [text.strip() for text in texts if text.strip()]

    # A notice may be given in several languages, of which the first is the default.
    return Credit("; ".join(values(f"{{{_DC}}}creator")), "".join(values(f"{{{_DC}}}rights")[:1]))


def _iptc_credit(resources: bytes) -> Credit:
    start = _IPTC_RESOURCE.search(resources)
    position, fields = start.end() if start else len(resources), []
    while resources[position : position + 1] == b"\x1c":
        record, number, length = struct.unpack_from(">BBH", resources, position + 1)
        position += 5 + length
        fields.append(((record, number), _text(resources[position - length : position])))
    wanted = (_BY_LINE, _COPYRIGHT_NOTICE)
    return Credit(*("; ".join(text for key, text in fields if key == each) for each in wanted))


def _comment_credit(comment: bytes) -> Credit:
    name, _, text = _text(comment).partition(": ")
    return Credit(text * (name == "Author"), text * (name == "Copyright"))


def _upright_exif(block: bytes) -> bytes:
    """The block with an orientation of 1. Nothing moves, since makers' notes hold offsets."""
    order, changed = "<" if block[:2] == b"II" else ">", bytearray(block)
    (start,) = struct.unpack_from(f"{order}I", block, 4)
    end = start + 2 + 12 * struct.unpack_from(f"{order}H", block, start)[0]
    for entry in range(start + 2, end, 12):
        tag, _, _, value = struct.unpack_from(f"{order}HHIH", block, entry)
        if tag == ExifTags.Base.Orientation and value != 1:
            struct.pack_into(f"{order}HIH", changed, entry + 2, 3, 1, 1)
            struct.pack_into("I", changed, end, 0)  # The thumbnail would lie on its side.
    return bytes(changed)


@dataclass(frozen=True)
class Metadata:
    """A file's metadata. Its colour profile is no part of this.

    Attributes:
        exif: An EXIF block, which starts with its byte order.
        xmp: An XMP packet.
        segments: What only a JPEG can hold, such as IPTC records and comments, each by its marker.
            A named text of another format is a comment of the form ``name: text``.
    """

    exif: bytes = b""
    xmp: bytes = b""
    segments: tuple[tuple[int, bytes], ...] = ()

    def _credits(self, notes: list[str]) -> list[Credit]:
        readers = {IPTC: ("IPTC", _iptc_credit), COMMENT: ("comment", _comment_credit)}
        sources = [("XMP", _xmp_credit, self.xmp), ("EXIF", _exif_credit, self.exif)]
        sources += [(*readers[key], contents) for key, contents in self.segments if key in readers]
        found = []
        for name, read, contents in sources:
            try:
                found.append(read(contents) if contents else Credit())
            except Exception:  # The parsers raise many types, and warnings that may be errors.
                notes.append(f"Its {name} data is damaged, so any credit in it was lost.")
                found.append(Credit())
        return found

    def kept(self, rule: str, notes: list[str]) -> "Metadata":
        """What the rule ``none``, ``credit`` or ``all`` keeps. Any loss is added to ``notes``."""
        if rule == "none":
            return Metadata()
        credits = self._credits(notes if rule == "credit" else [])
        credit = Credit(*(next(filter(None, texts), "") for texts in zip(*credits, strict=True)))
        if rule == "credit":
            return Metadata(credit.exif(), credit.xmp()) if any(credit) else Metadata()
        # A credit that only a JPEG could hold is also put where every format can.
        xmp = self.xmp or (credit.xmp() if credit != credits[1] else b"")
        return replace(self, xmp=_XMP_FURTHER_IMAGES.sub(b"", xmp))

    def oriented(self, orientation: int) -> "Metadata":
        """The same for pixels that are stored as they were, with this EXIF orientation."""
        if orientation == 1:
            return self
        exif = Image.Exif()
        exif.load(self.exif)
        if exif.get(ExifTags.Base.Orientation) == orientation:
            return self
        tags = {**copied_tags(exif, exif), ExifTags.Base.Orientation: orientation}
        return replace(self, exif=exif_of(tags))

    def upright(self, notes: list[str]) -> "Metadata":
        """The same for pixels to which the orientation has been applied."""
        try:
            exif = self.exif and _upright_exif(self.exif)
        except struct.error:
            notes.append("Its EXIF data is damaged, and was dropped.")
            exif = b""
        return replace(self, exif=exif, xmp=_XMP_ORIENTATION.sub(rb"\g<1>1", self.xmp))
