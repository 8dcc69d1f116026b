"""Resources with `discover = "dns"`: each address of the host is a resource, named NAME@ADDRESS.

Until a look-up has given an address, the resource stands for itself. An address that has left DNS
is hidden from new requests at once. It is removed only after the timeout, since a request knows no
resources but those that it began with, and may still need it.
"""

from __future__ import annotations

import asyncio
import logging
import socket
from collections.abc import Awaitable, Callable, Collection, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

from seqaccess.model.budget import Budget
from seqaccess.model.errors import NotRunningError, ResourceError
from seqaccess.model.interfaces import Adapter
from seqaccess.model.resource import Resource
from seqaccess.runtime.lifecycle import end_tasks
from seqaccess.runtime.live_resource import LiveResource
from seqaccess.runtime.roster import Roster
from seqaccess.runtime.safe_text import describe
from seqaccess.runtime.threads import DaemonThreads

REFRESH_SECONDS = 5.0  # the system's resolver does not tell a record's own lifetime
_MOST_LOOK_UPS = 32  # at once

logger = logging.getLogger("seqaccess")


async def look_up(resource: Resource, threads: Executor | None = None) -> list[str]:
    """The addresses of its host, at least one. Raises ResourceError."""
    host, port = cast(Adapter, resource.adapter).host_and_port()
    query = host, port, socket.AF_UNSPEC, socket.SOCK_STREAM, 0, socket.AI_ADDRCONFIG
    try:
        loop = asyncio.get_running_loop()
        records = await loop.run_in_executor(threads, socket.getaddrinfo, *query)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise ResourceError(f"could not look up {host}: {cause}") from None
    if not records:
        raise ResourceError(f"{host} has no address")
    return list(dict.fromkeys(str(record[4][0]) for record in records))


def at_address(resource: Resource, address: str) -> Resource:
    adapter = cast(Adapter, resource.adapter).at_address(address)
    budget = (
        resource.budget.shared_as(resource.name) if isinstance(resource.budget, Budget) else None
    )
    name = f"{resource.name}@{address}"
    found = replace(resource, name=name, adapter=adapter, budget=budget, discover=None)
    object.__setattr__(found, "address_of", resource.name)
    return found


class Changes(NamedTuple):
    """What discovery has its agent do."""

    enlist: Callable[[LiveResource], None]  # before the agent has started
    join: Callable[[list[LiveResource]], Awaitable[None]]
    line_up: Callable[[], None]
    remove: Callable[[list[str]], Awaitable[None]]


@dataclass(slots=True)
class _Host:
    listed: LiveResource
    addresses: Sequence[str] = ()  # the last set
    looked_up: asyncio.Event = field(default_factory=asyncio.Event)
    task: asyncio.Task[None] | None = None
    is_failing: bool = False

    @property
    def query(self) -> tuple[str, int]:
        return self.listed.adapter.host_and_port()

    def name_of(self, address: str) -> str:
        return f"{self.listed.name}@{address}"


class Discovery:
    def __init__(self, roster: Roster, changes: Changes, timeout: float) -> None:
        self._roster, self._changes, self._timeout = roster, changes, timeout
        self._hosts: dict[str, _Host] = {}
        self._leaving: dict[LiveResource, asyncio.Task[None]] = {}
        self._threads = DaemonThreads(_MOST_LOOK_UPS, "seqaccess-dns")

    def add(self, listed: LiveResource) -> None:
        if listed.resource.discover:
            self._hosts[listed.name] = _Host(listed)
            self._roster.followed.add(listed.name)

    def inherit(self, predecessor: Discovery, names: Collection[str]) -> list[str]:
        """Begin with its last sets, in case DNS is away. Returns the addresses among `names`."""
        inherited: list[str] = []
        for name, host in self._hosts.items():
            before = predecessor._hosts.get(name)
            if before and before.addresses and before.query == host.query:
                for address in self._missing(host, before.addresses):
                    self._changes.enlist(self._prepare(host, address))
                self._settle(host, before.addresses)
                inherited += map(host.name_of, host.addresses if name in names else ())
        return inherited

    async def start(self, patience: float) -> None:
        """Of those added since the last call. A slow look-up goes on after `patience` seconds."""
        new = [host for host in self._hosts.values() if host.task is None]
        for host in new:
            host.task = asyncio.create_task(self._follow(host))
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                for host in new:
                    await host.looked_up.wait()

    async def remove(self, name: str) -> list[str]:
        """Stop following it. Returns the resources that stand for it, for the agent to remove."""
        if (host := self._hosts.pop(name, None)) is None:
            return [name]
        if host.task:
            await end_tasks([host.task])
        self._roster.followed.remove(name)
        return [slot.name for slot in self._slots_of(host)]

    async def close(self) -> None:
        following = [host.task for host in self._hosts.values() if host.task]
        await end_tasks([*following, *self._leaving.values()])
        self._threads.shutdown()

    async def _follow(self, host: _Host) -> None:
        name = host.listed.name
        while True:
            try:
                await self._adopt(host, await look_up(host.listed.resource, self._threads))
            except NotRunningError:
                return
            except Exception as error:
                if not host.is_failing:
                    kept = "its last addresses stay" if host.addresses else "trying again"
                    logger.warning("resource %r: %s; %s", name, describe(error), kept)
                host.is_failing = True
            finally:
                host.looked_up.set()
            await asyncio.sleep(REFRESH_SECONDS)

    async def _adopt(self, host: _Host, addresses: Sequence[str]) -> None:
        while new := self._missing(host, addresses):  # one may be removed while others start
            await self._changes.join([self._prepare(host, address) for address in new])
        if host.is_failing or set(addresses) != set(host.addresses):
            logger.info("resource %r is at %s", host.listed.name, ", ".join(sorted(addresses)))
        host.is_failing = False
        self._settle(host, addresses)

    def _missing(self, host: _Host, addresses: Sequence[str]) -> list[str]:
        return [one for one in addresses if host.name_of(one) not in self._roster.slots]

    def _prepare(self, host: _Host, address: str) -> LiveResource:
        return self._roster.prepare(at_address(host.listed.resource, address), host.listed)

    def _slots_of(self, host: _Host) -> list[LiveResource]:
        return [slot for slot in host.listed.siblings if self._roster.slots.get(slot.name) is slot]

    def _settle(self, host: _Host, addresses: Sequence[str]) -> None:
        """Hide what is not among them, and bring back what has returned."""
        host.addresses, wanted = addresses, set(map(host.name_of, addresses))
        changed = [slot for slot in self._slots_of(host) if slot.is_hidden == (slot.name in wanted)]
        for slot in changed:
            slot.is_hidden = not slot.is_hidden
            if slot.is_hidden:
                self._leaving[slot] = asyncio.create_task(self._remove_later(slot))
            else:
                self._leaving.pop(slot).cancel()
        if changed:
            self._changes.line_up()

    async def _remove_later(self, slot: LiveResource) -> None:
        await asyncio.sleep(self._timeout)
        try:
            if not slot.removed:
                await self._changes.remove([slot.name])
        finally:
            del self._leaving[slot]
