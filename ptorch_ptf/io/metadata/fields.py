"""What a file says beside its pixels, and the part of it that an output keeps."""

import re
import struct
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from ptorch_ptf._core.failures import is_our_fault
from ptorch_ptf.io.formats import exif

IPTC, COMMENT = 0xED, 0xFE  # The markers of these segments in a JPEG.
_ARTIST, _COPYRIGHT = 315, 33432
_RDF, _DC = "http://www.w3.org/1999/02/22-rdf-syntax-ns#", "http://purl.org/dc/elements/1.1/"
_IPTC_RESOURCE = re.compile(rb"8BIM\x04\x04\0\0....", re.DOTALL)
_BY_LINE, _COPYRIGHT_NOTICE = (2, 80), (2, 116)
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))\d""")
# These describe a gain map or other images after the first, which no output holds.
_XMP_FURTHER_ATTRIBUTE = re.compile(rb"""\shdrgm:\w+=("[^"]*"|'[^']*')""")
_XMP_FURTHER_ELEMENT = re.compile(rb"<(hdrgm:\w+|G?Container:Directory)\b")
_INCHES, _HUNDREDTHS = 2, 100
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f]")


class Credit(NamedTuple):
    """Who made a picture, and its copyright notice. Either may be empty."""

    author: str = ""
    copyright: str = ""

    def exif(self) -> bytes:
        """As an EXIF block, in UTF-8."""
        fields = zip((_ARTIST, _COPYRIGHT), self, strict=True)
        texts = {tag: exif.Field(exif.TEXT, text.encode() + b"\0") for tag, text in fields if text}
        return exif.Block(b"").only({**texts})

    def xmp(self) -> bytes:
        """As an XMP packet, which is where most sites and editors look."""
        author, notice = map(escape, self)
        creator = f"<dc:creator><rdf:Seq><rdf:li>{author}</rdf:li></rdf:Seq></dc:creator>"
        rights = f'<dc:rights><rdf:Alt><rdf:li xml:lang="x-default">{notice}</rdf:li></rdf:Alt>'
        return (
            f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{_RDF}">'
            f'<rdf:Description rdf:about="" xmlns:dc="{_DC}">'
            f"{creator if author else ''}{f'{rights}</dc:rights>' if notice else ''}"
            "</rdf:Description></rdf:RDF></x:xmpmeta>"
        ).encode()


def _text(value: bytes) -> str:
    try:
        text = value.decode()
    except UnicodeDecodeError:
        text = value.decode("latin-1")
    return _CONTROL_CHARACTERS.sub(" ", text).strip()


def _exif_credit(block: bytes) -> Credit:
    return Credit(*(_text(exif.Block(block).bytes_of(tag)) for tag in (_ARTIST, _COPYRIGHT)))


def _xmp_credit(packet: bytes) -> Credit:
    if b"<!ENTITY" in packet.replace(b"\0", b""):  # XMP has none, and they can expand enormously.
        raise ValueError("it defines entities")
    root = ElementTree.fromstring(packet.strip(b"\0 \r\n"))

    def values(name: str) -> list[str]:
        texts = [text for first in islice(root.iter(name), 1) for text in first.itertext()]
        texts += [each.get(name, "") for each in root.iter()]
        return [text.strip() for text in texts if text.strip()]

    # A notice may be given in several languages, of which the first is the default.
    return Credit("; ".join(values(f"{{{_DC}}}creator")), "".join(values(f"{{{_DC}}}rights")[:1]))


def _without_further_images(packet: bytes) -> bytes:
    parts, at = [], 0
    while found := _XMP_FURTHER_ELEMENT.search(packet, at):
        closing = b"</%s>" % found[1]
        if (end := packet.find(closing, found.end())) < 0:
            break
        parts.append(packet[at : found.start()])
        at = end + len(closing)
    return _XMP_FURTHER_ATTRIBUTE.sub(b"", b"".join([*parts, packet[at:]]))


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
    return Credit(text if name == "Author" else "", text if name == "Copyright" else "")


@dataclass(frozen=True)
class Metadata:
    """A file's metadata. Its colour profile is no part of this.

    Attributes:
        exif: An EXIF block, which starts with its byte order.
        xmp: An XMP packet.
        segments: What only a JPEG can hold, such as IPTC records and comments, each by its marker.
            A named text of another format is a comment of the form ``name: text``.
        density: The pixels per inch across and down, if the file states them outside its EXIF.
    """

    exif: bytes = b""
    xmp: bytes = b""
    segments: tuple[tuple[int, bytes], ...] = ()
    density: tuple[float, float] | None = None

    def _credits(self, notes: list[str]) -> list[Credit]:
        readers = {IPTC: ("IPTC", _iptc_credit), COMMENT: ("comment", _comment_credit)}
        sources = [("XMP", _xmp_credit, self.xmp), ("EXIF", _exif_credit, self.exif)]
        sources += [(*readers[key], contents) for key, contents in self.segments if key in readers]
        found = []
        for name, read, contents in sources:
            try:
                found.append(read(contents) if contents else Credit())
            except Exception as error:  # The parsers raise many types.
                if is_our_fault(error):
                    raise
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
        return replace(self, xmp=_without_further_images(xmp))

    def is_only_density(self) -> bool:
        """Whether it has nothing but a print density, which nearly every BMP and TIFF states."""
        try:
            tags = exif.Block(self.exif).fields(range(2**16)).keys()
        except exif.DAMAGED:
            return False
        of_density = {exif.X_RESOLUTION, exif.Y_RESOLUTION, exif.RESOLUTION_UNIT}
        return tags <= of_density and not self.xmp and not self.segments

    def oriented(self, orientation: int) -> "Metadata":
        """The same for pixels that are stored as they were, with this EXIF orientation."""
        if orientation == 1 or (block := exif.Block(self.exif)).orientation() == orientation:
            return self
        fields: exif.Directory = {exif.ORIENTATION: block.field(exif.SHORT, orientation)}
        return replace(self, exif=block.with_fields(fields))

    def oriented_as(self, other: "Metadata") -> "Metadata":
        """The same with the other's EXIF orientation. A damaged one was never applied."""
        try:
            return self.oriented(exif.Block(other.exif).orientation())
        except exif.DAMAGED:
            return self

    def upright(self, notes: list[str], *, density_in_exif: bool) -> "Metadata":
        """The same for pixels to which the orientation has been applied."""
        try:
            block, fields = exif.Block(self.exif), exif.Directory()
            is_turned = block.orientation() != 1
            if is_turned:
                fields[exif.ORIENTATION] = block.field(exif.SHORT, 1)
            if self.density and density_in_exif:
                fields |= _resolution(block, self.density)
            # The thumbnail of a turned picture would lie on its side.
            data = block.with_fields(fields, keeps_thumbnail=not is_turned) if fields else self.exif
        except exif.DAMAGED:
            notes.append("Its EXIF data is damaged, and was dropped.")
            return replace(self, exif=b"").upright(notes, density_in_exif=density_in_exif)
        return replace(self, exif=data, xmp=_XMP_ORIENTATION.sub(rb"\g<1>1", self.xmp))


def _resolution(block: exif.Block, density: tuple[float, float]) -> exif.Directory:
    across, down = (
        block.field(exif.RATIONAL, round(_HUNDREDTHS * d), _HUNDREDTHS) for d in density
    )
    unit = block.field(exif.SHORT, _INCHES)
    return {exif.X_RESOLUTION: across, exif.Y_RESOLUTION: down, exif.RESOLUTION_UNIT: unit}
