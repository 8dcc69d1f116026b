"""Learning a rate limit and keeping to it, against a real token bucket."""

import math
import random
from collections import deque

import pytest

from seqaccess.runtime.rate_limit import RateLimit
from seqaccess.runtime.token_bucket import AttemptLog

BUCKETS = [(10, 10), (3, 2), (20, 5), (10, 1)]


def token_bucket(rate, burst):
    tokens, filled_at = burst, 0.0

    def refuses(now):
        nonlocal tokens, filled_at
        tokens, filled_at = min(tokens + (now - filled_at) * rate, burst), now
        if tokens < 1:
            return True
        tokens -= 1
        return False

    return refuses


def sliding_window(most, seconds):
    """It returns the time until there is room."""
    accepted = deque([-math.inf] * most, most)

    def refuses(now):
        wait = max(accepted[0] + seconds - now, 0.0)
        if not wait:
            accepted.append(now)
        return wait

    return refuses


def send(refuses, seconds, pause):
    """At most 50 a second, as the limit allows. With it, when each was accepted or refused."""
    now, limit, accepted, refused = 0.0, RateLimit(), [], []
    while now < seconds:
        now = limit.book(now)
        limit.begin(now)
        if not refuses(now):
            limit.answered(now, now)
            accepted.append(now)
        elif pause:
            limit.paused(now, now, now + pause)
            refused.append(now)
            now += pause
        else:
            limit.erred(now, now)
            refused.append(now)
        now += 0.02
    return limit, accepted, refused


def logged(refuses, rate, seed):
    """Of 500 attempts at random times."""
    draw, log, now = random.Random(seed), AttemptLog(), 0.0
    for _ in range(500):
        now += draw.expovariate(rate)
        log.begin(now)
        if refuses(now):
            log.refused(now)
    return log.fit(now)


@pytest.mark.parametrize("seed", range(20))
def test_a_fit_recovers_the_rate_and_the_burst(seed):
    draw = random.Random(seed)
    rate, burst = 10 ** draw.uniform(-1, 3), draw.choice((1, 2, 3, 5))
    bucket = logged(token_bucket(rate, burst), rate * draw.uniform(0.9, 1.5), seed)
    assert bucket.evidence > 14 and 0.6 * rate < bucket.least < 1.03 * rate
    assert 0.95 * rate < bucket.most < 1.2 * rate and bucket.burst < 1.1 * burst


@pytest.mark.parametrize("pause", [0, 2])
@pytest.mark.parametrize(("rate", "burst"), BUCKETS)
def test_nearly_all_of_a_limit_is_used_with_few_refusals(rate, burst, pause):
    _, accepted, refused = send(token_bucket(rate, burst), 600, pause)
    assert sum(at > 300 for at in accepted) > 0.93 * rate * 300
    assert sum(at > 300 for at in refused) < 0.03 * rate * 300


@pytest.mark.parametrize("share", [0.02, 0.2, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_stray_errors_are_not_taken_for_a_limit(share, seed):
    draw = random.Random(seed)
    _, accepted, refused = send(lambda now: draw.random() < share, 100, pause=0)
    assert len(accepted) + len(refused) > 0.99 * 50 * 100


def test_outages_are_not_taken_for_a_limit():
    _, accepted, refused = send(lambda now: now % 10 > 7 and now < 45, 100, pause=0)
    assert len(accepted) + len(refused) > 0.99 * 50 * 100


def test_a_limit_for_each_window_is_found_behind_long_pauses():
    _, accepted, _ = send(sliding_window(20, 1), 600, pause=5)
    assert sum(at > 300 for at in accepted) > 0.75 * 20 * 300  # unpaced, a fifth gets through


def test_pauses_that_say_when_there_is_room_are_only_waited_for():
    draw, limit, refuses, now = random.Random(0), RateLimit(), sliding_window(40, 1), 0.0
    paced = pauses = 0
    for _ in range(3000):
        now += draw.expovariate(38)
        paced += limit.rate(now) < math.inf
        limit.begin(now)
        if wait := refuses(now):
            limit.paused(now, now, now + wait)
            now, pauses = now + wait, pauses + 1
    assert pauses > 100 and not paced


def test_pauses_that_come_by_the_clock_are_not_answered_with_a_lower_rate():
    _, accepted, _ = send(lambda now: now % 10 > 8, 1000, pause=2)
    assert sum(at > 500 for at in accepted) > 0.95 * 50 * 0.8 * 500


@pytest.mark.parametrize("pause", [0, 2])
def test_nothing_is_held_back_once_the_limit_is_lifted(pause):
    refuses = token_bucket(10, 10)
    _, accepted, _ = send(lambda now: now < 60 and refuses(now), 400, pause)
    assert sum(at > 300 for at in accepted) > 0.99 * 50 * 100


def test_a_paced_rate_stays_near_the_rate_in_use():
    limit, accepted, _ = send(token_bucket(10, 10), 12, pause=2)
    now = accepted[-1] + 2
    for _ in range(150):
        now = limit.book(now + 0.2)
        limit.begin(now)
    assert 5 < limit.rate(now) <= 10


def test_a_paced_rate_that_is_far_too_low_soon_rises():
    """Pauses for another reason, each after three attempts, suggest a tiny limit."""
    results = iter([True, *[False, False, False, True] * 2])
    _, accepted, _ = send(lambda now: next(results, False), 760, pause=60)
    assert sum(at > 660 for at in accepted) > 0.9 * 50 * 100


@pytest.mark.parametrize(("others", "spacing"), [(0, 0.5), (99, 0.005)])
def test_a_backlog_goes_at_twice_the_rate_of_the_requests_during_the_pause(others, spacing):
    limit = RateLimit()
    for second in range(10):
        limit.wait_for_pause(second * (1 + others), second, 10.0)
    turns = [limit.book(10.0) for _ in range(10)]
    assert turns == pytest.approx([10 + n * spacing for n in range(10)])
    assert limit.rate(20.0) == math.inf
