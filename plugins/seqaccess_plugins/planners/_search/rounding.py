"""What `dp` and `fptas` share: a grid for the delays, and a limit on memory.

A plan holds at most k resources. With k/delta cells to a deadline, rounding each delay to a whole
number of cells changes a plan's delay by less than delta deadlines. Unlike the paper's scale, this
one doesn't depend on the smallest delay, so zero is ordinary input.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from seqaccess import InputError
from seqaccess.plugin import Shortlist
from seqaccess_plugins.planners._search.preprocess import most_that_fit

MEMORY_LIMIT_BYTES = 256_000_000
_FINEST_GRID = 2**50  # cells can still be counted exactly in floats
_SUGGESTIONS = [float(f"{digit}e{power}") for power in range(-15, 7) for digit in (1, 2, 5)]


def cells_for(shortlist: Shortlist, delta: float) -> int:
    # One more than can fit in the longer deadline: rounding down then can't let that many in.
    most = most_that_fit(shortlist.delay, (1 + delta) * shortlist.time_limit) + 1
    return math.ceil(min(min(most, len(shortlist)) / delta, _FINEST_GRID))


def rounded_down(shortlist: Shortlist, cells: int) -> list[int]:
    return [int(d / shortlist.time_limit * cells) for d in shortlist.delay]


def rounded_up(shortlist: Shortlist, cells: int) -> list[int]:
    return [math.ceil(d / shortlist.time_limit * cells) for d in shortlist.delay]


def too_fine(
    planner: str, option: str, value: float, bytes_for: Callable[[float], float], most: float
) -> InputError:
    """The refusal of `value`, with the least round one up to `most` that is sure to fit."""
    coarser = (other for other in _SUGGESTIONS if value < other <= most)
    works = next((other for other in coarser if bytes_for(other) <= MEMORY_LIMIT_BYTES), None)
    remedy = f"{option}={works:g} would work" if works else 'use planner "auto"'
    return InputError(
        f"{planner}: {option}={value:g} would need more than the limit of "
        f"{MEMORY_LIMIT_BYTES // 10**6} MB for these resources; {remedy}"
    )
