"""Finding out whether a resource answers, and whether its summary loads."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from dataclasses import dataclass, replace

from seqaccess.model.errors import ResourceError, SeqaccessError
from seqaccess.model.interfaces import Adapter, Summary
from seqaccess.model.messages import Hit, Miss, Request
from seqaccess.model.resource import Resource
from seqaccess.runtime.agent import Agent
from seqaccess.runtime.budgets import accounts_for
from seqaccess.runtime.discovery import at_address, look_up

_POLL_SECONDS = 0.02


@dataclass(frozen=True, slots=True)
class Probe:
    result: str
    elapsed: float
    error: str | None
    summary_problem: str | None

    @property
    def ok(self) -> bool:
        """A miss is an answer too."""
        return self.result in ("hit", "miss") and self.summary_problem is None


class _Unhinted(Adapter):
    """An adapter without its hints, which could talk the agent out of trying it."""

    def __init__(self, adapter: Adapter) -> None:
        self._adapter = adapter

    async def start(self) -> None:
        await self._adapter.start()

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        return await self._adapter.access(request, timeout)

    async def close(self) -> None:
        await self._adapter.close()


async def probe(resource: Resource, key: str, timeout: float, state: str | None = None) -> Probe:
    """One read of `key` from each of its addresses, whatever it costs, unless the budget that
    `state` keeps is used up."""
    read = await (_read_everywhere if resource.discover else _read)(resource, key, timeout, state)
    problem = await _load(resource.summary, timeout) if resource.summary else None
    return replace(read, summary_problem=problem)


async def _read_everywhere(
    resource: Resource, key: str, timeout: float, state: str | None
) -> Probe:
    """The worst of the results, with all the errors."""
    try:
        addresses = await look_up(resource)
    except ResourceError as error:
        return Probe("error", 0.0, str(error), None)
    reads = await asyncio.gather(
        *(_read(at_address(resource, a), key, timeout, state) for a in addresses)
    )
    failed = [(at, one) for at, one in zip(addresses, reads, strict=True) if not one.ok]
    errors = "; ".join(f"at {address}: {one.error or one.result}" for address, one in failed)
    return replace(max(reads, key=lambda one: (not one.ok, one.elapsed)), error=errors or None)


async def _read(resource: Resource, key: str, timeout: float, state: str | None) -> Probe:
    adapter = resource.adapter
    bare = Resource(
        resource.name,
        _Unhinted(adapter) if isinstance(adapter, Adapter) else adapter,
        resource.cost,
        charge=resource.charge,
        budget=resource.budget,
    )
    agent = Agent([bare], timeout=timeout, planner="fixed")
    agent._keep_budgets_in(accounts_for(state))
    async with agent:
        outcome = await agent.access(key)
    if not outcome.attempts:
        return Probe("error", 0.0, outcome.plan.reasons.get(resource.name), None)
    attempt = outcome.attempts[0]
    return Probe(attempt.result, attempt.elapsed, attempt.error, None)


async def _load(summary: Summary, timeout: float) -> str | None:
    """What is wrong with the summary, if anything."""
    before = summary.problem
    try:
        async with asyncio.timeout(timeout):
            await summary.start()
            # A slow first load goes on after start() has returned.
            while before is not None and summary.problem == before:
                await asyncio.sleep(_POLL_SECONDS)
        return summary.problem
    except TimeoutError:
        return f"not loaded within {timeout:g} s"
    except Exception as error:
        return str(error) if isinstance(error, SeqaccessError) else type(error).__name__
    finally:
        with suppress(Exception):
            await summary.close()
