"""The items of an AVIF or a HEIC: its pictures, their parts, and its metadata."""

from collections import defaultdict
from dataclasses import dataclass, field

from ptorch_ptf.io.formats.boxes import box, boxes
from ptorch_ptf.io.stored import check_covered

_PICTURES = (b"av01", b"hvc1", b"avc1", b"vvc1", b"jpeg", b"j2k1", b"grid", b"iovl", b"iden")
LAYERED_HEVC = b"lhv1"
_OF_LAYERS = (b"lhvC", b"tols", b"oinf", b"lsel")  # The properties of layered pictures.
_IN_THE_DESCRIPTION = 1  # An item's offsets are in the file, unless it is built in this way.


class _Numbers:
    """Reads the numbers of a box that starts with a version and flags."""

    def __init__(self, data: bytes, *, has_version: bool = True) -> None:
        self._data, self.at = data, 0
        if has_version:
            self.version, self.flags = self(1), self(3)

    def __call__(self, size: int) -> int:
        if self.at + size > len(self._data):
            raise EOFError("its description ends early")
        self.at += size
        return int.from_bytes(self._data[self.at - size : self.at])


@dataclass
class Item:
    """One item.

    Attributes:
        kind: Its four letters.
        names: Its name and any content type.
        is_hidden: Whether it is not meant to be shown alone.
        properties: Each one's name and contents, in order.
        references: For each kind of reference, the numbers of the items that it refers to.
        extents: The parts of its data.
    """

    kind: bytes = b""
    names: bytes = b""
    is_hidden: bool = False
    properties: list[tuple[bytes, bytes]] = field(default_factory=list)
    references: dict[bytes, list[int]] = field(default_factory=dict)
    extents: list[memoryview] = field(default_factory=list)


class Items:
    """A file's items by number, and its primary one."""

    def __init__(self, data: bytes) -> None:
        meta = dict(boxes(box(data, b"meta")[4:]))
        if not meta.keys() >= {b"pitm", b"iinf", b"iprp", b"iloc"}:
            raise EOFError("it lacks a part of its description")
        self.by_number: dict[int, Item] = defaultdict(Item)
        self._read_kinds(meta[b"iinf"])
        self._read_properties(meta[b"iprp"])
        self._read_references(meta.get(b"iref", bytes(4)))
        self._read_places(meta[b"iloc"], memoryview(data), memoryview(meta.get(b"idat", b"")))
        self.primary = self.by_number[int.from_bytes(meta[b"pitm"][4:])]

    def _read_kinds(self, table: bytes) -> None:
        for _, entry in boxes(table[8 if _Numbers(table).version else 6 :]):
            number = _Numbers(entry)
            item = self.by_number[number(4 if number.version > 2 else 2)]
            item.kind, item.names = entry[number.at + 2 : number.at + 6], entry[number.at + 6 :]
            item.is_hidden = bool(number.flags & 1)

    def _read_properties(self, holder: bytes) -> None:
        every = list(boxes(box(holder, b"ipco")))
        for number in (_Numbers(table) for name, table in boxes(holder) if name == b"ipma"):
            size = 1 + number.flags % 2
            for _ in range(number(4)):
                item = self.by_number[number(4 if number.version else 2)]
                indices = [number(size) % 2 ** (8 * size - 1) for _ in range(number(1))]
                item.properties += [every[index - 1] for index in indices if index]

    def _read_references(self, table: bytes) -> None:
        size = 4 if _Numbers(table).version else 2
        for kind, entry in boxes(table[4:]):
            number = _Numbers(entry, has_version=False)
            targets = self.by_number[number(size)].references.setdefault(kind, [])
            targets += [number(size) for _ in range(number(2))]

    def _read_places(self, table: bytes, file: memoryview, description: memoryview) -> None:
        number = _Numbers(table)
        (of_offset, of_length), (of_base, of_index) = divmod(number(1), 16), divmod(number(1), 16)
        of_item, has_method = 4 if number.version > 1 else 2, number.version > 0
        for _ in range(number(of_item)):
            item, method, _ = (
                self.by_number[number(of_item)],
                number(2 if has_method else 0),
                number(2),
            )
            source = description if method % 16 == _IN_THE_DESCRIPTION else file
            base, count = number(of_base), number(2)
            for _ in range(count if of_offset + of_length else 1):
                number(of_index if has_method else 0)
                start, length = base + number(of_offset), number(of_length)
                if item.kind in (*_PICTURES, LAYERED_HEVC):
                    check_covered(start + length, len(source))
                item.extents.append(source[start : start + length if length else None])

    def parts_of(self, item: Item) -> list[Item]:
        """The pictures of which a grid or an overlay is made."""
        return [self.by_number[number] for number in item.references.get(b"dimg", [])]

    def first_coded(self) -> Item:
        """The primary picture, or the first of its parts that is not made of others."""
        item = self.primary
        for _ in range(len(self.by_number)):
            if not item.references.get(b"dimg"):
                return item
            item = self.by_number[item.references[b"dimg"][0]]
        raise ValueError("a picture is a part of itself")

    def has_layers(self) -> bool:
        """Whether any item is layered HEVC, or selects a layer of its bitstream."""
        return any(
            item.kind == LAYERED_HEVC or any(name in _OF_LAYERS for name, _ in item.properties)
            for item in self.by_number.values()
        )

    def count_pictures(self) -> int:
        """Those that stand alone, and are no part, thumbnail, alpha or depth of another."""
        items = list(self.by_number.values())
        parts = {id(part) for item in items for part in self.parts_of(item)}
        return 1 + sum(
            item.kind in _PICTURES
            and item is not self.primary
            and not (item.is_hidden or id(item) in parts)
            and not item.references.keys() & {b"thmb", b"auxl"}
            for item in items
        )


def count_frames(data: bytes) -> int:
    """The samples in the longest track, of which a still file has none."""
    counts = [0]
    for name, track in boxes(box(data, b"moov")):
        for inner in (b"mdia", b"minf", b"stbl", b"stsz") if name == b"trak" else (b"",):
            track = box(track, inner)
        counts.append(int.from_bytes(track[8:12]))
    return max(counts)
