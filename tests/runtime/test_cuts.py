"""The model of when to cut a late attempt, and the life table under it."""

import random

import numpy as np
import pytest

from seqaccess.runtime.cuts import Cuts, Prospect
from seqaccess.runtime.hazard import EDGES, Hazard

QUICK_AND_SURE = Prospect("sure", 1.0, 0.001, 1.0)


def test_a_life_table_recovers_a_survival_function_from_waits_that_are_cut_at_random():
    draw, found = random.Random(1), []
    hazard, ends = Hazard(EDGES**-0.2), np.array([2.0, 4.0, 8.0])
    for _ in range(3000):
        comes, cut = draw.paretovariate(1), draw.uniform(1, 40)
        hazard.update(1.0, min(comes, cut), happened=comes < cut)
        found.append(hazard.survival(1.0, ends))
    assert np.mean(found[500:], axis=0) == pytest.approx(1 / ends, rel=0.15)


def test_waits_that_were_cut_short_say_nothing_of_later_times():
    hazard, ends = Hazard(1 / EDGES), np.array([2.0, 16.0])
    for _ in range(50):
        hazard.update(1.0, 2.0, happened=False)
    early, late = hazard.survival(1.0, ends)
    assert early > 0.97 and late / early == pytest.approx(1 / 8)


@pytest.mark.parametrize("amount", [0.0, 1e-12, 1e12])
def test_a_life_table_takes_any_amount(amount):
    hazard = Hazard(1 / EDGES, may_never_come=True)
    hazard.update(amount, amount, happened=True)
    assert 0 <= hazard.survival(amount, np.array([amount + 1]))[0] <= 1


def test_an_attempt_is_not_waited_for_while_cuts_serve():
    assert Cuts(hung=False).further_wait(0.05, 0.95, QUICK_AND_SURE, 0.0) == 0


def lacking_fallback():
    cuts = Cuts(hung=False)
    cuts.update(QUICK_AND_SURE, 0.95, 0.001, served=False)
    return cuts


def test_once_a_fallback_has_lacked_a_key_it_gets_little_more_than_it_needs():
    assert 0.8 < lacking_fallback().further_wait(0.05, 0.95, QUICK_AND_SURE, 0.0) < 0.95


def test_a_price_on_time_shortens_the_wait():
    waits = [lacking_fallback().further_wait(0.05, 0.95, QUICK_AND_SURE, p) for p in (0, 2, 100)]
    assert waits[0] > waits[1] > waits[2] == 0


def test_waiting_stops_where_no_late_answer_comes():
    cuts = lacking_fallback()
    for _ in range(12):
        cuts.answers.update(0.05, 0.95, happened=False)
    assert cuts.further_wait(0.05, 0.95, QUICK_AND_SURE, 0.0) == 0


def test_rescues_that_run_out_of_time_bring_the_cut_forward():
    cuts, prospect = Cuts(hung=False), QUICK_AND_SURE._replace(delay=0.05)
    for _ in range(5):
        cuts.answers.update(0.125, 0.8, happened=False)
        cuts.update(prospect, 0.2, 0.2, served=False)
    assert cuts.have_failed and cuts.longest_wait(0.2, 0.8, prospect) < 0.2


def test_a_lost_request_is_forgotten_after_a_hundred_cuts_that_served():
    cuts = lacking_fallback()
    for _ in range(100):
        assert cuts.have_failed
        cuts.update(QUICK_AND_SURE, 0.95, 0.001, served=True)
    assert not cuts.have_failed
