"""The tagged elements of which a MAT-file of MATLAB 5 to 7 is made."""

import struct
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.runs import Run, damaged
from gerk_cli.formats.segment import Cursor, Segment

INT8, UINT16, INT32, UINT32, MATRIX, COMPRESSED, UTF16, UTF32 = 1, 4, 5, 6, 14, 15, 17, 18
TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}

CELL, STRUCT, CHAR, SPARSE, OPAQUE = 1, 2, 4, 5, 17
CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
COMPLEX_FLAG, LOGICAL_FLAG = 0x800, 0x200

_LONGEST_DESCRIPTION = 2 << 20


class Tag(NamedTuple):
    kind: int
    start: int
    size: int
    end: int
    """Where the next element starts."""


class Elements:
    """Reads the elements from `start` to `stop` one after another. Moving on never unpacks ahead."""

    def __init__(self, segment: Segment, cursor: Cursor, order: str, start: int, stop: int) -> None:
        self.segment, self._cursor, self.order = segment, cursor, order
        self.position, self.stop = start, stop

    def inside(self, tag: Tag, cursor: Cursor | None = None) -> "Elements":
        return Elements(self.segment, cursor or self._cursor, self.order, tag.start, tag.start + tag.size)

    def fault(self, detail: str) -> InputError:
        segment = self.segment
        place = segment.offset + (self.position if segment.packing is None else 0)
        return damaged(segment.label, f"{detail}, near byte {place:,}")

    def tag(self) -> Tag:
        if self.position + 8 > self.stop:
            raise self.fault("a variable ends before all its parts")
        self._cursor.seek(self.position)
        (word,) = struct.unpack(self.order + "I", self._cursor.read(4))
        if word >> 16:
            # Up to four bytes share the tag's own eight.
            tag = Tag(word & 0xFFFF, self.position + 4, word >> 16, self.position + 8)
        else:
            (size,) = struct.unpack(self.order + "I", self._cursor.read(4))
            tag = Tag(word, self.position + 8, size, self.position + 8 + size + -size % 8)
        if tag.start + tag.size > min(self.stop, tag.end):
            raise self.fault(f"an element claims {tag.size:,} bytes, more than its variable has left")
        self.position = tag.end
        return tag

    def text(self) -> str:
        tag, ending = self.tag(), "le" if self.order == "<" else "be"
        wide = {UINT16: f"utf-16-{ending}", UTF16: f"utf-16-{ending}", UTF32: f"utf-32-{ending}"}
        return self._content(tag).decode(wide.get(tag.kind, "utf-8"), "replace")

    def description(self) -> bytes:
        """The content of the next element, which is short."""
        return self._content(self.tag())

    def _content(self, tag: Tag) -> bytes:
        if tag.size > _LONGEST_DESCRIPTION:
            raise self.fault(f"the header of a variable claims {tag.size:,} bytes")
        return self._cursor.read(tag.size)

    def integers(self, least: int, most: int) -> Array:
        content = self.description()
        if len(content) % 4 or not least <= len(content) // 4 <= most:
            raise self.fault("the header of a variable cannot be read")
        return np.frombuffer(content, self.order + "i4")

    def last_pointer(self) -> int:
        """The last number of the next element, which counts the entries of a sparse matrix."""
        tag = self.tag()
        stored = np.dtype(self.order + TYPES.get(tag.kind, "f8"))
        if stored.kind == "f" or tag.size < stored.itemsize:
            raise self.fault("the pointers of a sparse matrix cannot be read")
        self._cursor.seek(tag.start + tag.size - stored.itemsize)
        return max(0, int(np.frombuffer(self._cursor.read(stored.itemsize), stored)[0]))

    def numbers(self, logical_entries: int | None = None) -> Run:
        """The next element. MATLAB labels the bytes of a logical sparse matrix as doubles."""
        tag = self.tag()
        stored: np.dtype[Any] = np.dtype(self.order + TYPES.get(tag.kind, "u1"))
        if logical_entries is not None and tag.size < logical_entries * stored.itemsize:
            stored = np.dtype("u1")
        if tag.kind not in TYPES or tag.size % stored.itemsize:
            raise self.fault(
                f"an element of type {tag.kind} and {tag.size:,} bytes stands where numbers should"
            )
        return self.segment.run(tag.start, stored, tag.size // stored.itemsize)
