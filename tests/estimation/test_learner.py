"""The estimator alone: attempts in, forecasts out."""

import random

import numpy as np
import pytest

from seqaccess import Resource
from seqaccess.estimation.learner import Learner
from seqaccess.planning.outlook import Candidate, make_outlook
from seqaccess.plugin import Cue, Observation

NO_CUE = Cue()


async def unused(request, timeout):
    raise AssertionError


class Bench:
    def __init__(self, *names, **figures):
        self.learner, self.draw, self.now = Learner(), random.Random(1), 0.0
        for name in names or "a":
            self.learner.add(Resource(name, unused, **figures), 1.0)

    def attempt(self, result, elapsed=0.01, *, name="a", cue=NO_CUE, cost=None, first=True):
        if first:
            self.idle(1)
        timeout = elapsed if result == "timeout" else 1.0
        stamp = self.learner.begin(name, cue, self.now)
        self.learner.record(Observation(name, cue, result, elapsed, timeout, cost, first, stamp))

    def attempts(self, count, p, otherwise="miss", **options):
        for _ in range(count):
            result = "hit" if self.draw.random() < p else otherwise
            self.attempt(result, 1.0 if result == "timeout" else 0.01, **options)

    def idle(self, requests):
        for _ in range(requests):
            self.now += 0.01
            self.learner.advance(self.now)

    def forecast(self, name="a", cue=NO_CUE):
        return self.learner.current(name, cue)


def test_hits_misses_errors_and_silences_are_told_apart():
    bench = Bench()
    for result in bench.draw.choices(["hit", "miss", "error", "timeout"], [5, 3, 1, 1], k=3000):
        bench.attempt(result, 1.0 if result == "timeout" else 0.01)
    bench.attempt("hit")
    forecast = bench.forecast()
    assert (forecast.hit, forecast.miss) == pytest.approx((0.5, 0.3), abs=0.08)
    assert forecast.error == pytest.approx(0.1, abs=0.08)
    assert forecast.samples == 3001 and 0 < forecast.spread < 0.05


@pytest.mark.parametrize("median", [20e-6, 0.003, 0.4])
def test_delays_are_learned_at_any_scale(median):
    bench = Bench()
    for _ in range(600):
        bench.attempt("hit", median * bench.draw.lognormvariate(0, 0.3))
    delay = bench.forecast().hit_delay
    assert delay.quantile(0.5) == pytest.approx(median, rel=0.1)
    assert delay.quantile(0.9) == pytest.approx(median * 1.47, rel=0.12)


def test_a_timeout_is_a_censored_delay():
    bench = Bench()
    for number in range(3000):
        delay, wait = 0.1 * bench.draw.lognormvariate(0, 0.5), 0.1 if number % 2 else 1.0
        bench.attempt(*(("hit", delay) if delay < wait else ("timeout", wait)))
    bench.attempt("hit", 0.1)
    forecast = bench.forecast()
    # Dropping the cut waits would give a median of 0.085, and counting them as lost a hit of 0.75.
    assert forecast.hit > 0.9
    assert forecast.hit * forecast.hit_delay.by(0.1) == pytest.approx(0.5, abs=0.07)


def test_losing_a_race_is_no_failure():
    bench = Bench()
    for _ in range(200):
        bench.attempt("hit", 0.3)
        bench.attempt("cancelled", 0.05)
    assert bench.forecast().hit > 0.97


def test_contexts_are_learned_apart_and_a_new_one_borrows():
    bench = Bench("a", "b")
    for _ in range(60):
        for context in range(5):
            bench.attempts(1, 0.9 if context else 0.1, cue=Cue(context))
            bench.attempts(1, 0.1, name="b", cue=Cue(context))
    assert bench.forecast(cue=Cue(0)).hit < 0.3 < 0.75 < bench.forecast(cue=Cue(1)).hit
    assert bench.forecast("b", Cue("new")).hit < 0.3 < 0.6 < bench.forecast("a", Cue("new")).hit


def test_a_context_with_its_own_delay_gets_its_own_distribution():
    bench = Bench()
    for _ in range(300):
        context, median = bench.draw.choice([("near", 0.005), ("far", 0.2)])
        bench.attempt("hit", median * bench.draw.lognormvariate(0, 0.2), cue=Cue(context))
    medians = [bench.forecast(cue=Cue(name)).hit_delay.quantile(0.5) for name in ("near", "far")]
    assert medians == pytest.approx([0.005, 0.2], rel=0.2)


def test_evidence_overrides_priors():
    bench = Bench(p=0.05, delay=0.5)
    assert bench.forecast().hit == pytest.approx(0.05)
    assert bench.forecast().hit_delay.quantile(0.5) == pytest.approx(0.5, rel=0.15)
    bench.attempts(100, 1.0)
    assert bench.forecast().hit > 0.9
    assert bench.forecast().hit_delay.quantile(0.5) == pytest.approx(0.01, rel=0.15)


def test_drift_is_followed():
    bench = Bench()
    bench.attempts(3000, 0.8)
    bench.attempts(150, 0.3)
    assert bench.forecast().hit == pytest.approx(0.3, abs=0.15)


def test_three_silences_condemn_a_steady_resource_but_not_a_lossy_one():
    steady, lossy = Bench(), Bench()
    steady.attempts(500, 1.0)
    lossy.attempts(500, 0.5, "timeout")
    for bench in (steady, lossy):
        bench.attempt("hit")
        bench.attempts(3, 0.0, "timeout")
    assert steady.forecast().down > 0.8 and lossy.forecast().down < 0.2


def test_an_outage_leaves_no_mark():
    bench = Bench()
    bench.attempts(300, 1.0)
    bench.attempts(1000, 0.0, "timeout")
    bench.attempt("hit")
    assert bench.forecast().hit > 0.95
    assert bench.forecast().hit_delay.quantile(0.9) < 0.02


def test_failing_fast_does_not_make_a_resource_look_quick():
    bench = Bench()
    for _ in range(200):
        bench.attempt("hit", 0.2)
        bench.attempt("error", 0.0001)
    assert bench.forecast().hit_delay.quantile(0.1) > 0.15


def test_a_slow_spell_is_expected_to_last_only_where_spells_do():
    spells, independent = Bench(), Bench()
    for _ in range(40):
        delay = spells.draw.choice((0.2, 0.2, 0.2, 0.6))
        for _ in range(20):
            spells.attempt("hit", delay)
            independent.attempt("hit", independent.draw.choice((0.2, 0.2, 0.2, 0.6)))
    for bench in (spells, independent):
        bench.attempt("hit", 0.6)
    assert spells.forecast().hit_delay.by(0.4) < 0.3
    assert independent.forecast().hit_delay.by(0.4) > 0.6


def test_a_reported_cost_is_learned():
    bench = Bench(cost=1)
    assert bench.forecast().cost is None
    for _ in range(100):
        bench.attempt("hit", cost=bench.draw.uniform(4, 6))
    assert bench.forecast().cost == pytest.approx(5, abs=0.4)


@pytest.mark.parametrize("result", ["timeout", "cancelled"])
def test_what_a_cut_attempt_had_cost_so_far_is_not_its_price(result):
    bench = Bench(cost=1)
    for _ in range(20):
        bench.attempt("hit", cost=6)
        bench.attempt(result, 0.001, cost=1)
    assert bench.forecast().cost == pytest.approx(6, abs=0.1)


def test_a_context_in_use_outlives_a_flood_of_others():
    bench = Bench()
    for number in range(6000):
        bench.attempt("miss", cue=Cue(number))
        if number % 20 == 0:
            bench.attempt("hit", cue=Cue("regular"))
    assert bench.forecast(cue=Cue("regular")).samples == 300
    assert bench.forecast(cue=Cue(0)).samples == 0


def test_steady_hits_seldom_call_for_a_new_plan():
    bench, forecasts = Bench(), set()
    for _ in range(20_000):
        bench.attempt("hit", bench.draw.uniform(0.001, 0.05))
        forecasts.add(bench.learner.forecast("a", NO_CUE))
    assert len(forecasts) < 150


@pytest.mark.parametrize("seed", range(8))
def test_any_history_gives_chances_and_distributions(seed):
    draw, learner, flying = random.Random(seed), Learner(), []
    for name in "abc":
        learner.add(Resource(name, unused, group=draw.choice(["rack", None])), 0.5)
    for tick in range(1200):
        if tick % 150 == 0:
            weights = [draw.random() ** 4 for _ in range(5)]
        for _ in range(draw.choice([0, 1, 1, 1, 40, 3000]) if draw.random() < 0.02 else 1):
            learner.advance(tick / 10)
        name = draw.choice("abc")
        cue = Cue(
            draw.choice([None, 1, 2]), draw.choice([None, 0.0, 1.0]), draw.choice([None, 0.0, 9])
        )
        flying.append((name, cue, learner.begin(name, cue, tick / 10)))
        while len(flying) > draw.choice([0, 5]):
            name, cue, stamp = flying.pop(draw.randrange(len(flying)))
            result = draw.choices(["hit", "miss", "error", "timeout", "cancelled"], weights)[0]
            elapsed = draw.choice([0.0, 1e5, 10 ** draw.uniform(-7, 0)])
            first = draw.random() < 0.5
            learner.record(Observation(name, cue, result, elapsed, 0.5, None, first, stamp))
        forecast = learner.forecast(name, cue)
        chances = (forecast.hit, forecast.miss, forecast.error)
        assert min(chances) >= 0 and sum(chances) <= 1 + 1e-9 and 0 <= forecast.down <= 1
        assert (np.diff(forecast.hit_delay.arrived, prepend=0, append=1) >= -1e-9).all()
        outlook = make_outlook([Candidate(forecast, 0.01)], draw.choice([0.01, 0.5, 50]))
        for hit in (outlook.hit, outlook.hope, outlook.later_hit):
            assert hit.min() >= 0 and hit.max() <= 1 + 1e-6
        for weight, hit, _ in outlook.prospects[0]:
            assert weight.min() >= 0 and hit.min() >= 0 and hit.max() <= 1 + 1e-6


@pytest.mark.parametrize("lossy", [True, False], ids=["lossy", "congested"])
def test_a_silence_is_expected_to_last_only_where_silences_have(lossy):
    bench = Bench()
    for _ in range(80):
        delay = 0.2 if lossy else bench.draw.choice((0.1, 0.2, 0.4, 5))
        for _ in range(15):
            delay = 0.2 * bench.draw.lognormvariate(0, 0.2) if lossy else delay
            silent = delay > 1 or (lossy and bench.draw.random() < 0.25)
            bench.attempt(*(("timeout", 1.0) if silent else ("hit", delay)))
    for _ in range(5):
        bench.attempt("hit", 0.2)
    bench.attempt("timeout", 1.0)
    forecast = bench.forecast()
    in_time = forecast.hit * forecast.hit_delay.by(1.0)
    assert in_time > 0.6 if lossy else in_time < 0.25


def chance_by(forecast, seconds):
    return forecast.hit * forecast.hit_delay.by(seconds)


def test_silences_leave_a_chance_of_answers_later_than_any_wait_so_far():
    bench = Bench()
    bench.attempts(300, 1.0)
    for _ in range(12):
        bench.attempt("timeout", 0.03)
    silent = bench.forecast()
    # Half of such outages are slowdowns, and a third of those are by more than 3.
    assert chance_by(silent, 1.0) - chance_by(silent, 0.03) == pytest.approx(0.25, abs=0.05)
    bench.attempt("error")
    erring = bench.forecast()
    assert chance_by(erring, 1.0) - chance_by(erring, 0.03) < 0.01


def test_errors_among_absent_keys_do_not_pass_for_a_low_rate():
    bench = Bench()
    bench.attempts(100, 0.9, "error")
    for n in range(1000):
        bench.attempt("rejected" if n % 10 != 5 else "error")
    assert bench.forecast().hit > 0.75
