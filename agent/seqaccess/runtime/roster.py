"""The resources that an agent has, from their start to their close."""

from __future__ import annotations

import asyncio
import itertools
import time
from collections.abc import Callable, Collection

from seqaccess.model.errors import InputError, suggest
from seqaccess.model.interfaces import Component
from seqaccess.model.resource import Resource
from seqaccess.runtime.lifecycle import Lifecycle, end_tasks
from seqaccess.runtime.live_resource import LiveResource, adapter_of

_DRAIN_POLL_SECONDS = 0.005


class Roster:
    def __init__(self, timeout: float, *, exact_hints: bool) -> None:
        self._timeout, self._exact_hints = timeout, exact_hints
        self._clock: Callable[[], float] = time.monotonic
        self.slots: dict[str, LiveResource] = {}
        self.followed: set[str] = set()  # the names of those whose addresses stand for them
        self._ranks = itertools.count()
        # By id, so that an adapter which several resources share is started and closed once.
        self._lifecycles: dict[int, Lifecycle] = {}
        # Each slot from `prepare` until it is closed, with the task that is closing it.
        self._unclosed: dict[LiveResource, asyncio.Task[None] | None] = {}

    def use_clock(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        for slot in self._unclosed:
            slot.clock = clock

    def check_new(self, resource: object) -> None:
        if not isinstance(resource, Resource):
            raise InputError(f"a resource must be a Resource, not {type(resource).__name__}")
        if resource.name in self.slots or resource.name in self.followed:
            raise InputError(f"two resources are named {resource.name!r}; names must be unique")

    def listed(self) -> list[LiveResource]:
        """What a new request sees, in the order that it was given in."""
        shown = (slot for slot in self.slots.values() if not slot.is_hidden)
        return sorted(shown, key=lambda slot: slot.rank)

    def prepare(self, resource: Resource, address_of: LiveResource | None = None) -> LiveResource:
        """A slot that requests don't see until it is put in `slots`."""
        self.check_new(resource)
        adapter = adapter_of(resource)
        lifecycles = [self._lifecycle(adapter, f"resource {resource.name!r}")]
        if resource.summary is not None:
            lifecycles.append(self._lifecycle(resource.summary, f"summary of {resource.name!r}"))
        slot = LiveResource(
            resource, adapter, lifecycles, self._timeout, exact_hints=self._exact_hints
        )
        slot.clock, slot.rank = self._clock, next(self._ranks)
        if address_of or resource.discover:
            slot.join_siblings(address_of or slot)
        self._unclosed[slot] = None
        return slot

    def _lifecycle(self, component: Component, label: str) -> Lifecycle:
        lifecycle = self._lifecycles.setdefault(id(component), Lifecycle(component, label))
        lifecycle.users += 1
        return lifecycle

    def take(self, name: str) -> LiveResource:
        if name not in self.slots:
            raise InputError(f"no resource is named {name!r}; {suggest(str(name), self.slots)}")
        slot = self.slots.pop(name)
        slot.guard.removed = True
        return slot

    async def start(self, slots: Collection[LiveResource], patience: float) -> None:
        """One that is slow to start goes on in the background after `patience` seconds."""
        lifecycles = [lifecycle for slot in slots for lifecycle in slot.lifecycles]
        if lifecycles:
            await asyncio.wait({lifecycle.begin() for lifecycle in lifecycles}, timeout=patience)
        for lifecycle in lifecycles:
            lifecycle.raise_if_hopeless()

    async def close_all(self) -> None:
        """Those too that are still being added, or are being removed."""
        await self.close(list(self._unclosed))

    async def close(self, slots: Collection[LiveResource]) -> None:
        """Once begun, it goes on even if the caller is cancelled."""
        closing = {
            slot: self._unclosed[slot] or asyncio.create_task(self._close(slot))
            for slot in slots
            if slot in self._unclosed
        }
        # An eager task may have closed its resource already.
        self._unclosed.update({slot: task for slot, task in closing.items() if not task.done()})
        if closing:
            await asyncio.wait(closing.values())

    async def _close(self, slot: LiveResource) -> None:
        """Attempts in flight, which their deadlines bound, finish first."""
        while slot.guard.in_flight > len(slot.stragglers) + slot.threads_left:
            await asyncio.sleep(_DRAIN_POLL_SECONDS)
        if stragglers := list(slot.stragglers):
            await asyncio.wait(stragglers, timeout=1.0)
            await end_tasks(stragglers)
        slot.leave_siblings()
        unused = []
        for lifecycle in slot.lifecycles:
            lifecycle.users -= 1
            if not lifecycle.users:
                unused.append(self._lifecycles.pop(id(lifecycle.component)))
        await asyncio.gather(*(lifecycle.close() for lifecycle in unused))
        del self._unclosed[slot]
