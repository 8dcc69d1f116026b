import itertools
import random

import numpy as np
import pytest

from seqaccess.lab.baselines import Failover, Pacing
from seqaccess.lab.simulation.agent import resources, send_requests
from seqaccess.lab.simulation.replay import replay
from seqaccess.lab.simulation.rivals import best_in_hindsight, clairvoyant, rivals
from seqaccess.lab.simulation.score import Score
from seqaccess.testing import run_virtual
from tests.lab.simulation.worlds import world_of


def random_world(seed, requests):
    """Requests overlap in time, so that rules hear of results late."""
    draw = random.Random(seed)
    models = {
        name: {
            "cost": draw.choice((1, 2, 5)),
            "delay": draw.uniform(0.05, 0.4),
            "spread": 0.6,
            "hit": {"x": draw.random(), "*": 0.9},
            "silence": draw.uniform(0, 0.4),
            "error": 0.1,
            "cache": {"size": 20, "refresh": 5} if name in "ab" else None,
        }
        for name in "abcd"
    }
    keys = {"contexts": ["x", "y"], "keys": {"count": 40}, "max_parallel": 2 + seed % 2}
    return world_of(models, requests=requests, interval=0.1371, reward=40, seed=seed, **keys)


@pytest.mark.parametrize("seed", range(2))
def test_a_rule_does_on_the_calendar_what_it_does_with_real_resources(seed):
    world = random_world(seed, 120)

    async def live(rule, pacing):
        async with Failover(resources(world), rule, timeout=1, pacing=pacing) as rival:
            return await send_requests(world, [rival.access])

    assert len(rivals(world)) == 9
    for rival in rivals(world):
        make = list(rival.variants.values())[-1]
        pacing = Pacing(0.43, 0.11, world.scenario.max_parallel) if rival.hedges else Pacing(0.31)
        fast = [fate[:4] for _, fate in sorted(replay(world, world.signs(), make, pacing))]
        real = [
            (s.ok, s.cost, s.elapsed, len(s.attempts)) for s in run_virtual(live(make(), pacing))
        ]
        np.testing.assert_allclose(fast, real, atol=1e-6, err_msg=rival.name)


def test_rounding_does_not_decide_whether_an_answer_at_the_deadline_counts():
    models = {"a": {"delay": 0.05, "spread": 0, "hit": 0}, "b": {"delay": 0.05, "spread": 0}}
    world = world_of(models, requests=200, timeout=0.1, interval=0.1)
    assert best_in_hindsight(world, rivals(world)[0]).success == 1  # by giving up on the first
    fates = replay(world, world.signs(), rivals(world)[0].variants[""], Pacing(0.1))
    assert {fate.ok for _, fate in fates} == {False}


def test_no_baseline_beats_the_floor_on_any_request():
    world = random_world(3, 150)
    floor = clairvoyant(world)
    for rival in rivals(world):
        assert (best_in_hindsight(world, rival).losses >= floor.losses).all()


def test_the_floor_pays_for_the_cheapest_hit_in_time_that_is_worth_it():
    world = world_of(
        {
            "slow": {"cost": 1, "delay": 2, "spread": 0},
            "good": {"cost": 2, "delay": 0.1, "outages": [{"start": 1, "end": 3}]},
            "dear": {"cost": 5, "delay": 0.1, "outages": [{"start": 2, "end": 3}]},
            "absurd": {"cost": 11, "delay": 0.1},
        },
        requests=3,
        reward=10,
    )
    assert clairvoyant(world).losses.tolist() == [0.2, 0.5, 1]


@pytest.mark.parametrize("name", ["fixed order", "hedged fixed order"])
def test_the_search_comes_close_to_a_dense_grid(name):
    world = random_world(4, 400)
    rival = next(rival for rival in rivals(world) if rival.name == name)
    times = np.linspace(0, 1, 13 if rival.hedges else 100).tolist()
    pacings = [
        Pacing(timeout, delay, 2 if rival.hedges else 1)
        for timeout, delay in itertools.product(times[1:], times if rival.hedges else [1])
    ]
    signs = world.signs()
    runs = (dict(replay(world, signs, rival.variants[""], pacing)) for pacing in pacings)
    losses = [Score.of("", "", fates.values(), world.prices).loss for fates in runs]
    assert best_in_hindsight(world, rival).loss <= 1.03 * min(losses) < 0.9 * max(losses)
