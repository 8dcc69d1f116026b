"""Whether a group is down as a whole: an outage chain that all its members feed.

One member's failure cannot tell the group's outage from its own. So the chain counts only with the
weight w that the members fail together at all, which is tested whenever another member is asked in
the same request:

    together   it fails with the chance  down' + (1 - down') q,   down' as after the first failure
    apart      it fails with the chance  down  + (1 - down)  q,   as it would have anyway
"""

from __future__ import annotations

from seqaccess.estimation.averaging import reweighted
from seqaccess.estimation.outages import OF_A_GROUP, Outages

_PRIOR = (0.7, 0.3)  # together and apart: the user has said that they share a cause of failure


class Group:
    def __init__(self, tick: int) -> None:
        self.outages = Outages(OF_A_GROUP, tick)
        self._weights = list(_PRIOR)
        self._down_before = 0.0  # the last failure

    def predict(self, tick: int) -> float:
        outages = self.outages
        return self._weights[0] * outages.predict(tick) if tick > outages.answered_at else 0.0

    def onset(self) -> float:
        return self._weights[0] * self.outages.onset()

    @property
    def is_shown_down(self) -> bool:
        """Whether several members' failures have left little doubt."""
        return self.outages.run.length > 1 and self.predict(self.outages.tick) > 0.75

    def _is_test(self, tick: int) -> bool:
        return self.outages.run.length == 1 and tick == self.outages.tick

    def answered(self, first: int, last: int, times: int) -> None:
        """Take answers, from the tick `first` to `last`."""
        if self._is_test(first):
            fits = 1 - self.outages.predict(first), 1 - self._down_before
            self._weights = reweighted(self._weights, fits, _PRIOR, 0.01)
        self.outages.answered(last, times)

    def failed(self, tick: int, otherwise: float, surprise: float, *, erred: bool) -> None:
        """Take a member's failure, which had the chance `otherwise` if the group is up."""
        if tick <= self.outages.answered_at:
            return
        down = self.outages.predict(tick)
        if self._is_test(tick):
            fits = [one + (1 - one) * otherwise for one in (down, self._down_before)]
            self._weights = reweighted(self._weights, fits, _PRIOR, 0.01)
        self._down_before = down
        self.outages.failed(tick, otherwise, surprise, erred=erred)
        if self.outages.is_beyond_chance and self.is_shown_down:
            self.outages.declare()
