"""Assignments either take effect or raise; none is silently ignored."""

from dataclasses import FrozenInstanceError
from functools import cached_property
from typing import ClassVar, TypeVar

_Guarded = TypeVar("_Guarded", bound="Guarded")
_Record = TypeVar("_Record", bound=type)


class Guarded:
    """Refuses assignments to what is computed, and to what other things were computed from."""

    _FIXED: ClassVar[tuple[str, ...]] = ()  # attributes that are set once
    _UNUSED: ClassVar[tuple[str, ...]] = ()  # inherited ones that mean nothing here
    _REMEDY: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._FIXED = tuple({name for base in cls.__mro__ for name in vars(base).get("_FIXED", ())})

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
                or (name in self._FIXED and name in vars(self))
                or (name in self._UNUSED and value is not None)
            ):
                kind = type(self).__name__
                remedy = self._REMEDY or f"Build a new {kind} instead."
                raise AttributeError(f"{kind}.{name} cannot be changed. {remedy}")
        super().__setattr__(name, value)


def record(kind: _Record) -> _Record:
    """Make a frozen dataclass name the remedy when it refuses an assignment."""

    def refuse(self: object, name: str, value: object) -> None:
        raise FrozenInstanceError(
            f"{kind.__name__}.{name} cannot be changed. Make a copy with dataclasses.replace."
        )

    kind.__setattr__ = refuse  # type: ignore[assignment, method-assign]
    return kind
