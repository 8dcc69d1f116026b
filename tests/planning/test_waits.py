"""The adaptive planner, given true distributions."""

import random

import pytest

from benchmarks.policy import REGIMES, best_loss, draw_truths, planned_loss
from seqaccess.model.timetable import STEPS, WAITS
from seqaccess.planning.outlook import Candidate, assess, make_outlook
from seqaccess.plugin import Delay, Forecast, Hope, Prospect
from seqaccess_plugins.planners.adaptive import Adaptive


def candidate(cost, hit, delays, miss=0.0, **options):
    delay = Delay.of(delays)
    return Candidate(Forecast(hit, miss, 0.0, delay, delay), cost, **options)


def planned(*candidates, **options):
    outlook = make_outlook(candidates, 1.0, **options)
    return outlook, Adaptive().schedule(outlook)


@pytest.mark.parametrize("regime", REGIMES)
def test_it_is_within_a_hundredth_of_the_exhaustive_optimum(regime):
    draws = [draw_truths(random.Random(seed), 4, regime) for seed in range(8)]
    utility = sum(1 - planned_loss(truths) for truths in draws)
    assert 0.99 <= utility / sum(1 - best_loss(truths) for truths in draws) <= 1 + 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_the_stated_chance_and_cost_are_those_of_following_the_plan(seed):
    truths = draw_truths(random.Random(seed), 4, "a few attempts fit")
    candidates = [Candidate(Forecast(p, miss, 0.0, d, d), cost) for cost, p, miss, d in truths]
    success, cost = assess(*planned(*candidates))
    assert 1 - success + cost == pytest.approx(planned_loss(truths), abs=0.015)


def test_a_lossy_link_gets_the_time_it_needs_and_no_more():
    _, table = planned(candidate(0.01, 0.5, [0.2, 0.25]), candidate(0.05, 1.0, [0.5, 0.7]))
    assert table.order == (0, 1)
    assert 0.25 <= WAITS[table.wait[0, 0, STEPS]] / STEPS <= 0.3


def test_a_cheap_resource_is_skipped_when_only_the_sure_one_fits():
    outlook, table = planned(candidate(0.01, 0.5, [0.6]), candidate(0.05, 1.0, [0.6]))
    assert assess(outlook, table) == pytest.approx((1.0, 0.05))


def test_among_equals_the_quicker_goes_first():
    _, table = planned(candidate(0, 1.0, [0.02]), candidate(0, 1.0, [0.002]))
    assert table.order[0] == 1


@pytest.mark.parametrize(("cost", "overlaps", "success"), [(0.001, True, 0.96), (0.3, False, 0.8)])
def test_attempts_overlap_only_when_that_is_worth_its_cost(cost, overlaps, success):
    outlook, table = planned(*[candidate(cost, 0.8, [0.6, 0.9])] * 2, max_parallel=2)
    assert table.keep[1, 0, STEPS] == overlaps
    assert assess(outlook, table)[0] == pytest.approx(success, abs=0.01)


class Promising(Hope):
    """One attempt in two would show that it always hits, which `requests` could then use."""

    def __init__(self, requests):
        self.requests = requests

    def at(self, waits):
        answers = 1.0 * (waits >= 0.6)
        return [Prospect(0.5 * self.requests * answers, answers)], 0.5 * answers


@pytest.mark.parametrize(("requests", "first"), [(0, 0), (7, 0), (9, 1)])
def test_a_long_shot_goes_first_just_when_what_it_may_teach_is_worth_the_risk(requests, first):
    # There is time for one. The try loses 0.4 more, and half the time gains 0.1 a request.
    delay = Delay.of([0.6])
    known = Forecast(0.9, 0.0, 0.0, delay, delay, samples=100)
    unknown = Forecast(0.5, 0.0, 0.0, delay, delay, Promising(requests), samples=100)
    _, table = planned(Candidate(known, 0.01), Candidate(unknown, 0.01))
    tried = [row for row, waits in zip(table.order, table.wait[0], strict=True) if waits[STEPS]]
    assert tried[0] == first
    assert table.loss[STEPS] == pytest.approx(0.51 if first else 0.11, abs=0.001)
