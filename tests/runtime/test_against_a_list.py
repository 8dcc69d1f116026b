"""Small worlds in which a plain list does well for some simple reason, and the agent must too."""

import pytest

from benchmarks import everyday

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


# Where a list that is tuned in hindsight is known to do better, in points.
BEHIND = {
    "many requests wait for one pause, and the rate limit allows no burst": 1.0,
    "two shards hang for two timeouts, and retries are allowed": 4.0,
    "all but the dearest hang from the start": 1.5,
}


@pytest.mark.parametrize("name", WORLDS)
def test_it_serves_about_as_many_requests(name):
    result = everyday.compare({"requests": 1000, "arrivals": "random", **WORLDS[name]})
    assert result.points_behind <= BEHIND.get(name, 0.7) and result.cost_ratio <= 1.1
