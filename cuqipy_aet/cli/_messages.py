"""The library's errors and warnings, in the words of the command line."""

import argparse
import sys

from .._util.errors import Advice, Message, Option, Part, message_of

_FLAGS = {  # the rest are alike
    "columns": "column",
    "direction": "beam-direction",
    "num_inputs": "inputs",
    "num_terms": "terms",
    "n_jobs": "jobs",
    "voltages": "electrode-voltages",
}


class PartlyFailed(ValueError):
    """Some of a command's work failed. `report` is the summary of all of it."""

    def __init__(self, text: str, report: dict[str, str]) -> None:
        super().__init__(text)
        self.report = report


def _spell(part: Part) -> str:
    if isinstance(part, Option):
        flag = "--" + _FLAGS.get(part.name, part.name).replace("_", "-")
        return f"{flag} {part.value!r}" if isinstance(part.value, str) else flag
    return part.command_line if isinstance(part, Advice) else part


def explain(error: Exception) -> str:
    """One message for any failure, with flags where Python has keywords."""
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " * bool(error.filename)
        return Message(place, error.strerror, ".").spelt(_spell)
    if isinstance(error, ValueError | OSError | argparse.ArgumentError):
        return message_of(error).spelt(_spell)
    if isinstance(error, MemoryError):
        return "Out of memory. Use a coarser mesh, or fewer --terms, --draws or --jobs."
    return f"Unexpected {type(error).__name__}: {error}. --traceback shows where it arose."


def show_warning(message: Warning | str, *details: object, **more: object) -> None:
    """Print a warning without the file and line that raised it."""
    print(f"cuqipy-aet: warning: {message_of(message).spelt(_spell)}", file=sys.stderr)


def usage_error(message: str) -> argparse.ArgumentError:
    """An error for flags that are missing or do not go together."""
    return argparse.ArgumentError(None, message)
