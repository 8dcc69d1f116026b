"""Order, skips, timeouts and overlap, from the distributions of delay.

For a given order the rest is exact, up to the time grid (`best_waits`). The order is a heuristic:
by what a hit costs, which is optimal when time is ample, and again with time priced in when it is
not. Then the most promising other resource is tried in front, as for what it may teach. The best of
the three is kept.
"""

from __future__ import annotations

import numpy as np

from seqaccess.plugin import LivePlanner, Outlook, Planner, Timetable, best_waits, hookimpl
from seqaccess_plugins.planners.auto import Auto

_AMPLE = 0.02
_CLOSE = 1.1


class Adaptive(Auto, LivePlanner):
    """For a live agent: order, skips, timeouts and overlap from the delay distributions."""

    ranks_by_cost = True

    def schedule(self, outlook: Outlook) -> Timetable:
        first = _Deals(outlook, outlook.hit, outlook.refusal)
        later = _Deals(outlook, outlook.later_hit, outlook.later_refusal)
        deals = later.at(0.0)
        table = best_waits(outlook, _order(outlook, first.best(0.0), deals))
        # What the last third of the horizon is worth shows how scarce time is.
        loss = float(table.loss[-1])
        scarcity = 3 * min(float(table.loss[2 * len(table.loss) // 3]) - loss, loss)
        if scarcity >= _AMPLE * loss:
            deals = later.at(scarcity)
            table = _better(outlook, table, _order(outlook, first.best(scarcity), deals))
        promise = outlook.promise(table.loss)
        promise[table.order[0]] = np.inf
        rival = int(promise.argmin())
        if promise[rival] < _CLOSE * table.score[-1]:
            table = _better(outlook, table, _order(outlook, rival, deals))
        return table


def _better(outlook: Outlook, table: Timetable, order: tuple[int, ...]) -> Timetable:
    if order == table.order:
        return table
    other = best_waits(outlook, order)
    return other if other.score[-1] < table.score[-1] else table


class _Deals:
    """What a hit costs from each candidate, in money and priced time, at its best wait."""

    def __init__(self, outlook: Outlook, hit: np.ndarray, refusal: np.ndarray) -> None:
        hits = hit * (np.arange(hit.shape[1]) <= outlook.longest[:, None]) + 1e-12
        self._time = outlook.time_taken(hit, refusal) / hits
        self._money = (outlook.cost[:, None] + 1e-9) / hits + outlook.time_price[
            :, None
        ] * self._time

    def at(self, scarcity: float) -> list[float]:
        deals: list[float] = (self._money + scarcity * self._time).min(axis=1).tolist()
        return deals

    def best(self, scarcity: float) -> int:
        return int(np.argmin(self.at(scarcity)))


def _order(outlook: Outlook, first: int, later: list[float]) -> tuple[int, ...]:
    order = [first]
    rest = sorted(set(range(len(outlook))) - set(order), key=lambda row: (later[row], row))
    if not any(outlook.group_down):
        return (*order, *rest)
    while rest:
        order.append(min(rest, key=lambda row: later[row] / outlook.doubt(row, order)))
        rest.remove(order[-1])
    return tuple(order)


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"adaptive": Adaptive}
