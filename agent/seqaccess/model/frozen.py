"""Frozen, slotted records that are quick to make, for those that every request needs."""

from __future__ import annotations

import dataclasses
from typing import Any, TypeVar, dataclass_transform

_T = TypeVar("_T")


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def record(cls: type[_T]) -> type[_T]:
    """`dataclass(frozen=True, slots=True)`, made in a third of the time.

    A frozen dataclass sets each field through `object.__setattr__`. This one is briefly an
    instance of a twin class with the same slots, which allows plain assignment.
    """
    frozen: Any = dataclasses.dataclass(frozen=True, slots=True)(cls)
    names = [field.name for field in dataclasses.fields(frozen)]
    scope = {
        "become": object.__dict__["__class__"].__set__,
        "twin": type(cls.__name__, (), {"__slots__": frozen.__slots__}),
        "frozen": frozen,
        "usual": frozen.__init__,
    }
    fields = ", ".join(names)
    source = [
        f"def __init__(self, {fields}):",
        f"    if type(self) is not frozen: return usual(self, {fields})",
        "    become(self, twin)",
        *(f"    self.{name} = {name}" for name in names),
        "    self.__class__ = frozen",
        "    self.__post_init__()" if hasattr(cls, "__post_init__") else "",
    ]
    exec("\n".join(source), scope)
    scope["__init__"].__defaults__ = frozen.__init__.__defaults__
    scope["__init__"].__annotations__ = frozen.__init__.__annotations__
    scope["__init__"].__qualname__ = frozen.__init__.__qualname__
    frozen.__init__ = scope["__init__"]
    return frozen  # type: ignore[no-any-return]
