"""What estimates are kept under: a context, and within it a situation."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TypeVar

from seqaccess.model.forecast import Cue

_T = TypeVar("_T")


def context_of(cue: Cue) -> Hashable:
    """The hint's context, or else its figures, coarsely, so that they are not averaged away."""
    if cue.context is not None or (cue.p is None and cue.delay is None):
        return cue.context
    odds = None if cue.p is None else round(math.log((cue.p + 0.01) / (1.01 - cue.p)))
    scale = None if cue.delay is None else round(math.log2(cue.delay + 1e-6))
    return ("hinted", odds, scale)


def situation_of(cue: Cue) -> Hashable:
    """What else is known of the request, if anything: the key's past, or for a key that has none,
    what the other resources' summaries say."""
    if cue.recency or cue.place:
        return cue.recency, cue.place
    alike, unlike = cue.company or (1, 0)
    return None if cue.recency is None and not unlike else ("new", alike > 1, unlike > 0)


class Contexts(OrderedDict[Hashable, _T]):
    """A bounded table, from which the context that was used least lately goes first."""

    def use(self, context: Hashable, make: Callable[[], _T], most: int) -> tuple[_T, list[_T]]:
        """Its entry, and any that were dropped to make room."""
        if context in self:
            self.move_to_end(context)
            return self[context], []
        dropped = [self.popitem(last=False)[1] for _ in range(len(self) + 1 - most)]
        return self.setdefault(context, make()), dropped
