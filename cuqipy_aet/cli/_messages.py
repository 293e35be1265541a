"""The library's errors and warnings, in the words of the command line."""

import argparse
import re
import sys
from typing import Any

_PHRASES = {
    r"overwrite=True": "--overwrite",
    r"""\b(at|decimal|method|prior)=(['"])([\w.,]+)\2""": r"--\1 \2\3\2",
    r"aet\.boundary\.harmonics\(arc, count=2\)": "those of --view with --inputs 2",
    r"Add a second \(count=2\)": "Give data of a second",
    r"on the whole boundary with boundary\.from_values": "with --voltages alone",
    r"choose Γ1 by angle or length": "use --view, --arc-degrees or --arc-length",
    r"Give None to estimate it": "Leave it out to estimate it",
    r"Give two different levels, or None": "Give two different --levels, or none",
    r"neither levels nor": "neither --levels nor",
    r"the order and the units of the data, and boundary_conductivity": "the data's order and units",
    r"Raise draws": "Raise --draws",
    r"^(at|decimal) has no effect": r"--\1 has no effect",
    r"^count is": "--inputs is",
}
_FLAGS = {
    "angle_unit": "--angle-unit",
    "length_scale": "--length-scale",
    "noise_std": "--noise-std",
    "num_inputs": "--inputs",
    "num_terms": "--terms",
    "n_jobs": "--jobs",
}
# Only a word that stands alone is a keyword; it may also be part of a path or of a quoted name.
_KEYWORD = re.compile(rf"(?<![^\s(])({'|'.join(_FLAGS)})(?:(=)|(?=[.,;)]*(?:\s|$)))")


def reword(text: str) -> str:
    """Name flags where a message names Python's keywords."""
    for pattern, replacement in _PHRASES.items():
        text = re.sub(pattern, replacement, text)
    return _KEYWORD.sub(lambda match: _FLAGS[match[1]] + " " * bool(match[2]), text)


def explain(error: Exception) -> str:
    """One message for any failure."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: " * bool(error.filename) + reword(error.strerror) + "."
    if isinstance(error, ValueError | OSError | argparse.ArgumentError):
        return reword(str(error))
    if isinstance(error, MemoryError):
        return "Out of memory. Use a coarser mesh, or fewer --terms, --draws or --jobs."
    return f"Unexpected {type(error).__name__}: {error}. --traceback shows where it arose."


def show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    """Print a warning without the file and line that raised it."""
    print(f"cuqipy-aet: warning: {reword(str(message))}", file=sys.stderr)


def usage_error(message: str) -> argparse.ArgumentError:
    """An error for flags that are missing or do not go together."""
    return argparse.ArgumentError(None, message)
