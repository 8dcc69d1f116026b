"""The sliding windows, against a plain list of every attempt."""

import random

import pytest

from seqaccess.model.budget import Cap
from seqaccess.safeguards.budget import Balance
from seqaccess.safeguards.spending import ARRIVAL_SECONDS, Spending, in_units


@pytest.mark.parametrize("seed", range(4))
def test_it_never_counts_less_than_a_list_and_at_most_a_slot_more(seed):
    luck, spending, now = random.Random(seed), Spending(), 0.0
    periods = (3.0, 200.0)
    for period in periods:
        spending.track(period)
    counts_from, costs, flying = {}, {}, []
    for number in range(700):
        now += luck.expovariate(luck.choice((1, 50)))
        if flying and luck.random() < 0.5:
            id = flying.pop(luck.randrange(len(flying)))
            counts_from[id] = min(counts_from[id], now)
            costs[id] = luck.randint(0, costs[id])
            for _ in range(luck.randint(1, 2)):
                spending.settle(id, now, 1, costs[id])
        else:
            flying.append(id := str(number))
            counts_from[id], costs[id] = now + ARRIVAL_SECONDS, luck.randint(1, 9)
            for _ in range(luck.randint(1, 2)):
                spending.reserve(id, now, costs[id])
        if number % 50 == 0:
            spending, before = Spending(), spending
            spending.merge(before.totals())
            spending.merge(before.totals())
        for period in periods:
            least = [id for id, time in counts_from.items() if time + period > now]
            most = [id for id, time in counts_from.items() if time + period * 1.001 > now]
            assert len(least) <= spending.used("attempts", period, now) <= len(most)
            cost = spending.used("cost", period, now)
            assert sum(map(costs.get, least)) <= cost <= sum(map(costs.get, most))


def test_a_period_takes_bounded_memory():
    spending = Spending()
    spending.track(100.0)
    for number in range(10_000):
        spending.reserve(str(number), number / 50, 1)
        spending.settle(str(number), number / 50, 1, 1)
    assert len(spending.totals().windows[100.0]) <= 1026


@pytest.mark.parametrize(
    ("amount", "price", "fitting"), [(0.3, 0.1, 3), (2, 2 / 3, 3), (1, 0.3, 3)]
)
def test_rounding_loses_no_attempt(amount, price, fitting):
    balance, caps, count = Balance(), [Cap("cost", amount, 60.0)], 0
    balance.spending.track(60.0)
    while not balance.wait(caps, price, 0.0):
        balance.spending.reserve(str(count := count + 1), 0.0, in_units(price))
    assert count == fitting
