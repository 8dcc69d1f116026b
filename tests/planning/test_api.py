import math
import random
from fractions import Fraction

import numpy as np
import pytest

from seqaccess import InputError, PluginError, plan
from seqaccess.planning.api import make_planner
from seqaccess.plugin import Planner, Proposal, Shortlist
from tests.planning.reference import paper_rows

ROWS = [(0.2, 0.1, 1), (0.9, 0.5, 1)]


class Quickest(Planner):
    def solve(self, problem):
        return problem.until_deadline(np.argsort(problem.delay))


def answering(answer):
    class Canned(Planner):
        def solve(self, problem):
            return answer

    return Canned()


def test_the_papers_example():
    best = plan(ROWS, deadline=1)
    assert (best.order, best.utility, best.delay, best.gap) == ((1,), 0.4, 1, 0)
    assert (best.success, best.cost, best.rounds) == (0.9, 0.5, ((1,),))


def test_reward_is_in_the_unit_of_cost():
    rows = [(p, 100 * c, d) for p, c, d in ROWS]
    assert plan(rows, 1).order == ()
    best = plan(rows, 1, "greedy", reward=100)
    assert (best.utility, best.cost, best.gap) == pytest.approx((10, 10, 32))


@pytest.mark.parametrize(
    "rows",
    [
        np.array(ROWS),
        np.array(ROWS, dtype=np.float32),
        list(np.array(ROWS)),
        [list(row) for row in ROWS],
        iter(ROWS),
        [(Fraction(1, 5), np.float64(0.1), np.int64(1)), ROWS[1]],
    ],
)
def test_rows_of_any_numeric_kind(rows):
    best = plan(rows, 1)
    assert (best.order, best.utility) == ((1,), pytest.approx(0.4))
    assert type(best.order[0]) is int and type(best.utility) is float


@pytest.mark.parametrize("rows", [[], np.empty((0, 3)), np.array([])])
def test_no_resources(rows):
    assert plan(rows, 1).order == ()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rows": [*ROWS, (1.5, 0.0, 1.0)]}, r"rows\[2\]: p must be a probability"),
        ({"rows": np.array([(0.5, math.nan, 1)])}, r"rows\[0\]: cost .* not nan"),
        ({"rows": [(0.5, -0.1, 1.0)]}, "cost must be"),
        ({"rows": [(0.5, 0.1, math.inf)]}, "delay must be"),
        ({"rows": [(0.5, 0.1, 10**400)]}, "delay must be"),
        ({"rows": [("0.5", 0.1, 1)]}, "p must be"),
        ({"rows": [(True, 0.1, 1)]}, "p must be"),
        ({"rows": [(0.5, 0.1)]}, r"rows\[0\] must be three numbers"),
        ({"rows": [0.5, 0.1, 1]}, "three numbers"),
        ({"rows": np.ones((3, 4))}, "three numbers"),
        ({"rows": "table.csv"}, "rows must be a list"),
        ({"rows": None}, "rows must be a list"),
        ({"deadline": -1}, "deadline must be"),
        ({"deadline": math.nan}, "deadline must be"),
        ({"reward": 0}, "reward must be"),
        ({"reward": 1e-320}, "too small"),
        ({"max_parallel": 0}, "max_parallel must be"),
        ({"max_parallel": 1.5}, "max_parallel must be"),
        ({"groups": ["a"], "group_up": {"a": 0.5}}, "1 entries for 2 rows"),
        ({"groups": ["a", "b"], "group_up": {"a": 0.5}}, r"groups\[1\].*'b'"),
        ({"groups": ["a", "a"], "group_up": {"a": 2}}, r"group_up\['a'\] must be"),
        ({"groups": ["a", "a"], "group_up": [0.5]}, "group_up must map"),
        ({"group_up": {"a": 0.5}}, "groups must be a list"),
        ({"planner": "gredy"}, "did you mean 'greedy'"),
        ({"planner": "fptas", "epsilom": 0.1}, "did you mean 'epsilon'"),
        ({"planner": "fptas", "epsilon": 0}, "epsilon"),
        ({"planner": "dp", "delta": math.nan}, "delta"),
        ({"planner": {"epsilon": 0.1}}, "give its name"),
        ({"planner": 7}, "planner must be"),
        ({"planner": Quickest(), "delta": 1}, r"pass delta to Quickest\(\)"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        plan(**{"rows": ROWS, "deadline": 1, **arguments})


@pytest.mark.parametrize("spec", [Quickest, Quickest(), "tests.planning.test_api:Quickest"])
def test_a_third_partys_planner_is_scored_and_given_a_gap(spec):
    best = plan([(0.9, 0.5, 1), (0.2, 0.1, 0.5)], 1, spec)
    assert (best.order, best.utility) == ((1,), 0.1)
    assert best.utility + best.gap >= 0.4


def test_options_come_from_a_mapping_and_from_keywords():
    options = make_planner({"name": "fptas", "epsilon": 0.2}, None, overrun=True).options
    assert (options.epsilon, options.overrun) == (0.2, True)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "must return row numbers"),
        ([0.0], "must return row numbers"),
        ([2], "no row 2"),
        ([-1], "no row -1"),
        ([0, 0], "twice"),
        ([0, 1], "past the deadline"),
        (Proposal([0, 1], overrun=0.5), "past the deadline"),
        ([[0, 1]], "round of 2"),
        (Proposal([0], gap=math.nan), "gap must be"),
    ],
)
def test_a_bad_answer_is_the_planners_fault(answer, message):
    with pytest.raises(PluginError, match=f"planner Canned .*{message}"):
        plan(ROWS, 1, answering(answer))


def test_a_gap_that_ignores_groups_is_not_believed():
    planner = answering(Proposal([0], gap=0))
    assert plan(ROWS, 1, planner).gap == 0
    assert plan(ROWS, 1, planner, groups=[1, 1], group_up={1: 0.9}).gap > 0


def test_long_and_short_tables_are_ranked_alike():
    rng = random.Random(1)
    tied = [
        (rng.choice([0.3, 0.6, 0.9]), rng.choice([0, 0.1, 0.3]), rng.random()) for _ in "x" * 99
    ]
    rankings = []

    class Spy(Planner):
        def solve(self, problem):
            rankings.append(list(Shortlist.of(problem).rows))
            return []

    for rows in (tied, paper_rows(rng, 99)):
        plan(rows, 1, Spy())
        plan(rows + [(0, 0, 1)] * 1000, 1, Spy())
        assert rankings.pop() == rankings.pop() != []
