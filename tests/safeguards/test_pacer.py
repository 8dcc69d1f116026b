"""The pacer and the token budget alone."""

import math

import pytest

from seqaccess.safeguards.pacer import Pacer
from seqaccess.safeguards.tokens import TokenBudget


def paused(*episodes):
    """Each is (answers before it, when it was refused, the pause)."""
    pacer = Pacer()
    for answers, now, seconds in episodes:
        for _ in range(answers):
            pacer.answered()
        pacer.pause(seconds, now, now)
    return pacer


@pytest.mark.parametrize(
    ("episodes", "rate"),
    [
        pytest.param([(50, 0, 2)], math.inf, id="one pause"),
        pytest.param([(0, 0, 2), (100, 10, 2)], 10, id="two alike"),
        pytest.param([(0, 0, 8), (20, 10, 8)], 7, id="two alike, and mostly spent waiting"),
        pytest.param([(0, 0, 2), (100, 10, 7)], math.inf, id="they say when there is room"),
        pytest.param([(0, 0, 2), (0, 3, 2)], math.inf, id="no answer between"),
        pytest.param([(0, 0, 2), (100, 500, 2)], math.inf, id="far apart"),
    ],
)
def test_only_pauses_that_keep_coming_show_a_rate(episodes, rate):
    _, now, seconds = episodes[-1]
    pacer = paused(*episodes)
    assert (pacer.paused_until, pacer.rate(now)) == (now + seconds, pytest.approx(rate))


def test_a_rate_spaces_attempts_rises_while_it_is_used_and_lapses():
    pacer = paused((0, 0, 2), (100, 10, 2))
    for _ in range(100):
        pacer.begin(now := pacer.ready_at)
    assert 21 < now < 22 and 10.5 < pacer.rate(now) < 13 and pacer.rate(111) == math.inf


def test_a_pause_is_never_shortened_and_lasts_at_most_a_day():
    assert paused((0, 0, 60), (0, 1, 5)).paused_until == 60
    assert paused((0, 0, 1e9)).paused_until == 86400


@pytest.mark.parametrize(
    ("began", "deadline", "turn"), [(-5, 100, 10), (4, 100, 12), (8, 100, 14), (8, 12, 11)]
)
def test_those_that_waited_go_at_twice_the_rate_at_which_they_came(began, deadline, turn):
    assert paused((0, 0, 10)).turn_of(began, deadline) == turn


@pytest.mark.parametrize(
    ("share", "succeeds", "expected"), [(0, True, 0), (0.125, False, 144), (0.125, True, 1000)]
)
def test_second_attempts_are_held_to_their_share_unless_they_succeed(share, succeeds, expected):
    budget, made = TokenBudget(share), 0
    for _ in range(1000):
        budget.earn()
        if budget.has_token:
            made += 1
            budget.spend()
            if succeeds:
                budget.succeeded()
    assert made == expected
