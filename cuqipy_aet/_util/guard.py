"""Assignments either take effect or raise; none is silently ignored."""

from collections.abc import Callable
from dataclasses import FrozenInstanceError
from functools import cached_property
from typing import ClassVar, TypeVar

_Guarded = TypeVar("_Guarded", bound="Guarded")
_Record = TypeVar("_Record", bound=type)


class Guarded:
    """A base that refuses the assignments that would have no effect.

    These are to computed attributes, to those in `_FIXED` from which others were computed, and to
    those in `_UNUSED`.
    """

    _FIXED: ClassVar[tuple[str, ...]] = ()  # attributes that are set once
    _UNUSED: ClassVar[tuple[str, ...]] = ()  # inherited ones that mean nothing here
    _REMEDY: ClassVar[str] = ""  # the error's advice, if not to build a new object

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for key in ("_FIXED", "_UNUSED"):  # a subclass adds to its bases' names
            setattr(cls, key, tuple({n for base in cls.__mro__ for n in vars(base).get(key, ())}))

    def _copy_with(self: _Guarded, **attributes: object) -> _Guarded:
        """A shallow copy that has these attributes from the start."""
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__ | attributes)
        return other

    def __setattr__(self, name: str, value: object) -> None:
        if name[0] != "_":
            member = getattr(type(self), name, None)
            if (
                isinstance(member, cached_property)
                or (isinstance(member, property) and member.fset is None)
                or (name in self._FIXED and (name in vars(self) or f"_{name}" in vars(self)))
                or (name in self._UNUSED and value is not None)
            ):
                kind = type(self).__name__
                remedy = self._REMEDY or f"Build a new {kind} instead."
                raise AttributeError(f"{kind}.{name} cannot be changed. {remedy}")
        super().__setattr__(name, value)


def record(kind: _Record) -> _Record:
    """Make a frozen dataclass or a named tuple name the remedy when it refuses an assignment."""
    assign: Callable[..., None] = kind.__setattr__
    copier = "its method _replace" if issubclass(kind, tuple) else "dataclasses.replace"

    def refuse(self: object, name: str, value: object) -> None:
        try:
            assign(self, name, value)  # a subclass may have attributes of its own
        except AttributeError:
            raise FrozenInstanceError(
                f"{kind.__name__}.{name} cannot be changed. Make a copy with {copier}."
            ) from None

    kind.__setattr__ = refuse  # type: ignore[assignment, method-assign]
    return kind
