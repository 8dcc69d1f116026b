import itertools
import math
from collections import Counter

import numpy as np
import pytest

from seqaccess import InputError
from seqaccess.lab.simulation.caches import run_cache
from seqaccess.lab.simulation.scenario import Cache
from tests.lab.simulation.worlds import track_of, world_of


def test_results_and_delays_follow_the_figures():
    model = {"delay": "20ms", "spread": 0.5, "silence": 0.2, "error": 0.25, "hit": 0.5}
    track = track_of(model, requests=20_000)
    shares = {result: count / 20_000 for result, count in Counter(track.results).items()}
    assert shares == pytest.approx(
        {"timeout": 0.2, "error": 0.2, "hit": 0.3, "miss": 0.3}, abs=0.01
    )
    answers = np.log([delay for delay in track.delays if delay < math.inf])
    assert len(answers) == 20_000 - track.results.count("timeout")
    assert (answers.mean(), answers.std()) == pytest.approx((math.log(0.02), 0.5), abs=0.02)


def test_a_figure_may_depend_on_the_context_and_change_with_time():
    model = {"delay": 1, "hit": {"11": 1, "*": 0}, "changes": [{"at": 50, "hit": {"26": 1}}]}
    world = world_of({"only": model}, requests=100, contexts=[11, 15, 26])
    for now, context, result in zip(
        world.arrivals, world.contexts, world.tracks[0].results, strict=True
    ):
        assert (result == "hit") == (context == "11" or (context == "26" and now >= 50))


def test_outages_and_silent_misses():
    outages = [{"start": 1, "end": 3}, {"start": 4, "end": 5, "failure": "error"}]
    track = track_of({"delay": 1, "outages": outages}, requests=6)
    assert track.results == ["hit", "timeout", "timeout", "hit", "error", "hit"]
    assert track_of({"delay": 1, "hit": 0, "silent_miss": True}, requests=1).results == ["timeout"]


def test_a_group_fails_as_a_whole_in_bursts_whether_or_not_it_is_declared():
    members = {name: {"delay": 1, "group": "rack"} for name in "ab"}
    told, untold = (
        world_of(
            members, requests=40_000, groups={"rack": {"up": 80, "down": 20, "declared": declared}}
        ).tracks
        for declared in (True, False)
    )
    assert told[0].results == told[1].results == untold[0].results
    assert (told[0].group, untold[0].group) == ("rack", None)
    bursts = [
        len(list(run)) for result, run in itertools.groupby(told[0].results) if result != "hit"
    ]
    assert sum(bursts) / 40_000 == pytest.approx(0.2, abs=0.03)
    assert np.mean(bursts) == pytest.approx(20, rel=0.15)


def test_a_resources_luck_depends_on_the_seed_but_not_on_the_others():
    model = {"delay": 1, "hit": 0.5}
    alone = world_of({"a": model}, requests=50).tracks[0]
    other, same = world_of({"b": model, "a": model}, requests=50).tracks
    assert same == alone
    assert other.results != alone.results
    assert world_of({"a": model}, requests=50, seed=1).tracks[0].results != alone.results


@pytest.mark.parametrize(("cost", "reward"), [(3, 300), (0, 1)])
def test_the_default_reward_is_the_agents(cost, reward):
    assert world_of({"a": {"delay": 1, "cost": cost}}, requests=1).reward == reward


def test_numbers_may_be_written_as_text():
    assert track_of({"delay": "1", "cost": "2"}, version="1", requests="3").results == ["hit"] * 3


def test_a_cache_and_its_stale_summary_match_a_plain_list():
    keys = np.random.default_rng(0).integers(12, size=420)
    times = np.arange(400.0)

    class NoLuck:
        def random(self, size):
            return np.full(size, 0.5)

        def uniform(self, low, high):
            return 0

    held, listed = run_cache(Cache(size=5, refresh=7), keys, times, NoLuck())
    content, summary, expected = [], [], []
    for request, key in enumerate(keys, -20):
        if request % 7 == 0:
            summary = list(content)
        expected.append((key in content, key in summary))
        content = [*(other for other in content if other != key), key][-5:]
    assert list(zip(held, listed, strict=True)) == expected[20:]
    assert len(set(expected)) == 4


def test_an_empty_cache_is_positive_at_its_false_positive_rate():
    cache = {"size": 9, "share": 0, "refresh": 1, "false_positive_rate": 0.1}
    track = track_of({"delay": 1, "cache": cache}, keys={"skew": 0})
    assert set(track.results) == {"miss"}
    assert np.mean(track.verdicts) == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize(
    ("resource", "keys", "message"),
    [
        ({}, {}, "resources.only: needs exactly one of delay"),
        ({"delay": 1, "hti": 1}, {}, "did you mean 'hit'"),
        ({"delay": 1, "hit": 90}, {}, "resources.only.hit: should be less than or equal to 1"),
        ({"delay": "soon"}, {}, "resources.only.delay: 'soon' is not a duration"),
        ({"delay": 1, "hit": {"/vido": 1}}, {"contexts": ["/video"]}, "did you mean '/video'"),
        ({"delay": {"a": 1}}, {"contexts": ["a", "b"]}, "one for each context"),
        ({"delay": 1, "group": "rack"}, {}, r"no \[groups.rack\]"),
        ({"delay": 1}, {"groups": {"rack": {"up": 1}}}, "both up and down"),
        ({"delay": 1, "outages": [{"start": 2, "end": 1}]}, {}, "end must come after"),
        ({"delay": 1}, {"requests": 10**9}, "at most 2,000,000"),
        ({"delay": 1}, {"interval": "1d"}, "must last under"),
        ({"delay": 1}, {"planner": "gready"}, "did you mean 'greedy'"),
        ({"delay": 1}, {"version": 4, "novelty": 1}, "version 4 is unknown"),
    ],
)
def test_a_mistake_in_a_scenario_is_named(resource, keys, message):
    with pytest.raises(InputError, match=message):
        track_of(resource, **keys)


@pytest.mark.parametrize("chance", ["hit", "holds"])
def test_a_difficulty_makes_resources_miss_together_and_keeps_their_chances(chance):
    model = {"delay": 0.01, chance: 0.5}
    models = {"a": model, "b": model, "apart": model | {"difficulty": 0}}
    keys = {"requests": 6000, "keys": {"count": 10**5, "skew": 0}}
    a, b, apart = (np.array(t.holds) for t in world_of(models, difficulty=0.5, **keys).tracks)
    assert (a.mean(), b.mean()) == pytest.approx((0.5, 0.5), abs=0.02)
    # Two normal variables with correlation r are both negative with chance 1/4 + asin(r) / 2 pi.
    assert ((a & b).mean(), (a & apart).mean()) == pytest.approx((1 / 3, 1 / 4), abs=0.02)
    assert apart.tolist() == world_of(models, **keys).tracks[2].holds
