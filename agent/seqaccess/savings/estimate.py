"""The other order, played on the logged requests.

Where a resource was asked, its result stands. Where it was not, its chance comes from `chances`.
For the agent's requests the other order is the listed one. For a fixed list's it is the one that an
agent comes to: by falling chance over cost, without what no longer pays after the misses so far.
Each draw of the chances gives one total, with the luck of the unasked added as normal noise, and
the middle 95% of the totals is the interval.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from seqaccess.savings.chances import Draws, Floats, Table, draw_chances
from seqaccess.savings.ledger import FAILED, HIT, MAX_RESOURCES, UNASKED, Account, Ledger, Visits

FEWEST_REQUESTS = 100
_WIDEST = 0.6  # an interval for the saving that is wider than this says nothing
_MOST_UNMODELLED = 0.1  # the share of requests that overlap or load may have decided
_DRAWS = 400
# Of the logarithm of how long another order would wait for a silent resource.
_PATIENCE_DEVIATION = 0.5
# A real agent keeps probing and sometimes errs, but also uses what this replay does not. This is
# the mean and the deviation of the logarithm of its cost over the replay's, as simulations show.
_IMPERFECTION = 0.02, 0.04


@dataclass(frozen=True, slots=True)
class Range:
    estimate: float
    low: float  # with `high`, a 95% interval
    high: float

    @classmethod
    def of(cls, draws: Floats) -> Range:
        return cls(*np.quantile(draws, (0.5, 0.025, 0.975)).tolist())


@dataclass(frozen=True, slots=True)
class Saving:
    """The requests as they went, beside the other order. Costs are totals, and `served` shares."""

    made_by: str  # "agent", which is compared with the list, or "fixed", with the agent
    order: tuple[str, ...]  # the list
    requests: int
    cost: float
    served: float
    other_cost: Range | None = None
    other_served: Range | None = None
    saving: Range | None = None  # the share of the list's cost that the agent does not pay
    unsupported: str | None = None  # why there is no estimate

    def to_record(self) -> dict[str, Any]:
        return asdict(self)


class _Terms(NamedTuple):
    """Of a visit, by result (hit, failed) and then by cell."""

    costs: Floats
    cost_errors: Floats  # of those means
    seconds: Floats


def estimate_savings(ledger: Ledger, order: Sequence[str] = ()) -> list[Saving]:
    """One for the agent's requests and one for a fixed list's, where there are any.

    With `order`, the agent is compared with that list and not with the resources as listed.
    """
    if ledger.undescribed > ledger.agent.requests + ledger.fixed.requests:
        cause = "most of the records do not list the resources that could have been asked"
        return [Saving("agent", (), 0, 0.0, 0.0, unsupported=cause)]
    accounts = ("agent", ledger.agent, order), ("fixed", ledger.fixed, ())
    return [_estimate(*account) for account in accounts if account[1].requests]


def _estimate(made_by: str, account: Account, chosen: Sequence[str]) -> Saving:
    fullest = max(account.patterns, key=lambda one: (len(one), account.patterns[one]), default=())
    order, count = tuple(chosen or (cell[0] for cell, _ in fullest)), account.requests
    facts = Saving(made_by, order, count, account.paid, account.served / count)
    if len(account.prices) > MAX_RESOURCES:
        cause = f"there are over {MAX_RESOURCES} resources"
        return Saving(made_by, (), 0, 0.0, 0.0, unsupported=cause)
    if count < FEWEST_REQUESTS:
        return replace(facts, unsupported=f"it takes {FEWEST_REQUESTS} requests, not {count}")
    if not fullest:
        return replace(facts, unsupported="the list could have asked no resource")
    unmodelled = {
        "had overlapping attempts, and only attempts in turn can be replayed": account.overlapped,
        "found a resource full, and another order would meet other queues": account.crowded,
    }
    for what, some in unmodelled.items():
        if some > _MOST_UNMODELLED * count:
            return replace(facts, unsupported=f"{some / count:.0%} of the requests {what}")
    table, random = Table(account.patterns), np.random.default_rng(0)
    terms = _terms(account, table)
    places = None if made_by == "fixed" else _places(table, chosen)
    totals = [
        _play(account, table, terms, draws, places, random)
        for draws in draw_chances(table, _DRAWS, random)
    ]
    cost, served = np.concatenate(totals, axis=1)
    if made_by == "fixed":
        cost = cost * random.lognormal(*_IMPERFECTION, len(cost))
    agents, lists = (cost, account.paid) if made_by == "fixed" else (account.paid, cost)
    if not np.all(lists > 0):
        return replace(facts, unsupported="the list pays next to nothing")
    saving = Range.of(1 - np.divide(agents, lists))
    if saving.high - saving.low > _WIDEST:
        asked = {
            name: sum(one.count for key, one in account.visits.items() if key[0] == name)
            for name in order
        }
        rarest = min(asked, key=asked.__getitem__)
        cause = (
            f"the saving could be anything from {saving.low:.0%} to {saving.high:.0%}; "
            f"{rarest} was asked in only {asked[rarest]:,} of the requests"
        )
        return replace(facts, unsupported=cause)
    shares = Range.of(np.clip(served / count, 0, 1))
    return replace(facts, other_cost=Range.of(cost), other_served=shares, saving=saving)


def _terms(account: Account, table: Table) -> _Terms:
    def means(name: str, result: int, opposite: int) -> tuple[float, float, float]:
        visits = account.visits.get((name, result)) or account.visits.get((name, opposite))
        visits = visits or Visits(1, account.prices[name])
        cost = visits.cost / visits.count
        variance = max(visits.squared_cost / visits.count - cost * cost, 0)
        return cost, (variance / max(visits.count - 1, 1)) ** 0.5, visits.seconds / visits.count

    results = (HIT, FAILED), (FAILED, HIT)
    rows = [[means(cell[0], *result) for cell in table.cells] for result in results]
    return _Terms(*np.moveaxis(np.array(rows), -1, 0))


def _places(table: Table, order: Sequence[str]) -> Floats:
    """For each of the table's entries, where the list has it. Infinity is nowhere."""
    if not order:
        return np.zeros(table.cell.shape)
    places = [order.index(cell[0]) if cell[0] in order else np.inf for cell in table.cells]
    return np.array(places, dtype=float)[table.cell]


def _before(factors: Floats) -> Floats:
    """The product of those before each place."""
    products = np.ones_like(factors)
    np.cumprod(factors[..., :-1], axis=-1, out=products[..., 1:])
    return products


def _play(
    account: Account,
    table: Table,
    terms: _Terms,
    draws: Draws,
    places: Floats | None,
    random: np.random.Generator,
) -> Floats:
    """The total cost and the number served, for each draw. Arrays are as `draws.chances` is.

    Resources are asked by rising `places`, or as an agent would if there are none.
    """
    chances, prior = draws.chances, draws.prior[:, None]
    cell, known, asked = (a[None, :, None] for a in (table.cell, table.known, table.listed))
    # A mean price is exact for the requests that it is the mean of, and uncertain for the others.
    errors = random.standard_normal((2, len(chances), MAX_RESOURCES))[..., table.resource]
    errors = (errors * terms.cost_errors[:, None])[..., table.cell][..., None, :]
    hit_cost, fail_cost = np.maximum(terms.costs[:, cell] + errors * (known == UNASKED), 0)
    overall = (prior * chances).sum(axis=2, keepdims=True)
    price_of_a_hit = hit_cost + (1 - overall) / overall * fail_cost
    keys = np.where(asked, price_of_a_hit if places is None else places[:, None], np.inf)
    ranks = np.argsort(keys, kind="stable")
    chances = np.take_along_axis(chances, ranks, axis=-1)
    cell, known, asked, hit_cost, fail_cost = (
        np.take_along_axis(array, ranks, axis=-1)
        for array in (cell, known, np.isfinite(keys), hit_cost, fail_cost)
    )
    if places is None:
        left = prior * _before(1 - chances)
        now = (left * chances).sum(axis=2, keepdims=True) / left.sum(axis=2, keepdims=True)
        # It stops asking only once as many requests as these have shown that it does not pay.
        trials = 1 + (table.counts @ left.sum(axis=2))[:, None, None]
        now = np.minimum(now + 2 * np.sqrt((now * (1 - now) + 1 / trials) / trials), 1)
        reward = account.rewards / account.requests
        asked = asked & (now * (reward - hit_cost) >= (1 - now) * fail_cost)
    # The deadline ends an order where its mean times do, unless this request really got further.
    to_hit, to_fail = terms.seconds[:, cell] * asked
    patience = _PATIENCE_DEVIATION * account.silences / max(account.failures, 1)
    to_fail = to_fail * random.lognormal(0, patience, (len(chances), 1, 1, 1))
    starts, timeout = np.cumsum(to_fail, axis=-1) - to_fail, account.timeouts / account.requests
    reached = np.logical_and.accumulate((known == HIT) | (known == FAILED) | ~asked, axis=-1)
    asked = asked & (reached | (starts < timeout))
    in_time = reached | (starts + to_hit <= timeout)
    hits = asked * in_time * np.where(known == UNASKED, chances, known == HIT)

    stops = (draws.posterior[..., None] * _before(1 - hits) * hits).sum(axis=2)
    spent = np.cumsum(fail_cost * asked, axis=-1)
    bills, in_vain = (spent - fail_cost + hit_cost)[:, :, 0], spent[:, :, 0, -1]
    served = stops.sum(axis=-1)
    cost, square = ((stops * bills**n).sum(axis=-1) + (1 - served) * in_vain**n for n in (1, 2))
    means = np.array([cost, served]) @ table.counts
    variances = np.array([square - cost**2, served * (1 - served)]) @ table.counts
    return np.asarray(random.normal(means, np.sqrt(np.maximum(variances, 0))))
