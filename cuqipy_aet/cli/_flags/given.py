"""Which flags were given, by the names of their values in the namespace."""

from argparse import Namespace
from pathlib import Path


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def flags(args: Namespace, *names: str) -> list[str]:
    return [_flag(name) for name in names if getattr(args, name, None) is not None]


def tables(args: Namespace, *names: str) -> int:
    """How many of these arguments name a file."""
    return sum(isinstance(getattr(args, name, None), Path) for name in names)


def repeated(args: Namespace, *names: str) -> list[object]:
    """Those of these flags that were given, with their values."""
    words: list[object] = []
    for name in names:
        if (value := getattr(args, name)) is not None:
            words += [_flag(name), *(value if isinstance(value, list) else [value])]
    return words
