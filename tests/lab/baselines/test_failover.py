import asyncio

import pytest

from seqaccess import Hit, Miss, Resource
from seqaccess.lab.baselines import Failover, FixedOrder, Pacing
from seqaccess.testing import Scripted, Silence, run_virtual


def serve(pacing, *adapters):
    async def main():
        resources = [Resource(f"r{n}", adapter, n + 1) for n, adapter in enumerate(adapters)]
        rule = FixedOrder([resource.cost for resource in resources])
        async with Failover(resources, rule, timeout=1.0, pacing=pacing) as rival:
            served = await rival.access("key", payload=b"data")
        assert len(asyncio.all_tasks()) == 1
        return served

    return run_virtual(main())


def test_it_moves_on_after_silence_errors_and_misses_and_the_last_gets_the_rest():
    last = Scripted((0.7, Hit(b"x")))
    served = serve(Pacing(0.2), Scripted(Silence()), Scripted(OSError()), Scripted(Miss()), last)
    assert (served.resource, served.value, served.cost) == ("r3", b"x", 10)
    assert served.elapsed == pytest.approx(0.9)
    assert last.requests[0].payload == b"data"


def test_it_stops_at_the_deadline():
    served = serve(Pacing(0.5), Scripted(Silence()), Scripted(Silence()), Scripted(Hit()))
    assert (served.ok, served.attempts) == (False, ("r0", "r1"))
    assert served.elapsed == pytest.approx(1)


def test_a_hedge_keeps_the_first_attempt_and_waits_for_room():
    adapters = Scripted((0.5, Hit())), Scripted(Silence()), Scripted(Hit())
    served = serve(Pacing(1.0, hedge_delay=0.1, max_parallel=2), *adapters)
    assert (served.resource, served.attempts) == ("r0", ("r0", "r1"))


def test_a_resource_that_is_down_at_start_is_still_closed():
    closed = []

    class Down(Scripted):
        async def start(self):
            raise ConnectionRefusedError

        async def close(self):
            closed.append(self)

    assert serve(Pacing(1.0), Down(OSError()), Scripted(Hit())).resource == "r1"
    assert len(closed) == 1
