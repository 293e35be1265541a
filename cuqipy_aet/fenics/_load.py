"""Import dolfin on demand, or say how to install it."""

import atexit
import os
import shutil
import tempfile
from functools import cache
from typing import Any

import numpy as np

from .._util.storage import require_writable

_INSTALL = """On Debian or Ubuntu:
    sudo apt-get install --no-install-recommends python3-dolfin python3-venv
    /usr/bin/python3 -m venv --system-site-packages .venv
Then install cuqipy-aet into that environment with its extra, as in: pip install ".[fenics]"
The PyPI package named fenics does not hold dolfin. The default sparse back end needs none of this.
See docs/fenics.md."""


@cache
def load_dolfin() -> Any:
    """Import and return dolfin, and tell CUQIpy-FEniCS which UFL it uses."""
    try:
        import dolfin
    except ImportError as error:
        raise ImportError(
            f"This needs FEniCS (dolfin 2019), which cannot be imported: {error}. {_INSTALL}"
        ) from error
    if int(np.__version__.split(".")[0]) >= 2:
        raise ImportError(
            f"dolfin's form compiler fails under NumPy {np.__version__}. Install an older one: "
            'pip install "numpy<2". The extra cuqipy-aet[fenics] holds this pin.'
        )
    from cuqipy_fenics import config

    config.UFL_LEGACY = type(dolfin.dx).__module__.startswith("ufl_legacy")
    _ensure_form_cache()
    return dolfin


def _ensure_form_cache() -> None:
    """Give dolfin a temporary folder for compiled forms if its own cannot be written."""
    try:
        from dijitso import validate_params

        require_writable(validate_params({})["cache"]["cache_dir"], "compiled forms")
    except ImportError:  # a dolfin that compiles by other means
        pass
    except OSError:
        folder = os.environ["DIJITSO_CACHE_DIR"] = tempfile.mkdtemp(prefix="dijitso-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
