import asyncio
import random
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import everyday, load
from benchmarks.everyday_worlds import draw_table
from benchmarks.scenario_files import write_scenario
from benchmarks.shrinking import shrink
from seqaccess import InputError
from seqaccess.lab.baselines import Failover, FixedOrder, Pacing
from seqaccess.lab.simulation.agent import resources, run_agent, send_requests, start_servers
from seqaccess.lab.simulation.replay import replay
from seqaccess.lab.simulation.rivals import best_in_hindsight, clairvoyant, rivals
from seqaccess.lab.simulation.scenario import check_scenario, load_scenario
from seqaccess.testing import run_virtual
from tests.lab.simulation.worlds import world_of


def fates(world, pacing=None, rule="fixed order"):
    make = next(iter(next(r for r in rivals(world) if r.name == rule).variants.values()))
    pacing = pacing or Pacing(world.scenario.timeout)
    return [fate for _, fate in sorted(replay(world, world.signs(), make, pacing))]


def rival(world, name):
    return best_in_hindsight(world, next(one for one in rivals(world) if one.name == name))


@pytest.mark.parametrize(
    ("server", "expected"),
    [
        ({}, [0.4, 0.7, None, None, None, None]),
        ({"abandoned": "drop"}, [0.4, 0.7, None, None, None, None]),
        ({"queue": 1}, [0.4, 0.7, None, None, None, 0.7]),
        ({"workers": 4}, [0.4] * 6),
    ],
)
def test_requests_wait_for_a_worker(server, expected):
    model = {"delay": 0.4, "spread": 0, "workers": 1} | server
    world = world_of({"only": model}, requests=6, interval=0.0999, timeout=0.75)
    seen = [fate.elapsed if fate.ok else None for fate in fates(world)]
    assert seen == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("abandoned", "served"), [("finish", False), ("drop", True)])
def test_an_abandoned_request_holds_its_worker_unless_it_is_dropped(abandoned, served):
    model = {"delay": 5, "spread": 0, "workers": 1, "abandoned": abandoned}
    model["changes"] = [{"at": 1, "delay": 0.1}]
    assert fates(world_of({"only": model}, requests=2, interval=2))[1].ok is served


def test_a_queue_with_random_arrivals_waits_as_theory_says():
    model = {"delay": 0.01, "spread": 0, "workers": 1}
    world = world_of({"only": model}, requests=8000, interval=0.02, arrivals="random")
    # M/D/1 at half load: the mean wait is half a service time.
    assert np.mean([fate.elapsed for fate in fates(world)]) == pytest.approx(0.015, rel=0.05)


def test_a_rate_limit_serves_its_burst_and_its_rate():
    model = {"delay": 0.01, "rate_limit": {"per_second": 10, "burst": 5, "pause": 1}}
    world = world_of({"only": model}, requests=1000, interval=0.01)
    assert sum(fate.ok for fate in fates(world)) == 5 + 99
    polite = fates(world, Pacing(1, honours_pauses=True))
    assert sum(fate.attempts for fate in polite) == 60  # five and a refusal, each second


def test_a_pause_reaches_the_agent_with_the_time_that_is_left():
    model = {"delay": 0.01, "outages": [{"start": 1, "end": 4.5, "failure": "pause"}]}
    outcomes = run_agent(world_of({"only": model}, requests=6))
    assert outcomes[1].attempts[0].exception.retry_after == pytest.approx(3.5)
    assert [outcomes[n].ok for n in (0, 1, 2, 3, 5)] == [True, False, False, False, True]


def test_phases_change_the_rate_and_the_share_of_absent_keys():
    phases = [{"at": 3, "absent": 0}, {"at": 2, "interval": 0.5, "absent": 1}]
    world = world_of({"only": {"delay": 0.01}}, requests=6, phases=phases)
    assert world.arrivals == [0, 1, 2, 2.5, 3, 3.5]
    assert world.tracks[0].results == ["hit", "hit", "miss", "miss", "hit", "hit"]


def test_what_a_resource_holds_goes_by_key():
    shares = {"a": [0, 0.3], "b": [0.3, 1], "c": 0.5}
    models = {name: {"delay": 0.01, "holds": holds} for name, holds in shares.items()}
    world = world_of(models, requests=3000, keys={"count": 500, "skew": 0})
    a, b, c = (np.array(track.holds) for track in world.tracks)
    assert (a ^ b).all()
    assert (a.mean(), c.mean()) == pytest.approx((0.3, 0.5), abs=0.06)
    assert len(set(zip(world.keys, c, strict=True))) == len(set(world.keys))


def test_the_last_holder_rule_searches_once_for_each_key_or_folder():
    models = {"a": {"delay": 0.01, "holds": [0, 0]}, "b": {"delay": 0.01}}
    world = world_of(models, requests=50, keys={"count": 5})
    assert rival(world, "last holder").attempts == pytest.approx(55 / 50)
    in_folders = replace(world, keys=[f"{n % 2}/{n}" for n in range(50)])
    assert rival(in_folders, "last holder").attempts == pytest.approx(52 / 50)


def test_a_retry_has_fresh_luck_but_a_miss_is_not_retried():
    model = {"delay": 0.01, "error": 0.3, "hit": 0.5, "max_attempts": 3}
    world = world_of({"only": model}, requests=2000)
    score = rival(world, "fixed order")
    assert score.success == pytest.approx(0.5 * (1 - 0.3**3), abs=0.03)
    assert score.attempts == pytest.approx(1 + 0.3 + 0.09, abs=0.04)
    assert (score.losses >= clairvoyant(world).losses).all()


def test_a_retry_meets_the_state_of_its_own_time():
    outage = {"start": 0, "end": 0.1, "failure": "error"}
    world = world_of({"only": {"delay": 0.01, "max_attempts": 2, "outages": [outage]}}, requests=1)
    assert not fates(world, Pacing(1, retries="at once"))[0].ok
    assert fates(world, Pacing(1, retries="at once", retry_pause=0.2))[0].ok


def test_each_balancer_does_what_it_is_known_for():
    models = {
        "small": {"cost": 1, "delay": 0.1, "workers": 1},
        "large": {"cost": 5, "delay": 0.02, "workers": 8},
    }
    world = world_of(models, requests=600, interval=0.02, arrivals="random")
    costs = {
        name: np.mean([fate.cost for fate in fates(world, rule=name)])
        for name in ("round robin", "least connections", "peak EWMA")
    }
    assert 3 == costs["round robin"] < costs["least connections"] < costs["peak EWMA"]
    filled = rival(world, "fill the cheapest")
    assert (filled.success, filled.cost) == pytest.approx((1, 0.2 * 1 + 0.8 * 5), rel=0.04)


def test_agents_share_the_servers():
    model = {"delay": 0.1, "spread": 0, "workers": 1}
    world = world_of({"only": model}, requests=6, interval=1e-6, agents=3, timeout=60)
    assert len(set(world.senders)) > 1
    assert max(outcome.elapsed for outcome in run_agent(world)) == pytest.approx(0.6, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_calendar_agrees_with_an_event_loop(seed):
    draw = random.Random(seed)
    kinds = [{"workers": 1}, {"workers": 2, "abandoned": "drop"}, {"workers": 1, "queue": 1}]
    kinds.append({"rate_limit": {"per_second": 2, "pause": 0.7}})
    models = {
        str(n): {"cost": draw.random(), "delay": 0.2, "silence": 0.1, "max_attempts": 2} | kind
        for n, kind in enumerate(kinds)
    }
    world = world_of(models, requests=150, interval=0.07, arrivals="random", seed=seed)
    pacing = Pacing(0.37, 0.21, 1 + seed % 2, (3, 3, 2, 9), True, "in turn", 0.05)

    def make():
        return FixedOrder([track.cost for track in world.tracks])

    async def live():
        own = resources(world, start_servers(world))
        async with Failover(own, make(), timeout=1, pacing=pacing) as failover:
            served = await send_requests(world, [failover.access])
        assert len(asyncio.all_tasks()) == 1
        return [(one.ok, one.cost, one.elapsed) for one in served]

    fast = [fate[:3] for _, fate in sorted(replay(world, world.signs(), make, pacing))]
    np.testing.assert_allclose(fast, run_virtual(live()), atol=1e-6)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"queue": 3}, "need workers"),
        ({"holds": [0.5, 0.2]}, "only.holds: should be a share"),
        ({"rate_limit": {"per_second": 0}}, "per_second: should be greater than 0"),
    ],
)
def test_a_mistake_is_named(model, message):
    with pytest.raises(InputError, match=message):
        world_of({"only": {"delay": 1} | model})


def test_drawn_scenarios_read_back_from_their_files(tmp_path):
    tables = [draw_table(5, n) for n in range(60)] + [load.draw_table(n, 5) for n in load.NAMES]
    for table in tables:
        write_scenario(tmp_path / "drawn.toml", table)
        assert load_scenario(tmp_path / "drawn.toml") == check_scenario(table, "", tmp_path)


def test_the_shrinker_keeps_only_what_shows_the_fault(tmp_path):
    def shows_fault(table):
        check_scenario(table, "", tmp_path)
        return "'pause'" in repr(table["resources"]) and table["requests"] >= 300

    table = next(t for n in range(99) if shows_fault(t := draw_table(0, n)) and "phases" in t)
    small = shrink(table, shows_fault, 500)
    (resource,) = small["resources"].values()
    assert shows_fault(small)
    assert (small["requests"], len(resource), "phases" in small) == (375, 3, False)


def test_the_everyday_comparison_notices_an_agent_that_is_held_back():
    models = {"a": {"delay": 0.05, "attempt_timeout": 0.001}, "b": {"delay": 0.05, "hit": 0.5}}
    result = everyday.compare({"timeout": 1, "requests": 200, "resources": models})
    assert (result.list_served, result.false_absences) == (1, 0)
    assert result.points_behind > 30
