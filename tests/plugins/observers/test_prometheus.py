import asyncio

import pytest
from prometheus_client import REGISTRY, CollectorRegistry, generate_latest

from seqaccess import Agent, Hit, InputError, Miss, Resource
from seqaccess.virtual_time import run_virtual
from seqaccess_plugins.observers.prometheus import PrometheusObserver


async def cache(request, timeout):
    await asyncio.sleep(0.002)
    return Hit(b"") if request.key == "held" else Miss()


async def origin(request, timeout):
    await asyncio.sleep(0.03)
    return Hit(b"")


def run(observer, keys, resources=None, **settings):
    async def main():
        chosen = resources or [Resource("cache", cache, 1), Resource("origin", origin, 10)]
        async with Agent(chosen, observers=[observer], **{"planner": "fixed", **settings}) as agent:
            return await asyncio.gather(*map(agent.access, keys))

    return run_virtual(main())


def test_the_figures():
    registry = CollectorRegistry()
    run(PrometheusObserver(registry=registry), ["held", "other", "other"], coalesce=True)

    def value(name, **labels):
        return registry.get_sample_value(f"seqaccess_{name}", labels)

    assert value("requests_total", status="success") == 3
    assert value("requests_total", status="deadline") == 0
    assert value("coalesced_total") == 1
    assert value("served_total", resource="origin") == 2
    assert value("attempts_total", resource="cache", result="miss") == 1
    assert value("attempts_total", resource="origin", result="hit") == 1
    assert [value("cost_total", resource=name) for name in ("cache", "origin")] == [2, 10]
    assert value("overlapping_attempts_total", resource="origin") == 0
    bounds = ("0.001", "0.0025", "0.025", "0.05", "+Inf")
    assert [value("request_duration_seconds_bucket", le=le) for le in bounds] == [0, 1, 1, 3, 3]
    assert value("attempt_duration_seconds_sum", resource="cache") == pytest.approx(0.004)


def test_an_overlapping_attempt():
    async def hung(request, timeout):
        await asyncio.sleep(60)

    registry = CollectorRegistry()
    resources = [Resource("hung", hung, 1, delay=0.05), Resource("origin", origin, 2, delay=0.05)]
    observer = PrometheusObserver(registry=registry)
    [outcome] = run(observer, "a", resources, planner="auto", max_parallel=2, reward=1000)
    assert [attempt.result for attempt in outcome.attempts] == ["cancelled", "hit"]
    labels = {"resource": "origin"}
    assert registry.get_sample_value("seqaccess_overlapping_attempts_total", labels) == 1


def test_labels_are_bounded_and_hold_no_keys():
    registry = CollectorRegistry()
    for number in range(10):
        observer = PrometheusObserver(registry=registry, max_resources=3)
        run(observer, [f"private-{number}"], [Resource(f"r{number}", origin)])
    [served] = [family for family in registry.collect() if family.name == "seqaccess_served"]
    counts = {sample.labels["resource"]: sample.value for sample in served.samples}
    assert counts == {"r0": 1, "r1": 1, "r2": 1, "(other)": 7}
    assert b"private" not in generate_latest(registry)


def test_agents_share_the_default_registry():
    observers = [PrometheusObserver(), PrometheusObserver()]
    before = REGISTRY.get_sample_value("seqaccess_request_duration_seconds_count")
    for observer in observers:
        run(observer, ["held"])
    assert REGISTRY.get_sample_value("seqaccess_request_duration_seconds_count") == before + 2


def test_a_wrong_registry():
    with pytest.raises(InputError, match="CollectorRegistry"):
        PrometheusObserver(registry="default")
