"""Starting, closing, and adding and removing resources in between."""

import asyncio

import pytest

from seqaccess import Agent, InputError, NotRunningError, Resource
from tests.runtime.stage import (
    FOREVER,
    Fake,
    Recorder,
    agent_of,
    fakes,
    hangs,
    hits,
    in_turn,
    line_up,
    misses,
    now,
    started,
    story,
    swallows_cancellation,
    virtual,
)

USES = {
    "access": lambda agent: agent.access("key"),
    "explain": lambda agent: agent.explain("key"),
    "add": lambda agent: agent.add(Resource("new", hits())),
    "remove": lambda agent: agent.remove("a"),
}


class Slow(Fake):
    def __init__(self, starting=0.0, closing=0.0):
        super().__init__(hits())
        self.starting, self.closing = starting, closing

    async def start(self):
        await asyncio.sleep(self.starting)
        await super().start()

    async def close(self):
        await asyncio.sleep(self.closing)
        await super().close()


class Misconfigured(Fake):
    async def start(self):
        raise InputError("no such folder")


@pytest.mark.parametrize("use", USES.values(), ids=USES)
@virtual
async def test_use_before_start_or_after_close_is_an_error(use):
    agent = agent_of(hits())
    with pytest.raises(NotRunningError, match="not been started"):
        await use(agent)
    await agent.start()
    await agent.close()
    with pytest.raises(NotRunningError, match="closed"):
        await use(agent)


@virtual
async def test_an_adapter_starts_once_and_closes_once_even_if_shared():
    shared = Fake(hits())
    async with Agent(
        [Resource("a", shared), Resource("b", shared), Resource("c", shared)]
    ) as agent:
        await agent.remove("a")
        assert shared.events == ["start"]
        with pytest.raises(NotRunningError, match="only once"):
            await agent.start()
        assert (await agent.access("key")).ok
        await asyncio.gather(agent.close(), agent.close())
    assert shared.events == ["start", "close"]


@virtual
async def test_close_lets_requests_in_flight_finish_and_records_them():
    async with agent_of(misses(0.01), hits(0.5), observers=[recorder := Recorder()]) as agent:
        request = await started(agent.access("key"), 0.005)
    assert request.result().ok and len(recorder.outcomes) == 1
    assert [fake.events for fake in fakes(agent)] == [["start", "close"]] * 2


@virtual
async def test_an_adapter_that_will_not_close_holds_up_neither_the_others_nor_the_stop(caplog):
    class Broken(Fake):
        async def close(self):
            raise RuntimeError("broken")

    adapters = {"stuck": Slow(closing=FOREVER), "broken": Broken(hits()), "well": Fake(hits())}
    async with Agent([Resource(name, adapter) for name, adapter in adapters.items()]):
        pass
    assert now() < 30 and adapters["well"].events == ["start", "close"]
    assert "'stuck' did not close" in caplog.text and "'broken' failed to close" in caplog.text


@virtual
async def test_an_attempt_that_is_deaf_to_cancellation_does_not_hold_up_the_stop():
    async with agent_of(swallows_cancellation(100)) as agent:
        await agent.access("key")
    assert now() < 30
    await asyncio.sleep(100)


@virtual
async def test_a_hopeless_start_names_its_resource_and_closes_the_rest():
    well = Fake(hits())
    with pytest.raises(InputError, match="resource 'bad': no such folder"):
        await Agent([Resource("well", well), Resource("bad", Misconfigured(hits()))]).start()
    assert well.events == ["start", "close"]


@pytest.mark.parametrize("how", ["cancelled", "closed"])
@virtual
async def test_an_agent_stopped_while_it_starts_stays_stopped(how):
    agent = Agent([Resource("quick", quick := Fake(hits())), Resource("slow", Slow(0.5))])
    starting = await started(agent.start(), 0.1)
    starting.cancel() if how == "cancelled" else await agent.close()
    await asyncio.gather(starting, return_exceptions=True)
    assert quick.events == ["start", "close"]
    with pytest.raises(NotRunningError, match="closed"):
        await agent.access("key")


@virtual
async def test_a_close_that_is_cancelled_goes_on():
    agent = Agent([Resource("a", adapter := Slow(closing=0.5))])
    await agent.start()
    (await started(agent.close(), 0.1)).cancel()
    await agent.close()
    assert adapter.events == ["start", "close"]


@virtual
async def test_an_added_resource_is_started_and_used():
    async with Agent([Resource("origin", hits(), 30)]) as agent:
        await in_turn(agent, 500)
        adding = await started(agent.add(Resource("near", near := Slow(0.5), 1)), 0.1)
        assert story(await agent.access("key")) == "origin:hit"
        await adding
        assert (await in_turn(agent, 5))[-1].resource == "near"
    assert near.events == ["start", "close"]


@virtual
async def test_a_resource_that_cannot_be_added_changes_nothing():
    async with agent_of(hits()) as agent:
        with pytest.raises(InputError, match="two resources are named 'a'"):
            await agent.add(Resource("a", hits()))
        with pytest.raises(InputError, match="no such folder"):
            await agent.add(Resource("b", Misconfigured(hits())))
        twins = Slow(0.1), Slow(0.2)
        adds = (agent.add(Resource("twin", twin)) for twin in twins)
        first, second = await asyncio.gather(*adds, return_exceptions=True)
        assert first is None and isinstance(second, InputError)
        assert [twin.events for twin in twins] == [["start"], ["start", "close"]]
        assert [resource.name for resource in agent.resources] == ["a", "twin"]
        with pytest.raises(InputError, match="did you mean 'twin'"):
            await agent.remove("twim")


@virtual
async def test_removal_lets_an_attempt_in_flight_finish():
    async with Agent(line_up(hits(0.1), hits(), delay=0.1)) as agent:
        leaving = fakes(agent)[0]
        request = await started(agent.access("key"), 0.01)
        await agent.remove("a")
        assert story(await request) == "a:hit" and leaving.events == ["start", "close"]
        assert story(await agent.access("key")) == "b:hit"
        assert [estimate.resource for estimate in agent.estimates()] == ["b"]


@virtual
async def test_a_request_under_way_skips_a_resource_that_has_left():
    async with agent_of(misses(0.02), hangs(), hits()) as agent:
        request = await started(agent.access("key"), 0.01)
        await agent.remove("b")
        assert story(await request) == "a:miss c:hit"


@virtual
async def test_with_the_last_resource_gone_requests_are_declined_until_another_comes():
    async with agent_of(misses()) as agent:
        await in_turn(agent, 50)
        await agent.remove("a")
        assert (await agent.access("key")).status == "declined"
        assert agent.explain("key").order == ()
        await agent.add(Resource("a", hits()))
        assert (await agent.access("key")).ok


@pytest.mark.parametrize("change", ["add", "remove"])
@virtual
async def test_close_waits_for_a_resource_that_is_coming_or_going(change):
    adapter = Slow(starting=0.5, closing=0.5)
    async with agent_of(hits()) as agent:
        changing = await started(agent.add(Resource("slow", adapter)), 0.1)
        if change == "remove":
            await changing
            changing = await started(agent.remove("slow"), 0.1)
    assert adapter.events[-1:] == ["close"]
    await asyncio.gather(changing, return_exceptions=True)
    assert adapter.events.count("close") == 1
