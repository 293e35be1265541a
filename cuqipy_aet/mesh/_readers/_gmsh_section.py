"""Step through a section of a gmsh file, whether it is text or binary."""

import re
import struct

import numpy as np


def find_section(content: bytes, name: bytes) -> re.Match[bytes] | None:
    """A section with its two marks; group 1 is what lies between them."""
    return re.search(rb"(?s)\$%b[ \t\r]*\n(.*?)\$End%b\s*" % (name, name), content)


class Section:
    """The numbers of a section, taken in order. Layouts are codes of `struct`, one per number."""

    def __init__(self, content: bytes, binary: bool) -> None:
        self._content, self._binary, self._at = content, binary, 0
        self._words = [] if binary else content.split()

    def integers(self, layout: str, count: int = 1) -> list[int]:
        """The next `count` rows of whole numbers, flat."""
        rows = self.rows(layout, count)
        if self._binary:
            return [value for row in struct.iter_unpack(f"={layout}", rows) for value in row]
        return list(map(int, rows.split()))

    def rows(self, layout: str, count: int = 1, *, drop: int = 0) -> bytes:
        """The next `count` rows as the file spells them, less `drop` doubles that end each."""
        kept = struct.calcsize(f"={layout}") if self._binary else len(layout)
        width = kept + drop * (8 if self._binary else 1)
        start, self._at = self._at, self._at + count * width
        if not start <= self._at <= len(self._content if self._binary else self._words):
            raise ValueError("a section is shorter than it declares")
        if self._binary:
            block = np.frombuffer(self._content, np.uint8, count * width, start)
            return block.reshape(count, width)[:, :kept].tobytes()
        firsts = range(start, self._at, width)
        return b"".join(b" ".join(self._words[first : first + kept]) + b"\n" for first in firsts)

    def spell(self, layout: str, *values: int) -> bytes:
        """A row of whole numbers as the file would spell it."""
        if self._binary:
            return struct.pack(f"={layout}", *values)
        return " ".join(map(str, values)).encode() + b"\n"
