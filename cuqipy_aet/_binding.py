"""Importing compiled modules beside dolfin, which makes the system's libraries global."""

import ctypes
import os
import sys
from importlib import import_module


def is_global(symbol: str) -> bool:
    """Whether a library with this symbol would take the place of a module's own copy."""
    return hasattr(os, "RTLD_DEEPBIND") and hasattr(ctypes.CDLL(None), symbol)


def import_bound(module: str) -> None:
    """Import a module, bound to its own libraries. This upsets preloaded allocators."""
    flags = sys.getdlopenflags()
    sys.setdlopenflags(os.RTLD_NOW | os.RTLD_LOCAL | os.RTLD_DEEPBIND)
    try:
        import_module(module)
    finally:
        sys.setdlopenflags(flags)
