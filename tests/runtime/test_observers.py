"""Every request gives one record, which holds no secret. Observers can't harm a request."""

import asyncio
import threading

import pytest

from seqaccess import Hit, InputError
from seqaccess.runtime import observing
from tests.runtime.stage import (
    FOREVER,
    Recorder,
    after,
    agent_of,
    at_once,
    fails,
    hangs,
    hits,
    in_turn,
    misses,
    now,
    virtual,
)


@pytest.mark.parametrize(
    ("behaviour", "arguments", "status"),
    [
        (hits(), {}, "success"),
        (misses(), {}, "exhausted"),
        (hangs(), {}, "deadline"),
        (hits(), {"reward": 0.5}, "declined"),
        (fails(), {"idempotent": False}, "uncertain"),
    ],
)
@virtual
async def test_each_observer_gets_one_record_of_each_ending(behaviour, arguments, status):
    recorders = [Recorder(), Recorder()]
    async with agent_of(behaviour, observers=recorders) as agent:
        outcome = await agent.access("key", **arguments)
    assert outcome.status == status
    for recorder in recorders:
        (record,) = recorder.outcomes
        assert (record.id, record.status, record.attempts) == (outcome.id, status, outcome.attempts)
        assert [estimate.resource for estimate in record.plan.estimates] == ["a"]


@virtual
async def test_close_delivers_a_whole_burst_in_order():
    async with agent_of(hits(), observers=[recorder := Recorder()]) as agent:
        outcomes = await at_once(agent, 3000)
    assert {one.id for one in recorder.outcomes} == {one.id for one in outcomes}
    assert len(recorder.outcomes) == 3000 and agent.records_lost == 0


@pytest.mark.parametrize(
    ("trouble", "lost"),
    [
        (after(0.5, None), 0),
        (fails(0, RuntimeError("broken")), 20),
        (fails(0, asyncio.CancelledError()), 20),
        (after(FOREVER, None), 20),
    ],
    ids=["slow", "raises", "cancels itself", "stuck"],
)
@virtual
async def test_a_bad_observer_harms_no_request_and_no_other_observer(trouble, lost, caplog):
    async def bad(outcome):
        await trouble(None, None)

    async with agent_of(hits(0.01), observers=[bad, recorder := Recorder()]) as agent:
        outcomes = await at_once(agent, 10) + await in_turn(agent, 10)
        assert all(outcome.ok for outcome in outcomes) and now() == pytest.approx(0.11)
    assert len(recorder.outcomes) == 20 and now() < 60
    assert agent.records_lost == lost and ("observer bad" in caplog.text) == bool(lost)


@virtual
async def test_an_observer_far_behind_or_deaf_to_close_does_not_hold_up_the_stop(caplog):
    class Sluggish(Recorder):
        async def observe(self, outcome):
            await asyncio.sleep(1)
            await super().observe(outcome)

        async def close(self):
            await asyncio.sleep(FOREVER)

    async with agent_of(hits(), observers=[sluggish := Sluggish()]) as agent:
        await at_once(agent, 1000)
    assert now() < 90 and "did not close" in caplog.text
    assert len(sluggish.outcomes) + agent.records_lost == 1000


@virtual
async def test_an_observers_queue_is_bounded_and_what_it_misses_is_counted(monkeypatch):
    monkeypatch.setattr(observing, "MOST_QUEUED", 10)
    async with agent_of(hits(), observers=[recorder := Recorder()]) as agent:
        await at_once(agent, 50)
    assert (len(recorder.outcomes), agent.records_lost) == (10, 40)


async def test_a_plain_function_may_block():
    seen, release = [], threading.Event()

    def blocking(outcome):
        seen.append((outcome.key, release.wait(30)))

    async with agent_of(hits(0.001), observers=[blocking], timeout=30) as agent:
        await in_turn(agent, 3)
        release.set()
    assert seen == [("0", True), ("1", True), ("2", True)]


@pytest.mark.parametrize(
    "error",
    [
        RuntimeError("GET https://user:hunter2@cache.example/key failed"),
        RuntimeError("GET https://cache.example/key?signature=hunter2 failed"),
        RuntimeError("headers: {'Authorization': 'Bearer hunter2'}"),
        RuntimeError("headers: {'X-Api-Key': 'hunter2'}"),
        RuntimeError("login with password='two words hunter2' refused"),
        ValueError(f"cannot parse {b'a value, hunter2'!r}"),
        ValueError("cannot send the payload, hunter2"),
        ValueError("x" * 1990 + " redis://:hunter2@cache.example"),
        FileNotFoundError(2, "No such file", "/run/hunter2"),
    ],
    ids=repr,
)
@virtual
async def test_records_and_errors_hold_no_secret_payload_or_value(error, tmp_path, caplog):
    log, recorder = tmp_path / "outcomes.jsonl", Recorder()
    behaviours = fails(error=error), after(0.01, Hit(b"the value, hunter2"))
    async with agent_of(*behaviours, observers=[recorder], log=log) as agent:
        outcome = await agent.access("key", payload=b"the payload, hunter2")
    (record,) = recorder.outcomes
    assert outcome.attempts[0].exception is error and type(error).__name__ in log.read_text()
    assert record.value is None and record.attempts[0].exception is None
    assert "hunter2" not in f"{outcome!r} {record!r} {log.read_text()} {caplog.text}"


@pytest.mark.parametrize("observer", [Recorder, "log", None])
def test_what_is_no_observer_is_refused(observer):
    with pytest.raises(InputError, match="an observer must be"):
        agent_of(hits(), observers=[observer])
