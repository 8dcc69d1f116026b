"""Whether cutting a slow attempt short serves more requests than waiting it out.

The planner takes resources to be slow independently. Where a key is slow everywhere, or only the
slow resource has it, every cut loses the request. So both choices are scored by the share of
requests that they have served, and the better is taken.
"""

from __future__ import annotations

_CUT_PRIOR = 2.0  # requests served, out of as many
_WAIT_PRIOR = 0.85  # out of one
_FADE, _IDLE_FADE = 0.9, 0.98  # at each result of a choice, and of the other


class Cuts:
    def __init__(self) -> None:
        self.have_paid = False
        self.waiting = 0  # attempts that are being waited out
        self._served = {True: 0.0, False: 0.0}  # by whether it was cut
        self._count = {True: 0.0, False: 0.0}
        self.waiting_is_better = False

    @property
    def waiting_has_served(self) -> bool:
        return self._served[False] > 0.5

    def update(self, *, cut: bool, served: bool) -> None:
        self.have_paid |= cut and served
        for choice in (True, False):
            fade = _FADE if choice is cut else _IDLE_FADE
            self._served[choice] = self._served[choice] * fade + (choice is cut and served)
            self._count[choice] = self._count[choice] * fade + (choice is cut)
        if_cut = (self._served[True] + _CUT_PRIOR) / (self._count[True] + _CUT_PRIOR)
        if_waited = (self._served[False] + _WAIT_PRIOR) / (self._count[False] + 1)
        self.waiting_is_better = if_waited > if_cut
