"""Importing compiled modules beside dolfin, which makes the system's libraries global."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module


def is_global(symbol: str) -> bool:
    """Whether a library with this symbol would take the place of a module's own copy."""
    return hasattr(os, "RTLD_DEEPBIND") and hasattr(ctypes.CDLL(None), symbol)


@contextmanager
def deep_binding() -> Iterator[None]:
    """Bind the modules imported within to their own libraries. This upsets preloaded allocators."""
    flags = sys.getdlopenflags()
    sys.setdlopenflags(os.RTLD_NOW | os.RTLD_LOCAL | os.RTLD_DEEPBIND)
    try:
        yield
    finally:
        sys.setdlopenflags(flags)


def import_bound(module: str) -> None:
    with deep_binding():
        import_module(module)
