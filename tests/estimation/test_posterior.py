"""A chance on a grid, against the beta distribution that it stands for."""

import math
import random

import pytest

from seqaccess.estimation.posterior import GRID, JEFFREYS, Chance, Lifetimes, around, likelihood


@pytest.mark.parametrize("p", [0.001, 0.02, 0.5, 0.7, 0.999])
def test_a_stated_chance_is_its_priors_mean(p):
    assert around(p) @ GRID == pytest.approx(p, abs=1e-4)


@pytest.mark.parametrize(("hits", "failures"), [(0, 1), (3, 0), (7, 13), (190, 10)])
def test_evidence_gives_the_beta_posterior_and_turns_back_into_its_counts(hits, failures):
    rate, lifetimes = Chance(), Lifetimes()
    results = [GRID] * hits + [1 - GRID] * failures
    for evidence in random.Random(1).sample(results, len(results)):
        rate = rate.updated(rate.predict(JEFFREYS, lifetimes, 0), evidence, 0)
    belief, weight = rate.predict(JEFFREYS, lifetimes, 0), hits + failures + 1
    mean = (hits + 0.5) / weight
    assert belief.moments()[0] == pytest.approx(mean, abs=1e-3)
    assert belief.moments()[1] == pytest.approx(
        math.sqrt(mean * (1 - mean) / (weight + 1)), rel=0.02
    )
    assert rate.counts(math.inf) == pytest.approx((hits, hits + failures), rel=0.02, abs=0.02)


def test_old_evidence_gives_way_to_the_prior():
    rate, lifetimes = Chance(likelihood(0, 1000), 0), Lifetimes()
    means = [rate.predict(JEFFREYS, lifetimes, tick).moments()[0] for tick in (1, 5000, 10_000_000)]
    assert means[0] < 0.01 < means[1] < means[2] == pytest.approx(0.5)


def test_the_order_of_attempts_at_one_tick_makes_no_difference():
    rate, lifetimes = Chance(), Lifetimes()
    for evidence in [likelihood(100, 0)] * 3 + [likelihood(0, 100)] * 7:
        rate = rate.updated(rate.predict(JEFFREYS, lifetimes, 5), evidence, 5)
    assert rate.predict(JEFFREYS, lifetimes, 5).moments()[0] == pytest.approx(0.3, abs=0.02)
