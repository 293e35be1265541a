"""Unpack gzip files within a limit."""

import gzip
from pathlib import Path

from ... import _reading
from ..._errors import TooLarge
from ..._reading import check_unpacked, parsing
from .._table import check_rows

_BLOCK = 1 << 24  # bytes


def unpack(file: Path) -> bytes:
    """The content of a packed table, which has the limits of one that is not packed."""
    size = lines = 0
    with parsing("gzip"), gzip.open(file) as stream:
        # The size that a file states is modulo 4 GB, of its last part only, and arbitrary if it is
        # truncated. So the size is counted, and nothing is kept until it is known.
        while block := stream.read(_BLOCK):
            size, lines = size + len(block), lines + max(map(block.count, b"\n\r"))
            check_unpacked(size, _reading.MAX_FILE_BYTES)
            check_rows(lines - 1, "rows or more")
            if len(block) == _BLOCK and b"\n" not in block and b"\r" not in block:
                raise TooLarge(
                    f"The file unpacks to a line past the limit of {_BLOCK:,} bytes, so it is no "
                    "table. Unpack it, and give what it holds."
                )
        stream.seek(0)
        return stream.read()
