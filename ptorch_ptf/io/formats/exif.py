"""The directories of a TIFF, which are also those of an EXIF block.

Values stay bytes, in the block's own order. Only the wanted fields are read, and their total has a
limit, since many fields may point to the same long value.
"""

import struct
from collections.abc import Container
from typing import NamedTuple

from ptorch_ptf.io.stored import Stored, check_length

ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
EXIF, GPS, _INTEROPERABILITY = 34665, 34853, 40965
TEXT, SHORT, LONG, RATIONAL = 2, 3, 4, 5
DAMAGED = (struct.error, KeyError, EOFError)
"""What a damaged block raises."""
_NESTED = {0: (EXIF, GPS), EXIF: (_INTEROPERABILITY,)}  # The directories within each.
_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4}
_BIG_SIZES = {16: 8, 18: 8}
_ORDERS = {b"II": "<", b"MM": ">"}
_EMPTY = b"MM\0*\0\0\0\x08" + bytes(6)


class Field(NamedTuple):
    """A value's type, and its bytes."""

    kind: int
    data: bytes


Directory = dict[int, "Field | Directory"]


class Block:
    """A TIFF or BigTIFF file, or an EXIF block. An empty one has no fields."""

    def __init__(self, data: bytes) -> None:
        self.data = data or _EMPTY
        self.order, self._spent = _ORDERS[self.data[:2]], 0
        is_big = self._unpack("H", 2)[0] == 43
        self._offset, self._count, self._width = ("Q", "Q", 8) if is_big else ("I", "H", 4)
        (self._first,) = self._unpack(self._offset, self._width)

    def _unpack(self, layout: str, at: int) -> tuple[int, ...]:
        if at > len(self.data):
            raise EOFError("an offset lies beyond its end")
        return struct.unpack_from(self.order + layout, self.data, at)

    def _entries(self, start: int) -> range:
        first, size = start + struct.calcsize(self._count), 4 + 2 * self._width
        return range(first, first + size * self._unpack(self._count, start)[0], size)

    def _directory(self, start: int, parent: int, wanted: Container[int]) -> Directory:
        found: Directory = {}
        for at in self._entries(start):
            tag, kind, count, offset = self._unpack(f"HH2{self._offset}", at)
            size = count * (_SIZES | _BIG_SIZES).get(kind, 0)
            where = offset if size > self._width else at + 4 + self._width
            if tag in found or tag not in wanted or not 0 < size <= len(self.data) - where:
                continue
            self._spent += size
            check_length(self._spent, "metadata")
            field = Field(kind, self.data[where : where + size])
            if tag in _NESTED.get(parent, ()):
                found[tag] = self._directory(self.number(field), tag, range(2**16))
            elif kind in _SIZES:
                found[tag] = field
        return found

    def fields(self, wanted: Container[int]) -> Directory:
        """These fields of the first directory, with all that is nested in them."""
        return self._directory(self._first, 0, wanted)

    def bytes_of(self, tag: int) -> bytes:
        """A value of the first directory, which is empty if there is none."""
        field = self.fields([tag]).get(tag)
        return field.data if isinstance(field, Field) else b""

    def number(self, field: Field) -> int:
        """The first of a field's whole numbers."""
        size = (_SIZES | _BIG_SIZES)[field.kind]
        return int.from_bytes(field.data[:size], "little" if self.order == "<" else "big")

    def orientation(self) -> int:
        """The EXIF code."""
        field = self.fields([ORIENTATION]).get(ORIENTATION)
        code = self.number(field) if isinstance(field, Field) else 1
        return code if 1 <= code <= 8 else 1

    def field(self, kind: int, *numbers: int) -> Field:
        """A field of shorts, longs or fractions, in this block's order."""
        layout = f"{self.order}{len(numbers)}{'H' if kind == SHORT else 'I'}"
        return Field(kind, struct.pack(layout, *numbers))

    def _append(
        self, out: bytearray, fields: Directory, entries: dict[int, bytes], after: bytes
    ) -> int:
        """Write a directory of these fields and finished entries, and tell where it starts."""
        for tag, each in fields.items():
            if not isinstance(each, Field):
                each = self.field(LONG, self._append(out, each, {}, bytes(4)))
            value = each.data.ljust(4, b"\0")
            if len(value) > 4:
                out += bytes(len(out) % 2)
                value = struct.pack(f"{self.order}I", len(out))
                out += each.data
            count = len(each.data) // _SIZES[each.kind]
            entries[tag] = struct.pack(f"{self.order}HHI", tag, each.kind, count) + value
        out += bytes(len(out) % 2)
        start, ordered = len(out), (entries[tag] for tag in sorted(entries))
        out += b"".join([struct.pack(f"{self.order}H", len(entries)), *ordered, after])
        return start

    def _finished(self, out: bytearray, start: int) -> bytes:
        struct.pack_into(f"{self.order}HI", out, 2, 42, start)
        return bytes(out)

    def only(self, fields: Directory) -> bytes:
        """A new EXIF block of these fields, which are in this block's order."""
        out = bytearray(self.data[:8])
        return self._finished(out, self._append(out, fields, {}, bytes(4)))

    def with_fields(self, fields: Directory, *, keeps_thumbnail: bool = True) -> bytes:
        """This EXIF block with a new first directory. Nothing moves, as makers' notes need."""
        if self.data is _EMPTY:
            return self.only(fields)
        places, out = self._entries(self._first), bytearray(self.data)
        entries = {self._unpack("HHII", at)[0]: self.data[at : at + 12] for at in places}
        after = self.data[places.stop : places.stop + 4] if keeps_thumbnail else b""
        return self._finished(out, self._append(out, fields, entries, after.ljust(4, b"\0")))


def orient(stored: Stored, block: bytes) -> None:
    """Take the orientation from an EXIF block. Like browsers, we take none from XMP."""
    try:
        stored.orientation = Block(block.removeprefix(b"Exif\0\0")).orientation()
    except DAMAGED:
        stored.notes.append("Its EXIF block is damaged, so any orientation in it was ignored.")
