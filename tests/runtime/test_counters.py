"""The safeguards' counters, each alone."""

import math
import random

import pytest

from seqaccess.runtime.allowance import Allowance
from seqaccess.runtime.capacity import Capacity
from seqaccess.runtime.concurrency_limit import ConcurrencyLimit
from seqaccess.runtime.congestion import Congestion
from seqaccess.runtime.first_hits import FirstHits
from seqaccess.runtime.history import History
from seqaccess.runtime.overrules import Overrules
from seqaccess.runtime.retries import Retries


def test_each_overrule_that_fails_gives_the_planner_twice_as_long():
    overrules = Overrules()
    overrules.failed(0, 10, 1, 1)
    overrules.failed(0.5, 11, 1.5, 1)  # it was already in flight
    assert not overrules.allowed(99, 1.9) and not overrules.allowed(11, 9)
    assert overrules.allowed(12, 2)
    overrules.failed(2, 20, 3, 1)
    assert not overrules.allowed(99, 4.9) and overrules.allowed(99, 5)
    overrules.served()
    assert overrules.allowed(20, 3)


def test_a_long_tail_is_no_congestion_and_a_standing_queue_is():
    congestion, draw = Congestion(), random.Random(0)
    for n in range(500):
        slow = n > 50 and n % 4
        congestion.answered(40 * (n > 50), n, n + (0.8 if slow else 0.02), 1.0)
        assert congestion.window == math.inf
    congestion, windows = Congestion(), []
    for n in range(100):
        queued = max(n - 60, 0)
        congestion.answered(queued, n, n + 0.02 * (1 + queued) * draw.uniform(0.9, 1.1), 1.0)
        windows.append(congestion.window)
    assert min(windows) < 40


def test_a_hang_that_follows_a_queue_is_not_put_down_to_congestion_for_long():
    congestion = Congestion()
    for n in range(-90, 0):
        queued = max(n + 30, 0)
        congestion.answered(queued, n, n + 0.02 * (1 + queued), 1.0)
    windows = []
    for began in (0.0, 1.0, 2.0, 3.0, 4.0):
        explained = congestion.timed_out(39, began, began + 1, 1.0)
        windows.append((explained, congestion.window))
    assert windows == [(True, pytest.approx(28)), (True, 1), (True, 1), *[(False, math.inf)] * 2]


def test_the_history_of_two_kinds_of_delay():
    history, draw = History(), random.Random(0)
    for n in range(2000):
        history.answered(0.6 if draw.random() < 0.25 else 0.1, n)
    assert (history.least, history.median) == pytest.approx((0.1, 0.1), rel=0.15)
    assert (history.high, history.peak) == pytest.approx((0.6, 0.6), rel=0.15)
    assert history.typical == pytest.approx(0.225, rel=0.4)


def test_the_first_misses_pay_for_most_of_the_learning():
    def renewals(allowance, misses):
        count = 0
        for _ in range(misses):
            allowance.missed()
            allowance.earn(0.0, ample=True)
            if allowance.is_open:
                allowance.spend(1e-3)
                count += 1
        return count

    allowance = Allowance()
    first, second = renewals(allowance, 1000), renewals(allowance, 1000)
    assert first > 3 * second > 0


def test_thin_traffic_earns_more_planning_where_time_is_short():
    def renewals(ample):
        allowance, count = Allowance(), 0
        for second in range(2000):
            allowance.earn(second, ample=ample)
            if allowance.is_open:
                allowance.spend(5e-3)
                count += 1
        return count

    assert renewals(ample=False) == 2000 > 2 * renewals(ample=True)


@pytest.mark.parametrize(("true", "share"), [(0.8, 1.0), (0.4, 0.5), (0.2, 0.25), (0.0, 0.125)])
def test_first_hits_recover_the_share_of_a_forecast(true, share):
    draw, first_hits, shares = random.Random(1), FirstHits(), []
    for _ in range(2000):
        first_hits.update(draw.random() < true, 0.8, lag=0)
        shares.append(first_hits.share)
    assert shares.count(share) > 0.7 * len(shares)


def limited_to(most, stray=0.0, seed=1):
    """A limit that has met a resource which takes so many at once, and its refusals."""
    draw, limit, refused = random.Random(seed), ConcurrencyLimit(), 0
    for _ in range(4000):
        if limit.admits(in_flight := draw.randint(most // 2, most + 3)):
            limit.begin(in_flight)
            refused += in_flight >= most
            fails = in_flight >= most or draw.random() < stray
            limit.erred(in_flight) if fails else limit.answered(in_flight)
    return limit, refused


@pytest.mark.parametrize("stray", [0.0, 0.05])
def test_a_concurrency_limit_is_recovered_and_kept_among_stray_errors(stray):
    limit, refused = limited_to(10, stray)
    assert limit.limit == 10 and refused < 80


@pytest.mark.parametrize("stray", [0.1, 0.2])
def test_stray_errors_seldom_pass_for_a_concurrency_limit(stray):
    draw, limit, limited = random.Random(1), ConcurrencyLimit(), 0
    for _ in range(40_000):
        limited += not limit.admits(in_flight := draw.randint(0, 2))
        if limit.admits(in_flight):
            limit.begin(in_flight)
            limit.erred(in_flight) if draw.random() < stray else limit.answered(in_flight)
    assert limited < 400


def test_an_outage_does_not_put_off_the_next_test_of_a_limit():
    limit = ConcurrencyLimit()
    for _ in range(3):
        limit.answered(0)
        limit.erred(5)
    for _ in range(50):
        limit.erred(5)
    assert not limit.admits(5)
    for _ in range(16):
        limit.answered(4)
    assert limit.admits(5)


@pytest.mark.parametrize(("answers", "kept"), [(1, 10), (4, math.inf)])
def test_a_test_that_passes_by_luck_does_not_undo_a_limit(answers, kept):
    limit, _ = limited_to(10)
    for _ in range(answers):
        limit.answered(10)
    for _ in range(5):
        limit.erred(10)
    assert limit.limit == kept


def test_a_limit_below_what_was_lately_answered_is_not_certain_at_once():
    limit = ConcurrencyLimit()
    limit.answered(6)
    for _ in range(12):
        limit.erred(2)
    limit.answered(1)
    limit.erred(2)
    assert limit.limit == 2 and not limit.certain


def test_requests_that_are_turned_away_bring_the_next_test_of_a_limit_forward():
    limit, _ = limited_to(10)
    limit.begin(10)
    assert not limit.admits(10)
    for _ in range(8):
        limit.turned_away()
    assert limit.admits(10)


def test_a_limit_that_is_never_reached_is_not_spared_for_ever():
    limit, _ = limited_to(10)
    limit.begin(10)
    assert limit.is_near(6) and not limit.is_near(4)
    for _ in range(128):
        limit.answered(6)
    assert not limit.is_near(6)


def test_attempts_that_a_hang_has_lost_hold_no_place_once_it_is_over():
    capacity = Capacity(History())
    starts = [n / 100 for n in range(51)]
    for start in starts:
        capacity.begin(start)
    capacity.leave()
    capacity.overtaken(starts[-1], 0.51, 1.0, hit=True)
    capacity.end(starts[-1])
    capacity.begin(0.52)
    assert capacity.in_flight(0.52) == 11 and capacity.in_flight(0.7) == 1  # they get 1/8 s each
    capacity.leave()
    capacity.end(starts[0])
    assert capacity.in_flight(0.7) == 1


def test_a_concurrency_limit_does_not_outlast_an_outage():
    limit, _ = limited_to(10)
    for _ in range(3):
        limit.erred(8)
    assert limit.limit == math.inf


def test_a_concurrency_limit_ends_once_it_is_lifted():
    limit, _ = limited_to(10)
    for _ in range(140):
        in_flight = next(n for n in (limit.limit, limit.limit - 1) if limit.admits(n))
        limit.begin(in_flight)
        limit.answered(in_flight)
        if limit.limit == math.inf:
            break
    assert limit.limit == math.inf


@pytest.mark.parametrize(("between", "earned"), [(False, 100), (True, 8)])
def test_only_a_run_of_answers_pays_for_a_backlog_of_retries(between, earned):
    retries, made = Retries(), 0
    while retries.open:
        retries.begin(retry=True)
    for _ in range(8):
        retries.answered(in_flight=85)
        if between:
            retries.failed()
    while retries.open:
        retries.begin(retry=True)
        made += 1
    assert made == earned
