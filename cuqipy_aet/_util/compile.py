"""Compiling loops with Numba. This is the only place that reaches for Numba's internals."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba

from .._version import __version__
from .arrays import digest
from .storage import atomic_write

_FAST_MATH = ("arcp", "contract", "reassoc")
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(
    function: Callable[..., Any] | None = None, *, allocates: bool = False
) -> Callable[..., Any]:
    """Compile a function with Numba on first use. Unless it is a closure, keep the code on disk.

    A function that creates arrays needs ``@compiled(allocates=True)``. The others go without
    Numba's reference counting, which takes much of the time to compile.
    """
    if function is None:
        return partial(compiled, allocates=allocates)
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _interpreted(function)
    options: dict[str, Any] = _OPTIONS | {"_nrt": allocates}
    dispatcher = numba.njit(fastmath=set(_FAST_MATH), **options)(function)
    if function.__closure__ is None:
        # Without a writable folder, or if Numba's internals change, each process compiles anew.
        with suppress(Exception):
            dispatcher._cache = _MachineCode(function)
    return dispatcher


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Run a loop as Python. Name the remedy if it fails for want of registers or unsigned types."""

    def attempt(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (IndexError, NotImplementedError, TypeError) as error:
            raise RuntimeError(
                "This loop runs only when Numba compiles it, but NUMBA_DISABLE_JIT is set. Unset "
                "it; to debug a function of your own, call its attribute py_func."
            ) from error

    return attempt


class _MachineCode:
    """A function's cache, in Numba's folder: one file with a checksum for each signature.

    Numba's own cache raises if it cannot be read or written, and runs damaged machine code.
    Here each of these is a miss, and the next write replaces the file.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        from numba.core.caching import CompileResultCacheImpl

        self._format = CompileResultCacheImpl(function)
        self.cache_path = self._format.locator.get_cache_path()
        source = self._format.locator.get_source_stamp()
        self._origin = digest(source, __version__, numba.__version__, _OPTIONS, _FAST_MATH)

    def load_overload(self, signature: object, context: Any) -> object | None:
        with suppress(Exception):
            context.refresh()
            path = self._path(signature, context.codegen())
            checksum, _, content = path.read_bytes().partition(b"\n")
            if checksum == self._checksum(path, content):
                return self._format.rebuild(context, pickle.loads(content))
        return None

    def save_overload(self, signature: object, result: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            if self._format.check_cachable(result):
                path = self._path(signature, result.codegen)
                content = dumps(self._format.reduce(result))
                with atomic_write(path) as temporary:
                    temporary.write_bytes(self._checksum(path, content) + b"\n" + content)

    def _path(self, signature: object, codegen: Any) -> Path:
        key = digest(signature, codegen.magic_tuple())  # the latter names the processor
        return Path(self.cache_path, f"{self._format.filename_base}.{key[:16]}.nbc")

    def _checksum(self, path: Path, content: bytes) -> bytes:
        return hashlib.sha256(f"{self._origin}{path.name}".encode() + content).hexdigest().encode()
