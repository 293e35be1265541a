"""Unpack gzip files within a limit."""

import gzip
from pathlib import Path

from ... import _reading
from ..._reading import check_unpacked, parsing
from .._table import check_rows

_BLOCK = 1 << 24  # bytes


def unpack(file: Path) -> bytes:
    """The content of a packed table, which has the limits of one that is not packed."""
    size = lines = 0
    with parsing("gzip"), gzip.open(file) as stream:
        # The size that a file states is modulo 4 GB and of its last part, so it is counted, and
        # nothing is kept until it is known.
        while block := stream.read(_BLOCK):
            size, lines = size + len(block), lines + block.count(b"\n")
            check_unpacked(size, _reading.MAX_FILE_BYTES)
            check_rows(lines - 1, "rows or more")
            if block.count(0) > 0.8 * _BLOCK:  # no encoding of text has so many
                return block
        stream.seek(0)
        return stream.read()
