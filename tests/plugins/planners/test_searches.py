"""The stages behind auto and exact, each alone, since small input never gets past the first."""

import random

import pytest

from seqaccess import InputError, plan
from seqaccess.plugin import Planner, Problem, Shortlist
from seqaccess_plugins.planners._search.fallback import fall_back
from seqaccess_plugins.planners._search.preprocess import preprocess, rank_lemma
from seqaccess_plugins.planners._search.pruned_list import best_set
from seqaccess_plugins.planners._search.relaxation import relax
from tests.planning.reference import (
    awkward_cases,
    best_utility,
    knapsack_rows,
    paper_rows,
    pruned_list_utility,
)

pytestmark = pytest.mark.filterwarnings("error")


def shortlist_of(rows, deadline):
    columns = (tuple(float(row[k]) for row in rows) for k in range(3))
    return Shortlist.of(Problem(*columns, deadline))


def falling_back(max_entries):
    class FallBack(Planner):
        def solve(self, problem):
            return fall_back(Shortlist.of(problem), [], max_entries)

    return FallBack()


def test_the_reference_list_agrees_with_brute_force():
    for rows, deadline in awkward_cases(seed=1, count=200):
        assert pruned_list_utility(rows, deadline) == pytest.approx(best_utility(rows, deadline))


def test_preprocessing_keeps_an_optimum_even_under_ties():
    dropped = forced_in = 0
    for number, (rows, deadline) in enumerate(awkward_cases(seed=2, count=1500, most=12)):
        if number % 2:
            rows, deadline = [(p, c, 1) for p, c, _ in rows], number % 7
        whole = shortlist_of(rows, deadline)
        kept, forced = preprocess(whole)
        positions = best_set(kept, forced, 10**6)
        assert {i for i, certain in enumerate(forced) if certain} <= set(positions)
        assert sum(kept.delay[i] for i in positions) <= kept.time_limit
        best = pruned_list_utility(rows, deadline)
        assert 1 - kept.loss(positions) == pytest.approx(best, abs=1e-11)
        dropped, forced_in = dropped + len(whole) - len(kept), forced_in + sum(forced)
    assert dropped > 500 and forced_in > 200


def test_the_rank_lemma_splits_identical_resources():
    forced_in, forced_out = rank_lemma(shortlist_of([(0.5, 0.1, 1)] * 5, 3))
    assert forced_in.tolist() == [True, True, False, False, False]
    assert forced_out.tolist() == [False, False, False, False, True]


def test_being_dominated_is_not_enough_to_be_dropped():
    rows = [(0.9, 0.1, 1), (0.5, 0.2, 2)]
    assert list(preprocess(shortlist_of(rows, 3))[0].rows) == [0, 1]
    assert list(preprocess(shortlist_of(rows, 2.9))[0].rows) == [0]


def test_the_relaxation_is_a_floor_and_its_rounding_fits():
    for rows, deadline in awkward_cases(seed=3, count=600, most=12):
        shortlist = shortlist_of(rows, deadline)
        if sum(shortlist.delay) > shortlist.time_limit:
            relaxed = relax(shortlist)
            assert relaxed.floor <= 1 - pruned_list_utility(rows, deadline) + 1e-12
            assert sum(shortlist.delay[i] for i in relaxed.rounded) <= shortlist.time_limit


def larger_cases():
    rng = random.Random(6)
    yield from awkward_cases(seed=4, count=300, most=14)
    for _ in range(30):
        rows = [(rng.uniform(0, 0.05), rng.uniform(0, 0.01), rng.random()) for _ in range(70)]
        yield rows, rng.uniform(2, 20)
        yield [(p, c, round(d, 1)) for p, c, d in knapsack_rows(rng, 60)], rng.uniform(2, 40)


def test_the_fallback_is_optimal_with_work_and_honest_without():
    gaps = 0
    for rows, deadline in larger_cases():
        best = pruned_list_utility(rows, deadline)
        found = plan(rows, deadline, falling_back(10**6))
        assert (found.utility, found.gap) == (pytest.approx(best, abs=1e-11), 0)
        hurried = plan(rows, deadline, falling_back(0))
        assert hurried.utility + hurried.gap >= best - 1e-11
        gaps += hurried.gap > 0
    assert gaps > 20


@pytest.mark.parametrize("size", [20, 200])
def test_auto_is_optimal_on_the_papers_instances(size):
    rng = random.Random(size)
    for _ in range(2000 // size):
        found = plan(rows := paper_rows(rng, size), 8)
        assert (found.utility, found.gap) == (pytest.approx(pruned_list_utility(rows, 8)), 0)


def test_auto_is_optimal_on_small_knapsacks():
    rng = random.Random(7)
    rows = knapsack_rows(rng, 17)
    assert plan(rows, 8).utility == pytest.approx(pruned_list_utility(rows, 8), abs=1e-11)
    assert plan(knapsack_rows(rng, 30), 15).gap == 0
    assert plan(knapsack_rows(rng, 38), 19, "exact").gap == 0


@pytest.mark.parametrize("spread", [(0, 2), (0.5, 1.5), (0.99, 1.01)])
@pytest.mark.parametrize("deadline", [2, 8, 8.85, 50])
def test_auto_has_a_small_gap_on_large_knapsacks(spread, deadline):
    assert plan(knapsack_rows(random.Random(8), 200, *spread), deadline).gap < 0.002


def test_exact_refuses_what_it_cannot_prove():
    with pytest.raises(InputError, match='Use planner "auto"'):
        plan(knapsack_rows(random.Random(9), 200), 50, "exact")


def test_many_equal_delays_agree_with_dp():
    rows = [(p, c, 1) for p, c, _ in paper_rows(random.Random(10), 5000)]
    assert plan(rows, 8) == plan(rows, 8, "dp")


def test_a_plan_may_be_longer_than_the_recursion_limit():
    found = plan([(0.001, 0.0001, 0.1)] * 5000, 300)
    assert (len(found.order), found.gap) == (3000, 0)
