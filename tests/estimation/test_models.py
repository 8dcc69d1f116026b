"""Each model recovers the parameters of data that is drawn from it."""

import math
import random

import pytest

from seqaccess.estimation import bins, spells
from seqaccess.estimation.costs import Costs
from seqaccess.estimation.delays import Delays, Population
from seqaccess.estimation.groups import Group
from seqaccess.estimation.hit_rates import ERROR, MISS, SILENCE, HitRates
from seqaccess.estimation.kaplan_meier import Distribution, Histogram
from seqaccess.estimation.outages import OF_A_RESOURCE, Outages
from seqaccess.estimation.posterior import GRID, JEFFREYS, Chance, Lifetimes
from seqaccess.plugin import Cue


@pytest.fixture
def draw():
    return random.Random(1)


def evidence(hit):
    return GRID if hit else 1 - GRID


def rates(contexts=64):
    model = HitRates(None)
    model.most_contexts = contexts
    return model


def mean(model, cue, tick):
    return model.predict(cue, tick).moments()[0]


@pytest.mark.parametrize("lifetime", [80, 10**9])
def test_how_long_a_chance_lasts_between_attempts_that_are_far_apart(draw, lifetime):
    chance, lifetimes, p = Chance(), Lifetimes(), 0.9
    for tick in range(0, 160_000, 40):
        p = p if draw.random() < math.exp(-40 / lifetime) else draw.betavariate(0.5, 0.5)
        belief, seen = chance.predict(JEFFREYS, lifetimes, tick), evidence(draw.random() < p)
        lifetimes.update(belief, seen)
        chance = chance.updated(belief, seen, tick)
    assert lifetimes.unchanged(80) == pytest.approx(math.exp(-80 / lifetime), abs=0.2)


def test_the_chance_of_each_context_and_the_prior_that_they_make(draw):
    model, truth = rates(), {context: (0.1, 0.2, 0.3)[context % 3] for context in range(9)}
    for tick in range(2700):
        cue = Cue(tick % 9)
        model.update(cue, tick, evidence(draw.random() < truth[cue.context]), 1)
    assert [mean(model, Cue(c), tick) for c in truth] == pytest.approx([*truth.values()], abs=0.08)
    assert mean(model, Cue("new"), tick) == pytest.approx((9 * 0.2 + 1.5 * 0.7) / 10.5, abs=0.04)


@pytest.mark.parametrize("truth", [(0.9, 0.1), (0.4, 0.4)], ids=["differ", "alike"])
def test_the_chance_of_each_situation(draw, truth):
    model, cues = rates(), [Cue(recency=1, place="hit"), Cue(recency=1, place="miss")]
    for tick in range(1200):
        model.update(cues[tick % 2], tick, evidence(draw.random() < truth[tick % 2]), 1)
    found = [mean(model, cue, tick) for cue in cues]
    assert found == pytest.approx(truth, abs=0.05)
    assert truth[0] != truth[1] or abs(found[0] - found[1]) < 0.02


def test_how_failures_divide(draw):
    model, seen = rates(), []
    for kind in draw.choices((MISS, ERROR, SILENCE), (6, 3, 1), k=2000):
        model.count_failure(Cue(), kind, 1.0)
        seen.append(model.failure_shares(Cue()))
    assert [sum(row) / 2000 for row in zip(*seen, strict=True)] == pytest.approx(
        [0.6, 0.3, 0.1], abs=0.03
    )


def test_provisional_evidence_can_be_taken_back():
    model = rates()
    model.update(Cue(), 0, GRID**50, 50)
    before = mean(model, Cue(), 0)
    model.update(Cue(), 0, (1 - GRID) ** 20, 20, provisional=True)
    assert mean(model, Cue(), 0) < 0.8
    model.revert()
    assert mean(model, Cue(), 0) == before


def test_a_delay_distribution_and_its_share_of_silence_from_censored_waits(draw):
    histogram = Histogram()
    for tick in range(300):
        delay = math.inf if draw.random() < 0.2 else draw.expovariate(10)
        wait = draw.choice((0.05, 0.2, 1.0))
        histogram.add(tick, bins.bin_of(min(delay, wait)), cut=delay > wait)
    fit = histogram.fit(Distribution(bins.vague(1.0, None)))
    for seconds in (0.03, 0.1, 0.3, 0.9):
        truth = 0.8 * (1 - math.exp(-10 * seconds))
        assert fit.whole.delay.by(seconds) == pytest.approx(truth, abs=0.07)


def test_an_untried_resource_starts_from_the_delays_of_the_others(draw):
    population = Population()
    for _ in range(8):
        known = Delays(population, 10.0, None)
        for tick in range(10):
            known.update(Cue(), tick, bins.bin_of(0.02 * draw.lognormvariate(0, 0.2)), 1, cut=False)
    guess, _ = Delays(population, 10.0, None).predict(Cue())
    assert guess.whole.delay.quantile(0.5) == pytest.approx(0.02, rel=0.25)


@pytest.mark.parametrize("length", [0, 4, 64])
def test_the_length_of_spells(draw, length):
    """Each delay is one of fifty, and is drawn afresh once in `length` requests."""
    model, anything = spells.Spells(list(spells.PRIOR)), Distribution(bins.vague(1.0, None))
    value = last = 0
    for tick in range(3000):
        value = value if length and draw.random() < math.exp(-1 / length) else draw.randrange(50)
        model.update(tick, spells.Sources(float(value == last), 1 / 50, 1 / 50))
        model.answered(tick, 100.0, anything)
        last = value
    assert model.predict(tick + 1).held == pytest.approx(length and math.exp(-1 / length), abs=0.06)


@pytest.mark.parametrize(("up", "down"), [(40, 4), (400, 16)])
def test_how_often_outages_begin_and_how_long_they_last(draw, up, down):
    model, is_down = Outages(OF_A_RESOURCE, 0), False
    for tick in range(1, 12_000):
        is_down ^= draw.random() < 1 / (down if is_down else up)
        if is_down or draw.random() < 0.02:
            model.failed(tick, 0.02, 0.0, erred=True)
        else:
            model.answered(tick)
    assert model.onset() == pytest.approx(1 / up, rel=0.5)
    model.answered(tick + 1)
    for later in range(2, 6):
        model.failed(tick + later, 0.02, 0.0, erred=True)
    assert model.ended(tick + 5 + down) == pytest.approx(1 - 1 / math.e, abs=0.25)
    assert model.erring > 0.9


@pytest.mark.parametrize("together", [True, False])
def test_whether_a_group_fails_together(draw, together):
    group, own = Group(0), 0.01 if together else 0.2
    for tick in range(1, 2000):
        struck = together and draw.random() < 0.2
        for _ in range(2):  # the second member is asked if the first fails
            if not (struck or draw.random() < own):
                group.answered(tick, tick, 1)
                break
            group.failed(tick, own, 0.0, erred=True)
    group.answered(2000, 2000, 1)
    assert group.predict(2001) == pytest.approx(0.2 * together, abs=0.05)


def test_the_cost_of_each_context(draw):
    model = Costs()
    for tick in range(400):
        model.update(tick % 2, tick, draw.expovariate(1) + (2, 20)[tick % 2])
    assert [model.predict(k, tick, 1.0, None) for k in (0, 1)] == pytest.approx([3, 21], abs=0.5)
    assert model.predict("new", tick, 1.0, None) > 20
    assert model.predict("new", tick, 1.0, 8.0) is None  # its hint stands
    assert model.predict(1, 100_000, 1.0, None) == pytest.approx(1.0)


def test_silences_on_a_lossy_link_are_taken_for_losses_though_no_wait_was_long():
    histogram, prior = Histogram(), Distribution(bins.vague(1.0, None))
    for tick in range(200):
        cut = tick % 3 == 0
        histogram.add(tick, int(bins.position_of(0.3 if cut else 0.1)), cut=cut)
    fit = histogram.fit(prior)
    open_question = (fit.whole.delay.by(1.0) - 2 / 3) * 3
    assert fit.late.delay.by(1.0) < open_question / 3
