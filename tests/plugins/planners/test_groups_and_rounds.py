import random

import pytest

from seqaccess import plan
from seqaccess_plugins.planners._search import extended
from tests.planning.reference import (
    awkward_cases,
    best_utility,
    fits,
    paper_rows,
    random_groups,
    utility,
)

pytestmark = pytest.mark.filterwarnings("error")


def cases(count):
    rng = random.Random(1)
    drawn = [(paper_rows(rng, 6), rng.uniform(1, 4)) for _ in range(count // 2)]
    for rows, deadline in (*drawn, *awkward_cases(seed=5, count=count // 2, most=5)):
        groups, group_up = random_groups(rng, len(rows)) if rng.random() < 0.7 else (None, None)
        extras = {"groups": groups, "group_up": group_up, "max_parallel": rng.choice([1, 2, 3])}
        yield rows, deadline, extras, best_utility(rows, deadline, **extras)


def check(found, rows, deadline, extras, best):
    assert fits(rows, found.rounds, deadline)
    worth = utility(rows, found.rounds, extras["groups"], extras["group_up"])
    assert found.utility == pytest.approx(worth, abs=1e-11)
    assert found.utility + found.gap >= best - 1e-11


def test_auto_is_optimal_for_few_resources():
    for rows, deadline, extras, best in cases(300):
        check(found := plan(rows, deadline, **extras), rows, deadline, extras, best)
        assert found.gap == 0


def test_the_subset_search_needs_no_good_start(monkeypatch):
    monkeypatch.setattr(extended, "heuristic", lambda problem, shortlist: ([], 0.0))
    monkeypatch.setattr(extended, "_LOCAL_STEPS", 0)
    for rows, deadline, extras, best in cases(200):
        assert plan(rows, deadline, **extras).utility == pytest.approx(best, abs=1e-11)


def test_the_heuristic_alone_is_close_and_its_gap_is_true(monkeypatch):
    monkeypatch.setattr(extended, "_SUBSET_STEPS", 0)
    reached = possible = 0
    for rows, deadline, extras, best in cases(200):
        check(found := plan(rows, deadline, **extras), rows, deadline, extras, best)
        reached, possible = reached + found.utility, possible + best
    assert reached >= 0.99 * possible


def test_every_other_planner_is_scored_truly():
    for rows, deadline, extras, best in cases(60):
        for planner in (
            "exact",
            "dp",
            "fptas",
            "greedy",
            "greedy-c",
            "greedy-p",
            "random",
            "fixed",
        ):
            check(plan(rows, deadline, planner, **extras), rows, deadline, extras, best)


def test_a_failure_sends_the_plan_to_the_other_rack():
    rows = [(0.95, 0.01, 1), (0.95, 0.011, 1), (0.9, 0.02, 1)]
    assert plan(rows, 2).order == (0, 1)
    assert plan(rows, 2, groups=["a", "a", "b"], group_up={"a": 0.8, "b": 0.8}).order == (0, 2)


def test_a_groups_best_ratio_may_be_worth_leaving_out_even_with_time_to_spare():
    rows = [(0.5, 0.1, 1), (1, 0.25, 1)]
    found = plan(rows, 9, groups=["a", "a"], group_up={"a": 0.5})
    assert (found.order, found.utility, found.gap) == ((1,), 0.25, 0)


def test_groups_that_tie_nothing_together_change_nothing():
    rows = paper_rows(random.Random(2), 50)
    assert plan(rows, 4, groups=[None] * 50, group_up={}, max_parallel=1) == plan(rows, 4)
    assert plan(rows, 4, groups=["a"] * 50, group_up={"a": 1}) == plan(rows, 4)
    assert plan(rows, 4, groups=["a"] * 50, group_up={"a": 0}).order == ()


@pytest.mark.parametrize(("cost", "deadline", "rounds"), [(0.1, 1, 1), (0.1, 2, 2), (0, 2, 1)])
def test_attempts_overlap_when_time_is_short_or_they_are_free(cost, deadline, rounds):
    found = plan([(0.5, cost, 1)] * 2, deadline, max_parallel=2)
    assert (len(found.order), len(found.rounds)) == (2, rounds)


@pytest.mark.parametrize("max_parallel", [1, 3, 10**6])
def test_many_resources_do_no_worse_than_the_basic_plan(max_parallel):
    rng = random.Random(3)
    rows, (groups, group_up) = paper_rows(rng, 300), random_groups(rng, 300)
    found = plan(rows, 3, groups=groups, group_up=group_up, max_parallel=max_parallel)
    marginal = [(p * group_up.get(g, 1), c, d) for (p, c, d), g in zip(rows, groups, strict=True)]
    assert found.utility >= utility(rows, plan(marginal, 3).rounds, groups, group_up) - 1e-11
    assert found.gap < 0.02
