"""Each stated guarantee, against brute force over all ordered subsets."""

import functools
import random
import re

import pytest

from seqaccess import InputError, plan
from seqaccess_plugins.planners._search import rounding
from tests.planning.reference import (
    awkward_cases,
    best_utility,
    fits,
    knapsack_rows,
    paper_rows,
    pruned_list_utility,
    utility,
)

pytestmark = pytest.mark.filterwarnings("error")

CLOSE = 1e-11
OPTIMISERS = ["auto", "exact", "dp", "fptas"]
PLANNERS = [*OPTIMISERS, "greedy", "greedy-p", "greedy-c", "random", "fixed"]


@functools.cache
def cases():
    rng = random.Random(2)
    drawn = list(awkward_cases(seed=1, count=700))
    drawn += [(paper_rows(rng, 7), rng.uniform(1, 4)) for _ in range(150)]
    drawn += [(knapsack_rows(rng, 7), rng.uniform(1, 4)) for _ in range(50)]
    return [(rows, deadline, best_utility(rows, deadline)) for rows, deadline in drawn]


@pytest.mark.parametrize("planner", PLANNERS)
def test_every_plan_fits_and_its_figures_and_gap_are_true(planner):
    for rows, deadline, best in cases():
        found = plan(rows, deadline, planner)
        assert fits(rows, found.rounds, deadline) and found.delay <= deadline
        assert found.utility == pytest.approx(utility(rows, found.rounds), abs=CLOSE)
        assert found.utility + found.gap >= best - CLOSE


@pytest.mark.parametrize("planner", ["auto", "exact"])
def test_optimal(planner):
    for rows, deadline, best in cases():
        found = plan(rows, deadline, planner)
        assert (found.utility, found.gap) == (pytest.approx(best, abs=CLOSE), 0)


@pytest.mark.parametrize("delay", [1, 0.1, 1e-6])
def test_dp_is_optimal_for_equal_delays_whatever_delta(delay):
    for number, (rows, _, _) in enumerate(cases()[::5]):
        rows, deadline = [(p, c, delay) for p, c, _ in rows], number % 9 / 2 * delay
        found = plan(rows, deadline, "dp", delta=1)
        assert (found.utility, found.gap) == (pytest.approx(best_utility(rows, deadline)), 0)


@pytest.mark.parametrize("delta", [0.01, 0.3, 0.9])
def test_dp_is_as_good_as_the_optimum_of_a_shorter_deadline(delta):
    for rows, deadline, best in cases():
        found = plan(rows, deadline, "dp", delta=delta)
        assert fits(rows, found.rounds, deadline)
        assert found.utility + found.gap >= best - CLOSE
        if found.gap:
            assert found.utility >= best_utility(rows, (1 - delta) * deadline) - CLOSE


@pytest.mark.parametrize("epsilon", [0.001, 0.05, 0.5, 20])
def test_fptas_loses_at_most_epsilon(epsilon):
    for rows, deadline, best in cases():
        found = plan(rows, deadline, "fptas", epsilon=epsilon)
        assert fits(rows, found.rounds, deadline)
        assert 1 - found.utility <= (1 + epsilon) * (1 - best) + CLOSE
        assert best - found.utility - CLOSE <= found.gap <= epsilon * (1 - best) + CLOSE


@pytest.mark.parametrize("delta", [0.01, 0.3, 1])
@pytest.mark.parametrize(("planner", "options"), [("dp", {}), ("fptas", {"epsilon": 0.05})])
def test_overrun_gives_the_papers_forms(planner, options, delta):
    overran = 0
    for rows, deadline, best in cases():
        found = plan(rows, deadline, planner, delta=delta, overrun=True, **options)
        assert fits(rows, found.rounds, (1 + delta) * deadline)
        assert 1 - found.utility <= (1 + options.get("epsilon", 0)) * (1 - best) + CLOSE
        assert found.utility + found.gap >= best - CLOSE
        overran += found.delay > deadline
    assert overran


@pytest.mark.parametrize("planner", PLANNERS)
def test_sums_of_decimals_fit_but_a_microsecond_over_an_hour_does_not(planner):
    found = plan([(0.5, 0.1, 0.1), (0.5, 0.1, 0.2)], 0.3, planner)
    assert (len(found.order), found.delay) == (2, 0.3)
    assert len(plan([(0.5, 0.1, 3600), (0.5, 0.1, 1e-6)], 3600, planner).order) == 1


@pytest.mark.parametrize("planner", OPTIMISERS)
def test_a_sum_of_decimals_fits_beside_a_rival(planner):
    rows = [(0.5, 0.1, 0.1), (0.5, 0.1, 0.2), (0.55, 0.1, 0.25)]
    assert plan(rows, 0.3, planner).order == (0, 1)


@pytest.mark.parametrize("planner", OPTIMISERS)
def test_the_case_that_the_papers_fill_order_gets_wrong(planner):
    found = plan([(0.7, 0.4, 1), (0.8, 0.2, 1), (0.5, 0.3, 1)], 2, planner)
    assert (found.order, found.utility) == ((1, 0), pytest.approx(0.66))


@pytest.mark.parametrize("planner", [*OPTIMISERS, "greedy"])
@pytest.mark.parametrize(
    ("rows", "deadline", "order"),
    [
        ([(0.5, 0.1, 3), (0.5, 0.1, 1), (0.5, 0.1, 2)], 9, (1, 2, 0)),
        ([(0.5, 0.1, 3), (0.5, 0.1, 2)], 4, (1,)),
        ([(0.2, 0, 1), (0.9, 0, 2)], 9, (1, 0)),
        ([(0.3, 0.1, 1), (0.9, 0.3, 4)], 9, (0, 1)),
        ([(0.3, 0.1, 2), (0.9, 0.3, 4)], 9, (1, 0)),
        ([(1, 0.1, 2), (1, 0.1, 1), (0.5, 0.2, 1)], 9, (1,)),
    ],
)
def test_among_equals_the_sooner_success_goes_first(planner, rows, deadline, order):
    assert plan(rows, deadline, planner).order == order


@pytest.mark.parametrize("planner", ["dp", "fptas"])
def test_the_default_precision_at_a_larger_size(planner):
    rows = paper_rows(random.Random(3), 100)
    found = plan(rows, 8, planner)
    assert 1 - found.utility <= 1.01 * (1 - pruned_list_utility(rows, 0.99 * 8))


@pytest.mark.parametrize(("planner", "option"), [("dp", "delta"), ("fptas", "epsilon")])
@pytest.mark.parametrize("value", [1e-9, 5e-324])
def test_too_fine_is_refused_with_a_value_that_works(planner, option, value, monkeypatch):
    rows = knapsack_rows(random.Random(4), 200)
    with pytest.raises(InputError, match=f"{option}=.* limit of 256 MB"):
        plan(rows, 8, planner, **{option: value})
    monkeypatch.setattr(rounding, "MEMORY_LIMIT_BYTES", 4_000_000)  # so that trying it is quick
    with pytest.raises(InputError) as refusal:
        plan(rows, 8, planner, **{option: value})
    works = float(re.search(rf"{option}=(\S+) would work", str(refusal.value))[1])
    assert plan(rows, 8, planner, **{option: works}).utility > 0.07
