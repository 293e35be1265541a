"""Which flags were given, by the names of their values in the namespace."""

from argparse import Namespace
from pathlib import Path


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def flags(args: Namespace, *names: str) -> list[str]:
    return [_flag(name) for name in names if getattr(args, name, None) is not None]


def files(args: Namespace, *names: str) -> list[Path]:
    """The files that these arguments name."""
    return [value for name in names if isinstance(value := getattr(args, name, None), Path)]


def repeated(args: Namespace, *names: str) -> list[object]:
    """Those of these flags that were given, with their values."""
    words: list[object] = []
    for name in names:
        if (value := getattr(args, name)) is not None:
            words += [_flag(name), *(value if isinstance(value, list) else [value])]
    return words
