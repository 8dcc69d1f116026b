"""Times an adapter beside the client library that it wraps, against one server on loopback."""

from __future__ import annotations

import statistics
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from seqaccess import Adapter, Agent, Request, Resource

_ROUND_SECONDS = 0.01
_WARM_UP_REQUESTS = 200
_TIMEOUT_SECONDS = 5.0


@dataclass(frozen=True)
class Case:
    """`bare()` gets `value` with the library alone, as an adapter from `make()` does for `key`."""

    client: str
    bare: Callable[[], Awaitable[bytes]]
    make: Callable[[], Adapter]
    key: str
    value: bytes
    payload: bytes | None = None


@dataclass(frozen=True)
class Timing:
    bare_seconds: float
    adapter_ratio: float
    agent_ratio: float


async def measure(case: Case, seconds: float) -> Timing:
    """The three sides take short turns, so that they share any noise; figures are medians."""
    adapter, request = case.make(), Request(case.key, case.payload, id="0" * 32)

    async def bare() -> bytes:
        return await case.bare()

    async def through_adapter() -> bytes:
        return (await adapter.access(request, _TIMEOUT_SECONDS)).value

    async def through_agent() -> bytes:
        return (await agent.access(case.key, payload=case.payload)).value

    async def time_each(side: Callable[[], Awaitable[bytes]], requests: int) -> float:
        started = time.perf_counter()
        for _ in range(requests):
            if await side() != case.value:
                raise AssertionError(f"{side.__name__} gave a wrong value")
        return (time.perf_counter() - started) / requests

    sides = [bare, through_adapter, through_agent]
    times: dict[object, list[float]] = {side: [] for side in sides}
    await adapter.start()
    try:
        resources = [Resource("only", case.make())]
        async with Agent(resources, timeout=_TIMEOUT_SECONDS) as agent:
            usual = min([await time_each(side, _WARM_UP_REQUESTS) for side in sides])
            requests, end = max(10, int(_ROUND_SECONDS / usual)), time.monotonic() + seconds
            while time.monotonic() < end:
                for side in sides:
                    times[side].append(await time_each(side, requests))
                sides.append(sides.pop(0))
    finally:
        await adapter.close()

    def ratio(side: object) -> float:
        return statistics.median(a / b for a, b in zip(times[side], times[bare], strict=True))

    return Timing(statistics.median(times[bare]), ratio(through_adapter), ratio(through_agent))
