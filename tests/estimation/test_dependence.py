import random

import pytest

from seqaccess.estimation.dependence import Answer, Dependence
from seqaccess.model.forecast import Cue, Delay, Forecast

SHARES = dict(zip("abcde", [0.4, 0.25, 0.2, 0.1, 0.05], strict=True))
DELAY = Delay.of([0.01])


class Asking:
    """In an order that changes now and then, until one hits. Forecasts are plain hit rates."""

    def __init__(self, holders, requests=1500):
        draw, order = random.Random(1), list(SHARES)
        self.model, self.couplings = Dependence(), []
        self.counts = {name: [0, 0] for name in order}
        for name in order:
            self.model.add(name, is_stated=False)
        for number in range(requests):
            if not number % 20:
                draw.shuffle(order)
            held, answers = holders(draw), []
            for name in order:
                answers.append(Answer(name, name in held, Cue(), self.forecast(name)))
                self.counts[name][name in held] += 1
                if name in held:
                    break
            self.model.update(answers, (), lag=0)
            self.couplings.append(self.model.coupling)

    def forecast(self, name):
        misses, hits = self.counts[name]
        p = (hits + 0.75) / (hits + misses + 1.1)
        return Forecast(p, 1 - p, 0.0, DELAY, DELAY, samples=hits + misses)

    def chance(self, name, missed=()):
        """None if the forecast stands."""
        chances = [self.model.chance(n, Cue(), self.forecast(n)) for n in (*missed, name)]
        *before, own = chances
        return own and own.share(sum(one.first for one in before)) * self.forecast(name).hit


def test_disjoint_shares_are_recovered_whatever_the_order():
    asked = Asking(lambda draw: draw.choices(list(SHARES), list(SHARES.values())))
    assert set(asked.couplings[200:]) == {-1}
    assert [asked.chance(name) for name in SHARES] == pytest.approx(list(SHARES.values()), abs=0.05)
    assert asked.chance("c", missed="ab") == pytest.approx(0.2 / 0.35, abs=0.12)


def test_misses_say_nothing_among_independent_resources():
    asked = Asking(lambda draw: [name for name, p in SHARES.items() if draw.random() < p])
    assert set(asked.couplings[400:]) <= {None, 0}


def test_the_chances_of_polyas_urn_are_recovered():
    def holders(draw):
        ease = draw.betavariate(0.25, 0.25)
        return [name for name in SHARES if draw.random() < ease]

    asked = Asking(holders)
    for misses in range(5):
        truth = 0.25 / (0.5 + misses)
        assert asked.chance("e", "abcd"[:misses]) == pytest.approx(truth, rel=0.3)


def test_a_resource_that_hard_requests_do_not_trouble_keeps_its_chance():
    def holders(draw):
        return ("abcd" if draw.random() < 0.5 else "") + ("e" if draw.random() < 0.8 else "")

    asked = Asking(holders)
    assert asked.chance("d", missed="abc") < 0.1
    assert asked.chance("e", missed="abcd") == pytest.approx(0.8, abs=0.15)
