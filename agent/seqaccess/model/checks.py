"""Checks of the numbers that callers pass. Each returns the number as a float."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

from seqaccess.model.errors import InputError
from seqaccess.model.floats import as_float

_T = TypeVar("_T")


def finite(name: str, value: object) -> float:
    if math.isfinite(number := as_float(value)):
        return number
    raise InputError(f"{name} must be a finite number, not {value!r}")


def positive(name: str, value: object) -> float:
    if 0 < (number := as_float(value)) < math.inf:
        return number
    raise InputError(f"{name} must be a finite number above 0, not {value!r}")


def non_negative(name: str, value: object) -> float:
    if 0 <= (number := as_float(value)) < math.inf:
        return number
    raise InputError(f"{name} must be a finite number, 0 or more, not {value!r}")


def probability(name: str, value: object) -> float:
    if 0 <= (number := as_float(value)) <= 1:
        return number
    raise InputError(f"{name} must be a probability from 0 to 1, not {value!r}")


def count(name: str, value: object) -> int:
    if (number := as_float(value)) >= 1 and number.is_integer():
        return int(number)
    raise InputError(f"{name} must be a whole number, 1 or more, not {value!r}")


def many(name: str, values: Iterable[_T]) -> Iterable[_T]:
    if isinstance(values, Iterable) and not isinstance(values, str | bytes):
        return values
    raise InputError(f"{name} must be a list, not {type(values).__name__}")


def convert(record: object, where: str, **by_field: Callable[[str, object], float]) -> None:
    """Check these fields of a frozen record, unless None, and keep them as plain numbers."""
    for name, check in by_field.items():
        if (value := getattr(record, name)) is not None:
            object.__setattr__(record, name, check(where + name, value))
