"""What counts as a number."""

from __future__ import annotations

import math
from numbers import Real


def as_float(value: object) -> float:
    """NaN for whatever is not a number, which then fails every range check."""
    if type(value) is float:
        return value
    if isinstance(value, bool) or not isinstance(value, float | int | Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan
