"""Small worlds in which a plain list does well for some simple reason, and the agent must too."""

import pytest

from benchmarks import everyday
from benchmarks.everyday_worlds import draw_table

LIMITED = {"delay": 0.5, "rate_limit": {"per_second": 10, "pause": 2}}


def outage(start, end, failure):
    return {"outages": [{"start": start, "end": end, "failure": failure}]}


WORLDS = {
    "the only resource is over its rate limit, and asks for pauses": {
        "timeout": 25,
        "interval": 0.085,
        "resources": {"a": LIMITED},
    },
    "many requests wait for one pause, and the rate limit allows no burst": {
        "timeout": 100,
        "interval": 3,
        "arrivals": "regular",
        "resources": {
            "a": {
                "delay": 1,
                "rate_limit": {"per_second": 1, "burst": 1, "pause": 60},
                **outage(300, 360, "pause"),
            }
        },
    },
    "two shards hang for two timeouts, and retries are allowed": {
        "timeout": 0.2,
        "interval": 0.003,
        "resources": {
            name: {"delay": 0.002, "max_attempts": 3, "holds": holds, **outage(1, 1.4, "silence")}
            for name, holds in (("a", [0, 0.6]), ("b", [0.6, 1]))
        },
    },
    "a few lost attempts seem to fill the only resource, which sheds what it can't take": {
        "timeout": 30,
        "interval": 0.04,
        "resources": {
            "a": {
                "delay": 0.04,
                "spread": 0.6,
                "workers": 2,
                "queue": 2,
                **outage(16, 17, "silence"),
            }
        },
    },
    "all but the dearest hang from the start": {
        "timeout": 14,
        "interval": 0.07,
        "resources": {
            **{f"r{n}": {"delay": 1, "cost": 1 + n, **outage(0, 30, "silence")} for n in range(5)},
            "dearest": {"delay": 0.4, "cost": 9},
        },
    },
}


@pytest.mark.parametrize("name", WORLDS)
def test_it_serves_as_many_requests(name):
    result = everyday.compare({"requests": 1000, "arrivals": "random", **WORLDS[name]})
    assert result.points_behind <= 0.7 and result.cost_ratio <= 1.1


@pytest.mark.parametrize(
    ("seed", "number"),
    [
        pytest.param(2, 637, id="four of five shards hang together"),
        pytest.param(2, 264, id="the smaller of two shards always hits when it is asked second"),
        pytest.param(2, 66, id="a shard's rate limit is enough for its own keys, but not for all"),
        pytest.param(2, 677, id="attempts are waited out, and the key is on the next shard"),
        pytest.param(2, 829, id="an outage ends late in the timeout, and retries are allowed"),
        pytest.param(1, 548, id="an outage is over within the timeout, and retries are allowed"),
        pytest.param(1, 694, id="the cheaper resource's tail reaches past the timeout"),
        pytest.param(4, 401, id="attempts are lost in an outage that is over before they time out"),
        pytest.param(
            4, 131, id="an equal is asked first, and the planned one still needs its time"
        ),
        pytest.param(4, 368, id="cheap shards fit in the time but for a thin tail"),
        pytest.param(4, 117, id="absent keys, and an authoritative resource among equals"),
        pytest.param(1, 141, id="a storm of absent keys passes a resource with some errors"),
        pytest.param(4, 532, id="a cheap shard is explored after the surer one has missed"),
        pytest.param(5, 393, id="dear shards seem likely because they are asked last"),
        pytest.param(4, 691, id="plans are rationed, and most keys have been seen before"),
        pytest.param(
            6, 905, id="a resource hangs, and its fallback has not been asked since it did"
        ),
        pytest.param(6, 676, id="both hang at the very start, and retries are allowed"),
        pytest.param(6, 435, id="the key is known to be on a shard that is being paced"),
        pytest.param(7, 297, id="attempts that were lost long ago seem to fill the cheap resource"),
        pytest.param(7, 396, id="a plan from a storm of absent keys outlives it in heavy traffic"),
        pytest.param(8, 437, id="a long hang ends, and the fallback has no room for its backlog"),
        pytest.param(5, 64, id="an outage ends after nine timeouts, and retries are allowed"),
        pytest.param(5, 12, id="two resources hang from the start, and come back"),
        pytest.param(5, 557, id="attempts of a brief hang time out long after it"),
        pytest.param(7, 509, id="shards have slow answers, and there is time for them"),
        pytest.param(7, 161, id="slow keys fill a shard's workers, which looks like a hang"),
        pytest.param(6, 961, id="cuts failed while the fallback hung, but no late answer comes"),
        pytest.param(7, 767, id="a shard sheds what it can't take, and has stray errors"),
        pytest.param(9, 961, id="slow errors in an outage look like a concurrency limit"),
        pytest.param(9, 34, id="a free resource has the rare keys"),
        pytest.param(7, 469, id="a hang ends, and its backlog needs more retries than were saved"),
        pytest.param(5, 622, id="a crowded cache, and a poor one between it and the origin"),
        pytest.param(9, 427, id="a shard allows no burst, and asks for long pauses"),
        pytest.param(10, 729, id="three of six shards have rate limits"),
        pytest.param(10, 534, id="the cheap resource's next turn is near"),
        pytest.param(11, 173, id="a rush crowds the first fallback too, and the next has room"),
        pytest.param(11, 532, id="a queue fills the timeout, and a quick fallback is free"),
        pytest.param(11, 625, id="eleven of twelve hang before any has answered"),
        pytest.param(9, 293, id="the last answers before a hang are slow ones"),
        pytest.param(11, 465, id="a shard is just over its capacity, and sheds from a long queue"),
        pytest.param(11, 628, id="lost attempts and an outage suggest a concurrency limit"),
        pytest.param(12, 865, id="a brief outage and a stray error suggest a concurrency limit"),
        pytest.param(12, 335, id="the attempts that a hang has lost seem to stand in a queue"),
        pytest.param(100, 2864, id="slow answers from before a hang hide it from the only retry"),
    ],
)
def test_drawn_worlds_of_which_each_has_one_such_reason(seed, number):
    result = everyday.compare(draw_table(seed, number))
    assert result.points_behind <= 0.5 and result.cost_ratio <= 1.1


@pytest.mark.parametrize(
    ("seed", "number"),
    [
        pytest.param(4, 361, id="they nearly fill the timeout at the cheapest resource"),
        pytest.param(5, 991, id="they need an early cut"),
    ],
)
def test_it_stays_close_where_some_keys_are_slow_everywhere(seed, number):
    result = everyday.compare(draw_table(seed, number))
    assert result.points_behind <= 0.7 and result.cost_ratio <= 1.15


def test_requests_wait_out_the_peaks_at_a_rate_limit_that_gives_bare_errors():
    limited = {"delay": 0.01, "rate_limit": {"per_second": 10, "burst": 2}}
    world = {"timeout": 10, "interval": 0.14, "resources": {"a": limited}}
    result = everyday.compare({"requests": 2000, "arrivals": "random", **world})
    assert result.points_behind < -15
