"""Protect the dependencies whose own import can fail, depending on the process and the machine.

Importing them here would take seconds. Instead, importing this module installs a finder that takes
the precautions when they are first imported, by us or by anyone else. The modules stay as they are.
"""

import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from ._binding import deep_binding, is_global

_Execute = Callable[[ModuleType], None]  # runs a module's code
_Precaution = Callable[[_Execute, ModuleType], None]


def _h5py(execute: _Execute, module: ModuleType) -> None:
    """Bind h5py to its own HDF5, even when another one has been made global."""
    with deep_binding() if is_global("H5open") else nullcontext():
        execute(module)


def _dolfin(execute: _Execute, module: ModuleType) -> None:
    """dolfin makes its HDF5 global. Ahead of it, h5py needs no deep binding."""
    import_module("h5py")
    execute(module)


def _matplotlib(execute: _Execute, module: ModuleType) -> None:
    """Matplotlib must find a home folder. It looks once for each of its two folders."""
    homeless = _is_homeless()
    with _some_home():
        execute(module)
        if homeless:
            module.get_configdir()
            module.get_cachedir()


def _arviz(execute: _Execute, module: ModuleType) -> None:
    """ArviZ must find a home folder, and write to a cache folder."""
    with warnings.catch_warnings(), _some_home():
        # ArviZ announces its next major version on import. CUQIpy pins the current one.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            execute(module)
        except OSError:  # it could not note the day of that announcement
            with (
                tempfile.TemporaryDirectory() as folder,
                _environment(XDG_CACHE_HOME=folder, WIN_PD_OVERRIDE_LOCAL_APPDATA=folder),
            ):
                execute(module)


_PRECAUTIONS = {"h5py": _h5py, "dolfin": _dolfin, "matplotlib": _matplotlib, "arviz": _arviz}


class _Finder:
    """Leaves the search to the other finders, and lends those four modules a careful loader."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _PRECAUTIONS:
            return None
        for finder in sys.meta_path:
            # An earlier copy of this module may have left its finder too.
            if type(finder).__module__ == __name__ or not hasattr(finder, "find_spec"):
                continue
            if (spec := finder.find_spec(name, path, target)) is not None:
                if hasattr(spec.loader, "exec_module"):
                    spec.loader = _Loader(spec, _PRECAUTIONS[name])  # type: ignore[assignment]
                return spec
        return None


class _Loader:
    """Stands in for a module's loader until the module's code runs."""

    def __init__(self, spec: ModuleSpec, precaution: _Precaution) -> None:
        self._spec, self._precaution = spec, precaution
        self._loader: Any = spec.loader

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_loader"), name)

    def exec_module(self, module: ModuleType) -> None:
        module.__loader__ = self._spec.loader = self._loader
        self._precaution(self._loader.exec_module, module)


def _is_homeless() -> bool:
    return os.path.expanduser("~") == "~"


def _some_home() -> AbstractContextManager[None]:
    return _environment(HOME=os.devnull) if _is_homeless() else nullcontext()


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


def _refuse_a_broken_h5py() -> None:
    remains = any(name.startswith("h5py.") for name in list(sys.modules))
    if remains and "h5py" not in sys.modules and is_global("H5open"):
        raise ImportError(
            "An earlier import of h5py failed, because dolfin or another library had loaded a "
            "different HDF5. Restart Python, and import cuqipy_aet before h5py."
        )


_refuse_a_broken_h5py()
sys.meta_path.insert(0, _Finder())
