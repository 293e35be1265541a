"""Import the dependencies whose own import can fail, depending on the process and the machine.

Importing this module does it, so the package imports it before any other.
"""

import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from ._binding import import_bound, is_global


def _import_h5py() -> None:
    """Bind h5py to its own HDF5, even when dolfin has made another one global."""
    if not is_global("H5open"):
        import_module("h5py")  # deep binding upsets preloaded allocators, so only if need be
        return
    if "h5py" not in sys.modules and any(name.startswith("h5py.") for name in list(sys.modules)):
        raise ImportError(
            "An earlier import of h5py failed, because dolfin or another library had loaded a "
            "different HDF5. Restart Python, and import cuqipy_aet before h5py."
        )
    import_bound("h5py")


def _import_arviz() -> None:
    """ArviZ, and with it Matplotlib, must find a home folder, and write to a cache folder."""
    home = {"HOME": os.devnull} if os.path.expanduser("~") == "~" else {}
    with warnings.catch_warnings(), _environment(**home):
        # ArviZ announces its next major version on import. CUQIpy pins the current one.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            import_module("arviz")
        except OSError:  # it could not note the day of that announcement
            with (
                tempfile.TemporaryDirectory() as folder,
                _environment(XDG_CACHE_HOME=folder, WIN_PD_OVERRIDE_LOCAL_APPDATA=folder),
            ):
                import_module("arviz")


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


_import_h5py()
_import_arviz()
