"""Converters from the words of the command line to values, for the table in `_flags`."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Collection
from pathlib import Path

CENTER, LINEAR = "center", "linear"


def number(text: str) -> float:
    """A finite number, written as a decimal, a fraction or a percentage."""
    top, slash, bottom = text.removesuffix("%").partition("/")
    try:
        value = float(top) / (float(bottom) if slash else 1) / (100 if text.endswith("%") else 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"expected a number such as 0.125 or 1/8, not {text!r}")
    return value


def positive(text: str) -> float:
    if number(text) <= 0:
        raise ArgumentTypeError(f"must be positive, not {text}")
    return number(text)


def length(text: str) -> float:
    if number(text) < 0:
        raise ArgumentTypeError(f"must be a length of 0 or more, not {text}")
    return number(text)


def share(text: str) -> float:
    if not 0 <= number(text) <= 1:
        raise ArgumentTypeError(f"must be a share from 0 to 1, such as 1/8 or 1%, not {text}")
    return number(text)


def whole(least: int) -> Callable[[str], int]:
    """A converter to whole numbers from `least` up."""

    def convert(text: str) -> int:
        if not text.removeprefix("-").isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"must be a whole number of at least {least}, not {text}")
        return int(text)

    return convert


def path(text: str) -> Path:
    if not text:  # an unset shell variable must not mean the current folder
        raise ArgumentTypeError("the name is empty")
    return Path(text).expanduser()


def name_and_label(text: str) -> tuple[str, str]:
    name, _, label = (part.strip() for part in text.partition("="))
    if not (name and label):
        raise ArgumentTypeError(f"expected NAME=LABEL, such as h11=power or x=east, not {text!r}")
    return name.lower(), label


def number_or_center(text: str) -> float | str:
    if text.lower() in (CENTER, "centre"):
        return CENTER
    try:
        return number(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(f"expected numbers or the word center, not {text!r}") from None


def axes(text: str) -> str:
    """An order of the coordinates, each perhaps after a minus sign, or the word image."""
    order = re.sub(r"[\s,+]", "", text.lower())
    letters = "".join(sorted(order.replace("-", "")))
    if order != "image" and not (letters in ("xy", "xyz") and re.fullmatch("(-?[xyz])+", order)):
        raise ArgumentTypeError(
            f"expected an order of x, y (and z) such as yx, -yx or zyx, or image, not {text!r}"
        )
    return order


def count_or_path(text: str) -> int | Path:
    """A count of electrodes if the text looks like a number, and otherwise a file's name."""
    return whole(2)(text) if re.fullmatch(r"[-+]?[\d.]+", text) else path(text)


def linear_or_path(text: str) -> Path | str:
    return LINEAR if text == LINEAR and not Path(text).is_file() else path(text)


def word_or_path(words: Collection[str]) -> Callable[[str], str | Path]:
    """A converter to one of some words, or else to the name of a file that exists."""

    def convert(text: str) -> str | Path:
        if text.lower() in words:
            return text.lower()
        if not path(text).exists():
            raise ArgumentTypeError(f"{text!r} is neither a file nor {' nor '.join(words)}")
        return path(text)

    return convert
