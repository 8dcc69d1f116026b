"""Budgets beside a state file, which outlive an agent and are shared by those that run."""

import asyncio
import fcntl
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from seqaccess import Agent, Resource, SyncAgent
from seqaccess.runtime.budgets import journal
from seqaccess.runtime.budgets.file_accounts import file_name
from tests.runtime.stage import at_once, hits, misses, virtual

FIXTURE = Path(__file__).parents[2] / "fixtures/state/budget-v1.jsonl"
FIXTURE_DATE = 1_800_000_000


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state.json"


def record(state):
    return Path(f"{state}.budgets", file_name("paid"))


def agent_of(state, behaviour=None, attempts=5, per="1h", **options):
    budget = options.pop("budget", {"attempts": attempts, "per": per})
    return Agent([Resource("paid", behaviour or hits(), budget=budget, **options)], state=state)


async def served(agent, count):
    return sum(one.ok for one in await at_once(agent, count))


@virtual
async def test_it_survives_a_restart_and_then_lapses(state):
    async with agent_of(state) as agent:
        assert await served(agent, 3) == 3
    await asyncio.sleep(600)
    async with agent_of(state) as agent:
        assert await served(agent, 9) == 2
        assert (await agent.access("key")).retry_after == pytest.approx(3000, abs=0.1)
        await asyncio.sleep(3000)
        assert await served(agent, 9) == 3


VICTIM = """
import os, signal, sys
from seqaccess import Hit, Resource, SyncAgent

async def paid(request, timeout):
    return Hit() if request.key == "first" else os.kill(os.getpid(), signal.SIGKILL)

resource = Resource("paid", paid, budget={"attempts": 5, "per": "1h"})
with SyncAgent([resource], timeout=30, state=sys.argv[1]) as agent:
    agent.access("first"), agent.access("second")
"""


def test_a_kill_in_the_middle_of_an_attempt_loses_nothing(state):
    assert subprocess.run([sys.executable, "-c", VICTIM, state]).returncode == -signal.SIGKILL
    with SyncAgent(agent_of(None).resources, timeout=30, state=state) as agent:
        assert "3 of 5 attempts per 1h" in agent.explain("key").reasons["paid"]
        assert sum(agent.access("key").ok for _ in range(5)) == 3


@virtual
async def test_agents_share_it_through_many_compactions(state, monkeypatch):
    monkeypatch.setattr(journal, "_LONGEST_BYTES", 1000)
    async with agent_of(state, attempts=200) as one, agent_of(state, attempts=200) as other:
        counts = [await served(agent, 7) for _ in range(20) for agent in (one, other)]
    assert sum(counts) == 200
    assert record(state).stat().st_size < 4000


@virtual
async def test_a_refund_reaches_another_agent_at_once(state):
    terms = {"budget": {"cost": 1, "per": "1h"}, "charge": "hits"}
    async with agent_of(state, misses(0.1), **terms) as one, agent_of(state, **terms) as other:
        free = asyncio.create_task(one.access("key"))
        await asyncio.sleep(0.05)
        assert await served(other, 1) == 0
        await free
        assert await served(other, 2) == 1


@virtual
async def test_a_held_lock_stops_spending_but_not_the_loop(state):
    async with agent_of(state) as agent:
        await agent.access("key")
        with record(state).open() as held:
            fcntl.flock(held, fcntl.LOCK_EX)
            declined = await agent.access("key")
            waiting = asyncio.create_task(agent.access("key"))
            await asyncio.sleep(0.1)
        assert (declined.skipped, declined.elapsed) == ({"paid": "over_budget"}, 0.25)
        assert (await waiting).ok
        assert await served(agent, 9) == 3


@virtual
async def test_a_torn_last_line_is_dropped(state):
    async with agent_of(state) as agent:
        await served(agent, 2)
    record(state).write_bytes(record(state).read_bytes() + b'["reserve","ab')
    for count in (3, 0):
        async with agent_of(state) as agent:
            assert await served(agent, 9) == count


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"garbage", "it is corrupt"),
        (b"\xff\x00\n", "it is corrupt"),
        (FIXTURE.read_bytes() + b'["reserve","x",NaN,1]\n', "it is corrupt"),
        (FIXTURE.read_bytes() + b'["settle","x",1.0,1,-5]\n', "it is corrupt"),
        (b'{"version":2}\n', "format version 2"),
    ],
    ids=range(5),
)
@virtual
async def test_nothing_is_spent_while_the_record_cannot_be_read(state, caplog, content, words):
    record(state).parent.mkdir()
    record(state).write_bytes(content)
    async with agent_of(state) as agent:
        outcome = await agent.access("key")
        assert (outcome.status, outcome.retry_after) == ("declined", 1)
        assert words in agent.explain("key").reasons["paid"]
        assert agent.loads()[0].budget[0].left is None
        assert record(state).read_bytes() == content
        record(state).unlink()
        await asyncio.sleep(1)
        assert await served(agent, 9) == 5
    assert caplog.text.count(words) == caplog.text.count("it works again") == 1


@virtual
async def test_nothing_is_spent_that_cannot_be_written_down(state):
    async with agent_of(state) as agent:
        record(state).parent.write_text("in the folder's way")
        assert await served(agent, 3) == 0


@virtual
async def test_a_record_that_vanishes_is_written_again(state):
    async with agent_of(state) as agent:
        await served(agent, 3)
        shutil.rmtree(record(state).parent)
        await served(agent, 1)
    async with agent_of(state) as agent:
        assert await served(agent, 9) == 1


@virtual
async def test_a_successor_carries_it_to_another_place(state):
    agent = agent_of(None)
    await agent.start()
    for place in (state, state.with_name("other.json"), None):
        await served(agent, 1)
        agent, old = agent_of(place), agent
        await agent.inherit(old, [])
        await agent.start()
        await old.close()
    assert await served(agent, 9) == 2
    assert (await agent.access("key")).retry_after == pytest.approx(3600, abs=4)
    await agent.close()


@virtual
async def test_without_a_budget_or_an_attempt_nothing_is_written(state):
    async with agent_of(state, budget=None) as free, agent_of(state) as idle:
        await free.access("key")
        idle.explain("key")
    assert not record(state).parent.exists()


async def test_version_1_opens(state, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: FIXTURE_DATE + 100.0)
    record(state).parent.mkdir()
    shutil.copy(FIXTURE, Path(f"{state}.budgets", "paid-268ad70e.jsonl"))
    budget = [{"cost": 50, "per": "1h"}, {"attempts": 20, "per": "1h"}]
    async with agent_of(state, budget=budget) as agent:
        # 9 attempts for 12.5 in the totals, one settled for 0.75, one in flight at 2.
        assert [cap.left for cap in agent.loads()[0].budget] == [50 - 15.25, 20 - 11]
