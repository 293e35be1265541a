"""Precautions for the dependencies whose own import can fail, depending on process and machine.

They are taken when the package is imported, so that they cover the user's imports too. On a usual
machine none of them imports anything, and none leaves a hook or a changed setting behind.
"""

import ctypes
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from .storage import require_writable


def is_global(symbol: str) -> bool:
    """Whether a globally loaded library has this symbol, which would shadow a module's own copy."""
    return hasattr(os, "RTLD_DEEPBIND") and hasattr(ctypes.CDLL(None), symbol)


def import_bound(module: str) -> None:
    """Import a compiled module so that it calls its own libraries, and not global ones.

    This upsets preloaded memory allocators, so do it only when `is_global` calls for it.
    """
    flags = sys.getdlopenflags()
    sys.setdlopenflags(os.RTLD_NOW | os.RTLD_LOCAL | os.RTLD_DEEPBIND)
    try:
        import_module(module)
    finally:
        sys.setdlopenflags(flags)


def _bind_h5py() -> None:
    """Load h5py's compiled modules, without running them, so that they keep their own HDF5.

    dolfin makes the system's HDF5 global, and a module that is loaded later would call that one.
    """
    late = is_global("H5open")
    if "h5py" in sys.modules or os.name != "posix" or not (late or _installed("dolfin")):
        return
    if late and any(name.startswith("h5py.") for name in list(sys.modules)):
        raise ImportError(
            "An earlier import of h5py failed, because dolfin or another library had loaded a "
            "different HDF5. Restart Python, and import cuqipy_aet before h5py."
        )
    for module in Path(_installed("h5py") or os.devnull).parent.glob("*.so"):
        with suppress(OSError):  # importing h5py will say what is wrong
            ctypes.CDLL(
                str(module), os.RTLD_NOW | os.RTLD_LOCAL | (os.RTLD_DEEPBIND if late else 0)
            )


def _installed(name: str) -> str | None:
    """The file of an installed package, found without importing it, or None."""
    with suppress(ImportError, ValueError):
        return getattr(find_spec(name), "origin", None)
    return None


def _import_without_a_home() -> None:
    """Import Matplotlib and ArviZ under temporary settings, if they would otherwise fail.

    Both must find a home folder, and ArviZ must write to a cache folder.
    """
    homeless = os.path.expanduser("~") == "~"
    if "arviz" in sys.modules or (not homeless and _cache_is_writable()):
        return
    with _environment(**{"HOME": os.devnull} if homeless else {}):
        matplotlib = import_module("matplotlib")
        matplotlib.get_configdir(), matplotlib.get_cachedir()  # it looks once for each
        with (
            tempfile.TemporaryDirectory() as folder,
            _environment(XDG_CACHE_HOME=folder, WIN_PD_OVERRIDE_LOCAL_APPDATA=folder),
            without_announcements(),
        ):
            import_module("arviz")


def _cache_is_writable() -> bool:
    """Whether ArviZ can write to its cache folder."""
    usual = {"darwin": "~/Library/Caches", "win32": "~/AppData/Local"}.get(sys.platform, "~/.cache")
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual), "arviz")
    with suppress(OSError):
        require_writable(folder, create=False)
        return True
    return False


@contextmanager
def without_announcements() -> Iterator[None]:
    """Hide ArviZ's warning, on import, about its next major version. CUQIpy pins this one."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        yield


@contextmanager
def _environment(**values: str) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)


_bind_h5py()
_import_without_a_home()
