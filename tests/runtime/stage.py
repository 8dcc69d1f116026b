"""What the runtime's tests share: a virtual clock that also checks for leftovers, and adapters."""

import asyncio
import contextlib
import functools
import gc

from seqaccess import Adapter, Agent, Hit, Miss, Resource
from seqaccess.plugin import Observer
from seqaccess.testing import run_virtual

EPSILON = 1e-6
FOREVER = 1e6


def now():
    return asyncio.get_running_loop().time()


def other_tasks():
    return asyncio.all_tasks() - {asyncio.current_task()}


def virtual(test):
    """Run an async test on the virtual clock. It may leave no task and no unhandled error."""

    async def watched(**arguments):
        unhandled = []
        asyncio.get_running_loop().set_exception_handler(lambda _, error: unhandled.append(error))
        await test(**arguments)
        assert not other_tasks()
        gc.collect(0)
        assert not unhandled

    return functools.wraps(test)(lambda **arguments: run_virtual(watched(**arguments)))


class Fake(Adapter):
    """Plays `behaviour`, which a test may swap, and keeps count of what is done to it."""

    def __init__(self, behaviour):
        super().__init__()
        self.behaviour = behaviour
        self.requests, self.events = [], []
        self.active = self.peak = 0

    async def start(self):
        self.events.append("start")

    async def close(self):
        self.events.append("close" if not self.active else "close while in use")

    async def access(self, request, timeout):
        self.requests.append(request)
        self.active += 1
        self.peak = max(self.peak, self.active)
        try:
            return await self.behaviour(request, timeout)
        finally:
            self.active -= 1


def after(seconds, reply):
    """`seconds` may be a function, for a delay that varies."""

    async def behaviour(request, timeout):
        await asyncio.sleep(seconds() if callable(seconds) else seconds)
        if isinstance(reply, BaseException):
            raise reply.with_traceback(None)
        return reply(request) if callable(reply) else reply

    return behaviour


def hits(seconds=0.01):
    return after(seconds, lambda request: Hit(f"value of {request.key}"))


def misses(seconds=0.01):
    return after(seconds, Miss())


def fails(seconds=0.01, error=None):
    return after(seconds, error or ConnectionResetError())


def hangs():
    return hits(FOREVER)


def swallows_cancellation(seconds):
    async def behaviour(request, timeout):
        end = now() + seconds
        while now() < end - EPSILON:
            with contextlib.suppress(asyncio.CancelledError):
                await asyncio.sleep(end - now())
        return Hit("too late")

    return behaviour


def cleans_up_slowly(seconds):
    async def behaviour(request, timeout):
        try:
            await asyncio.sleep(FOREVER)
        finally:
            await asyncio.sleep(seconds)

    return behaviour


class Recorder(Observer):
    def __init__(self):
        super().__init__()
        self.outcomes = []

    async def observe(self, outcome):
        self.outcomes.append(outcome)


def line_up(*behaviours, **options):
    """Resources "a", "b", ... with costs 1, 3, 5, ..."""
    return [
        Resource("abcdefgh"[k], Fake(behaviour), 1 + 2 * k, **options)
        for k, behaviour in enumerate(behaviours)
    ]


def agent_of(*behaviours, **settings):
    return Agent(line_up(*behaviours), **settings)


def fakes(agent):
    return [resource.adapter for resource in agent.resources]


def story(outcome):
    return " ".join(f"{attempt.resource}:{attempt.result}" for attempt in outcome.attempts)


def estimate(agent, name, key="key"):
    return next(one for one in agent.explain(key).estimates if one.resource == name)


async def in_turn(agent, count, **arguments):
    return [await agent.access(str(number), **arguments) for number in range(count)]


async def at_once(agent, count, **arguments):
    return await asyncio.gather(*(agent.access(str(n), **arguments) for n in range(count)))


async def started(awaitable, seconds=0.0):
    """A task that has run for so long."""
    task = asyncio.ensure_future(awaitable)
    await asyncio.sleep(seconds)
    return task


def share(outcomes, condition):
    return sum(map(bool, map(condition, outcomes))) / len(outcomes)


def tried(name):
    return lambda outcome: any(attempt.resource == name for attempt in outcome.attempts)


def served_by(name):
    return lambda outcome: outcome.resource == name


def most_in_flight(outcome):
    spans = [(one.start, one.start + one.elapsed - EPSILON) for one in outcome.attempts]
    return max((sum(a <= start < b for a, b in spans) for start, _ in spans), default=0)
