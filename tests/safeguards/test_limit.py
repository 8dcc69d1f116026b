"""The limit alone. The timeout is 1 s, and a calm answer takes 50 ms."""

import math

import pytest

from seqaccess.safeguards.limit import Limit

CALM = 0.05


def after(answers, limit=None, now=1.0):
    """Each answer is (what it found in flight, its delay). They are sent 10 ms apart."""
    if limit is None:
        limit = Limit(math.inf, 1.0)
        for number in range(20):
            limit.answered(1, number / 25, number / 25 + CALM, True, CALM)
    for number, (found, delay) in enumerate(answers):
        sent = 0.8 + number / 100 if now == 1.0 else now + number / 100
        limit.answered(found, sent, sent + delay, True, CALM)
    return limit


@pytest.mark.parametrize(
    ("answers", "expected"),
    [
        pytest.param([(50, CALM)] * 5, math.inf, id="many at once, all prompt"),
        pytest.param([(1, 0.5), (1, CALM)] * 5, math.inf, id="a long tail"),
        pytest.param([(5, 0.15), (6, 0.175)], math.inf, id="two late answers"),
        pytest.param([(5, 0.15), (6, 0.175), (7, 0.2)], 16, id="a queue served at 40 a second"),
        pytest.param([(found, 0.7) for found in range(1, 14)], math.inf, id="it has become slow"),
    ],
)
def test_only_a_standing_queue_sets_a_limit(answers, expected):
    assert after(answers).learned(1.5, 1.0) == pytest.approx(expected)


def queued():
    return after([(5, 0.15), (6, 0.175), (7, 0.2)])


@pytest.mark.parametrize(("left", "expected"), [(1.0, 16), (0.5, 8), (4.0, 64)])
def test_the_limit_is_in_proportion_to_the_time_left(left, expected):
    assert queued().learned(1.5, left) == pytest.approx(expected)


def test_it_falls_at_once_and_rises_by_steps():
    limit = after([(7, 0.8)], queued(), now=2.0)
    assert limit.learned(3, 1.0) == pytest.approx(4)
    assert after([(0, CALM)] * 5, limit, now=3.0).learned(4, 1.0) == pytest.approx(6)


def test_a_timeout_in_the_queue_can_take_it_below_one_which_spaces_attempts_out():
    (limit := queued()).timed_out(0, 1.0, 2.0)
    assert limit.learned(2, 1.0) < 1 and 1 < limit.gap(limit.learned(2, 1.0)) <= 3


@pytest.mark.parametrize(
    ("errors", "owned", "expected"),
    [
        pytest.param([2, 2], True, math.inf, id="two refusals"),
        pytest.param([3, 2, 4], True, 2, id="three, above all that was answered"),
        pytest.param([0, 1, 0, 1], False, math.inf, id="errors where it has answered"),
    ],
)
def test_only_errors_above_what_was_answered_set_a_limit(errors, owned, expected):
    limit = after([])
    assert [limit.erred(found, 1.0) for found in errors] == [owned] * len(errors)
    assert limit.learned(1.0, 1.0) == expected


def test_what_was_learned_lapses_by_the_clock():
    refusing = after([])
    for _ in range(3):
        refusing.erred(2, 1.0)
    for limit in (queued(), refusing):
        assert limit.learned(10, 1.0) < math.inf == limit.learned(12, 1.0)
