"""Plain functions run in threads of their own."""

import asyncio
import contextvars
import threading

import pytest

from seqaccess import Adapter, Agent, Hit, InputError, Miss, Request, Resource, blocking
from seqaccess.testing import check_adapter
from tests.interop.servers import eventually
from tests.runtime.stage import story, virtual

SHELF = {"a": 1, "b": 2}


def look_up(request, timeout):
    return Hit(SHELF[request.key]) if request.key in SHELF else Miss()


class Shelf(Adapter):
    fills = True

    def __init__(self, held):
        super().__init__()
        self.held = held

    @blocking
    def access(self, request, timeout):
        assert threading.current_thread() is not threading.main_thread()
        return Hit(self.held[request.key]) if request.key in self.held else Miss()

    @blocking
    def store(self, request, hit):
        self.held[request.key] = hit.value

    @blocking
    def delete(self, request):
        self.held.pop(request.key, None)


@pytest.mark.parametrize("adapter", [blocking(look_up), Shelf(dict(SHELF))])
async def test_it_conforms(adapter):
    await check_adapter(adapter, hits=SHELF, misses=["c"], timeout=30)


@virtual
async def test_methods_belong_to_their_instance():
    near, far = Shelf({}), Shelf({"a": 1})
    far.fills = False
    async with Agent([Resource("near", near, 1), Resource("far", far, 30)]) as agent:
        assert story(await agent.access("a")) == "near:miss far:hit"
        await asyncio.sleep(0.001)
        assert near.held == {"a": 1} and near.capacity == 16
        await agent.invalidate("a")
    assert (near.held, far.held) == ({}, {"a": 1})


async def test_hung_threads_are_bounded_and_hold_up_nothing_else():
    release, entered = threading.Event(), []

    def hang(request, timeout):
        entered.append(threading.current_thread())
        release.wait()

    adapter = blocking(hang, threads=3)
    try:
        for _ in range(3):
            attempts = [asyncio.create_task(adapter.access(Request("a"), 1)) for _ in range(50)]
            await eventually(lambda: len(entered) >= 3)
            for attempt in attempts:
                attempt.cancel()
            await asyncio.wait(attempts)
        assert await blocking(look_up).access(Request("a"), 1) == Hit(1)
        assert await asyncio.to_thread(len, entered) == 3
    finally:
        release.set()
    await adapter.close()
    await eventually(lambda: not any(thread.is_alive() for thread in entered))
    assert len(entered) == 3  # what was cancelled in the queue never ran


@pytest.mark.parametrize("error", [KeyError, StopIteration, SystemExit])
async def test_whatever_it_raises_is_that_attempts_error(error):
    def broken(request, timeout):
        raise error

    async with Agent([Resource("broken", blocking(broken))], timeout=30) as agent:
        assert error.__name__ in (await agent.access("a")).attempts[0].error


async def test_it_sees_the_callers_context():
    (user := contextvars.ContextVar("user")).set("me")
    async with Agent([Resource("r", blocking(lambda *_: Hit(user.get())))], timeout=30) as agent:
        assert (await agent.access("a")).value == "me"


def test_bad_arguments():
    for wrong in (asyncio.sleep, blocking(look_up), "look_up"):
        with pytest.raises(InputError, match=r"blocking\(\) takes"):
            blocking(wrong)
    with pytest.raises(InputError, match="threads must be"):
        blocking(look_up, threads=0)


async def test_a_hung_thread_is_load_on_its_resource_until_it_ends():
    release, entered = threading.Event(), threading.Event()

    def hang(request, timeout):
        entered.set()
        release.wait()

    resources = [
        Resource("hung", blocking(hang, threads=1)),
        Resource("next", blocking(look_up), 30),
    ]
    try:
        async with Agent(resources, timeout=600) as agent:
            request = asyncio.create_task(agent.access("a"))
            await eventually(entered.is_set)
            request.cancel()
            await asyncio.wait([request])
            assert story(await agent.access("a")) == "next:hit"
            assert [load.in_flight for load in agent.loads()] == [1, 0]
            release.set()
            await eventually(lambda: agent.loads()[0].in_flight == 0)
    finally:
        release.set()


async def test_a_call_that_it_waits_for_does_not_wait_for_its_thread():
    loop = asyncio.get_running_loop()

    def load(request, timeout):
        if not request.key:
            return Hit(0)
        inner = asyncio.run_coroutine_threadsafe(adapter.access(Request(request.key[1:]), 1), loop)
        return Hit(inner.result(20).value + 1)

    adapter = blocking(load, threads=1)
    assert await adapter.access(Request("abc"), 1) == Hit(3)
