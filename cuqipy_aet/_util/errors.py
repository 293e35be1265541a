"""Messages that name options, so that Python and the command line can each spell them."""

from collections.abc import Callable
from typing import NamedTuple


class Option(NamedTuple):
    """A keyword argument that a message names, with the value to give it, if any."""

    name: str
    value: str | bool | None = None

    def __str__(self) -> str:
        return self.name if self.value is None else f"{self.name}={self.value!r}"


class Advice(NamedTuple):
    """Words that hold for Python, and those that take their place on the command line."""

    python: str
    command_line: str

    def __str__(self) -> str:
        return self.python


Part = str | Option | Advice


class Message(str):
    """The text of an error or a warning as worded for Python, which remembers its parts.

    The command line uses the parts to put its flags in place of keyword arguments.
    """

    parts: tuple[Part, ...]

    def __new__(cls, *parts: Part) -> "Message":
        self = super().__new__(cls, "".join(map(str, parts)))
        self.parts = tuple(
            inner
            for part in parts
            for inner in (part.parts if isinstance(part, Message) else [part])
        )
        return self

    def __getnewargs__(self) -> tuple[Part, ...]:  # type: ignore[override]
        return self.parts

    def spelt(self, spell: Callable[[Part], str]) -> str:
        """The text, with each part as `spell` gives it."""
        return "".join(map(spell, self.parts))


def message_of(error: BaseException | str) -> Message:
    """What an error or a warning says, with its parts if it has any."""
    text = error.args[0] if isinstance(error, BaseException) and len(error.args) == 1 else error
    return text if isinstance(text, Message) else Message(str(error))


class IgnoredOption(UserWarning):
    """An option was given where it has no effect. The message's first part is that option."""


class MeshMismatch(ValueError):
    """Points or rows do not fit the mesh, which may well be the wrong one."""


class CheckpointMismatch(ValueError):
    """A checkpoint belongs to another posterior, or to other settings."""


class Unsupported(ValueError):
    """The input may well be whole and valid, but this package does not handle it."""


class TooLarge(Unsupported):
    """A size limit is exceeded."""
