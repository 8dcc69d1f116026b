"""greedy and the baselines."""

import random

import pytest

from seqaccess import plan
from tests.planning.reference import best_utility

ROWS = [(0.5, 0.2, 1), (0.9, 0.6, 1), (0.1, 0.05, 1), (0.6, 0.1, 1), (0.1, 0.5, 1), (1, 0, 99)]


@pytest.mark.parametrize(
    ("planner", "order"),
    [
        ("greedy", (3, 0, 2, 1)),
        ("greedy-p", (1, 3, 0, 2)),
        ("greedy-c", (2, 3, 0, 1)),
        ("fixed", (0, 1, 2, 3, 4)),
    ],
)
def test_each_rules_order(planner, order):
    assert plan(ROWS, 9, planner).order == order
    assert plan(ROWS, 2, planner).order == order[:2]
    assert plan(ROWS, 2, planner, max_parallel=2).rounds == (order[:2], order[2:4])


def test_greedy_stops_at_what_does_not_fit_and_fixed_passes_over_it():
    rows = [(0.5, 0.1, 2), (0.5, 0.2, 2), (0.5, 0.3, 1)]
    assert plan(rows, 3, "greedy").order == (0,)
    assert plan(rows, 3, "fixed").order == (0, 2)


def test_random_repeats_with_a_seed():
    def orders():
        return [plan(ROWS, 9, "random", seed=seed).order for seed in range(200)]

    assert orders() == orders()
    assert len(set(orders())) == 24


@pytest.mark.parametrize("equal_delays", [True, False])
def test_greedy_has_no_gap_under_the_papers_condition(equal_delays):
    rng = random.Random(5)
    for _ in range(100):
        costs, gains, delays = (sorted(rng.uniform(0, 0.5) for _ in range(6)) for _ in range(3))
        delays = [0.25] * 6 if equal_delays else delays
        rows = [(c + gain, c, d) for c, gain, d in zip(costs, gains[::-1], delays, strict=True)]
        rng.shuffle(rows)
        found = plan(rows, 0.8, "greedy")
        assert (found.utility, found.gap) == (pytest.approx(best_utility(rows, 0.8)), 0)
