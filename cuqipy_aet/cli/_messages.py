"""Errors, warnings and the closing summary, in the words of the command line."""

import argparse
import sys

from .._util.errors import Advice, Message, Option, Part, message_of

Summary = dict[str, str]  # what a command prints at its end: a line for each label

_FLAG_OF_KEYWORD = {  # the library's other keywords have flags of the same name
    "columns": "column",
    "direction": "beam_direction",
    "num_inputs": "inputs",
    "num_terms": "terms",
    "n_jobs": "jobs",
    "voltages": "electrode_voltages",
}


class PartlyFailed(ValueError):
    """Some of a command's work failed. `summary` covers all of the work."""

    def __init__(self, text: str, summary: Summary) -> None:
        super().__init__(text)
        self.summary = summary


def usage_error(message: str) -> argparse.ArgumentError:
    """An error for flags that are missing or do not go together. Its exit status is 2."""
    return argparse.ArgumentError(None, message)


def flag_name(name: str) -> str:
    """The flag that sets this attribute of the namespace."""
    return "--" + name.replace("_", "-")


def explain(error: Exception) -> str:
    """One message for any failure, with flags where Python has keywords."""
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return Message(place, error.strerror, ".").spelt(_spell)
    if isinstance(error, ValueError | OSError | argparse.ArgumentError):
        return message_of(error).spelt(_spell)
    if isinstance(error, MemoryError):
        return "Out of memory. Use a coarser mesh, or fewer --terms, --draws or --jobs."
    return f"Unexpected {type(error).__name__}: {error}. --traceback shows where it arose."


def show_warning(message: Warning | str, *details: object, **more: object) -> None:
    """Print a warning without the file and line that raised it."""
    print(f"cuqipy-aet: warning: {message_of(message).spelt(_spell)}", file=sys.stderr)


def _spell(part: Part) -> str:
    if isinstance(part, Option):
        flag = flag_name(_FLAG_OF_KEYWORD.get(part.name, part.name))
        return f"{flag} {part.value!r}" if isinstance(part.value, str) else flag
    return part.command_line if isinstance(part, Advice) else part
