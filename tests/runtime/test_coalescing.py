"""Concurrent reads of one key share their attempts, and each caller keeps its own deadline."""

import asyncio

import pytest

from seqaccess import Miss, Rejected, ResourceError
from tests.runtime.stage import (
    Recorder,
    after,
    agent_of,
    fakes,
    hangs,
    hits,
    misses,
    now,
    started,
    story,
    virtual,
)


@pytest.mark.parametrize(("last", "status"), [(hits(), "success"), (misses(), "exhausted")])
@virtual
async def test_a_crowd_makes_one_set_of_attempts_and_pays_once(last, status):
    async with agent_of(misses(), last, coalesce=True, observers=[recorder := Recorder()]) as agent:
        outcomes = await asyncio.gather(*(agent.access("key") for _ in range(100)))
        assert [len(fake.requests) for fake in fakes(agent)] == [1, 1]
    assert {(one.status, one.value) for one in outcomes} == {(status, outcomes[0].value)}
    assert [one.coalesced for one in outcomes] == [False] + [True] * 99
    assert sum(one.cost for one in outcomes) == 4
    assert len({record.id for record in recorder.outcomes}) == 100


@pytest.mark.parametrize(
    ("coalesce", "second"),
    [
        (False, {"key": "key"}),
        (True, {"key": "other"}),
        (True, {"key": "key", "payload": b""}),
        (True, {"key": "key", "idempotent": False}),
    ],
)
@virtual
async def test_what_is_not_the_same_read_is_not_shared(coalesce, second):
    async with agent_of(hits(), coalesce=coalesce) as agent:
        await asyncio.gather(agent.access("key"), agent.access(**second), agent.access("key"))
        assert len(fakes(agent)[0].requests) == (2 if coalesce else 3)


@virtual
async def test_nothing_is_cached():
    async with agent_of(hits(), coalesce=True) as agent:
        assert [(await agent.access("key")).cost for _ in range(3)] == [1, 1, 1]


@pytest.mark.parametrize("timeouts", [(1.0, 0.1), (0.1, 1.0)], ids=["second", "first"])
@virtual
async def test_a_short_deadline_ends_only_its_own_request(timeouts):
    async with agent_of(hits(0.3), coalesce=True) as agent:
        outcomes = await asyncio.gather(*(agent.access("key", timeout=t) for t in timeouts))
    hasty, patient = sorted(outcomes, key=lambda outcome: outcome.elapsed)
    assert (hasty.status, hasty.elapsed) == ("deadline", pytest.approx(0.1))
    assert patient.value == "value of key"


@pytest.mark.parametrize("cancelled", [0, 1], ids=["first", "second"])
@virtual
async def test_a_cancellation_ends_only_its_own_request(cancelled):
    async with agent_of(hits(0.3), coalesce=True, observers=[recorder := Recorder()]) as agent:
        requests = [await started(agent.access("key"), 0.01) for _ in range(4)]
        requests.pop(cancelled).cancel()
        assert all(outcome.ok for outcome in await asyncio.gather(*requests))
        assert fakes(agent)[0].peak == 1
    assert sorted(one.status for one in recorder.outcomes) == ["cancelled"] + ["success"] * 3


@virtual
async def test_when_every_caller_has_gone_so_has_the_attempt():
    async with agent_of(hangs(), coalesce=True) as agent:
        crowd = await started(asyncio.gather(*(agent.access("key") for _ in range(5))), 0.1)
        crowd.cancel()
        await asyncio.gather(crowd, return_exceptions=True)
        await asyncio.sleep(0.001)
        assert (len(fakes(agent)[0].requests), fakes(agent)[0].active) == (1, 0)


@virtual
async def test_a_crowd_behind_a_hung_resource_is_served_by_the_next():
    async with agent_of(hangs(), hits(), coalesce=True) as agent:
        outcomes = await asyncio.gather(*(agent.access("key") for _ in range(50)))
        assert set(map(story, outcomes)) == {"a:timeout b:hit"} and now() <= 1


@virtual
async def test_a_stream_of_callers_does_not_take_turns_at_a_hung_resource():
    async with agent_of(hangs(), coalesce=True, planner="fixed") as agent:
        requests = [await started(agent.access("key"), 0.01) for _ in range(300)]
        outcomes = await asyncio.gather(*requests)
        assert len(fakes(agent)[0].requests) <= 5
    assert all(outcome.elapsed == pytest.approx(1) for outcome in outcomes)


@pytest.mark.parametrize(
    ("reply", "absent", "retry_after", "code"),
    [
        (Miss(), True, None, None),
        (ResourceError("down"), False, None, None),
        (ResourceError("busy", retry_after=60), False, 60, None),
        (Rejected("bad key", code=400), False, None, 400),
        (ResourceError("403", rejection=Rejected("not yours", code=403)), False, None, 403),
    ],
)
@virtual
async def test_a_crowd_shares_the_reason_for_a_failure(reply, absent, retry_after, code):
    async with agent_of(after(0.01, reply), coalesce=True) as agent:
        outcomes = await asyncio.gather(*(agent.access("key") for _ in range(5)))
        assert len(fakes(agent)[0].requests) == 1
    for outcome in outcomes:
        assert (outcome.absent, outcome.retry_after) == (absent, pytest.approx(retry_after))
        assert getattr(outcome.rejection, "code", None) == code


@virtual
async def test_a_final_miss_is_shared_even_after_a_silence():
    async with agent_of(hangs(), after(0.01, Miss(final=True)), coalesce=True) as agent:
        outcomes = await asyncio.gather(*(agent.access("key") for _ in range(5)))
    assert {(story(one), one.absent) for one in outcomes} == {("a:timeout b:miss", True)}


@virtual
async def test_a_caller_that_ran_out_of_time_is_not_told_that_the_key_is_absent():
    async with agent_of(misses(0.5), coalesce=True) as agent:
        outcomes = await asyncio.gather(agent.access("key"), agent.access("key", timeout=0.1))
    assert [outcome.absent for outcome in outcomes] == [True, False]


@virtual
async def test_a_crowd_at_a_paused_resource_is_told_when_to_come_back():
    async with agent_of(after(0, ResourceError("busy", retry_after=60)), coalesce=True) as agent:
        await agent.access("other")
        outcomes = await asyncio.gather(*(agent.access("key") for _ in range(5)))
    assert all(not one.absent and 58 < one.retry_after <= 60 for one in outcomes)
