"""Agents that are resources of other agents.

A request keeps its id from agent to agent, and carries the names of those that it has passed. An
agent never asks a neighbour that is on that path, and refuses a request that it is on the path of.
It also refuses one that it has already found nothing for, so that the search for an absent key
crosses each link at most once, and does not walk every path.
"""

from __future__ import annotations

import asyncio
import copy
import re
import secrets
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from seqaccess.model import checks
from seqaccess.model.errors import (
    InputError,
    LoopError,
    NotRunningError,
    OnwardTimeout,
    ResourceError,
)
from seqaccess.model.interfaces import Adapter
from seqaccess.model.messages import Hit, Miss, Request, time_for_next_agent
from seqaccess.model.outcome import Outcome
from seqaccess.runtime.blocking import enclosing

if TYPE_CHECKING:
    from seqaccess.runtime.agent import Agent
    from seqaccess.runtime.live_resource import LiveResource

_MOST_HOPS = 255
_MOST_SEARCHES = 4096


def random_name() -> str:
    return f"seqaccess-{secrets.token_hex(5)}"


def check_name(name: object) -> str:
    """A name must be able to stand in HTTP's Via header."""
    if not isinstance(name, str) or not re.fullmatch(r"[\w.-]{1,64}", name, re.ASCII):
        raise InputError(f"name must be 1 to 64 letters, digits and . _ -, not {name!r:.80}")
    return name


class Node:
    """An agent's place in a network."""

    def __init__(self, name: str | None, hop_limit: int) -> None:
        self.name = random_name() if name is None else check_name(name)
        self.path = (self.name,)
        self.hop_limit = checks.count("hop_limit", hop_limit)
        if self.hop_limit > _MOST_HOPS:
            raise InputError(f"hop_limit must be at most {_MOST_HOPS}, not {hop_limit}")
        self._searched: dict[tuple[str, str], float] = {}  # in vain, and until when that counts

    def admit(self, own: Request, via: Request, now: float) -> Request:
        """`own`, which would have started here, as the next leg of `via`."""
        if not isinstance(via, Request):
            raise InputError(f"via must be the Request that an adapter was given, not {via!r:.60}")
        if self.name in via.path:
            raise LoopError(f"a loop: the request has passed {self.name} before")
        if via.hops_left < 1:
            raise LoopError("the request has used up its hop limit", out_of_hops=True)
        if self._searched.get((via.id, own.key), now) > now:
            raise LoopError(f"a loop: {self.name} has already found nothing for the request")
        return Request(
            own.key,
            own.payload,
            via.id or own.id,
            own.content_type,
            own.idempotent and via.idempotent,
            (*via.path, self.name),
            min(via.hops_left - 1, self.hop_limit) if via.path else self.hop_limit,
            own.received or via.received,
            own.streamed,
            0,
            False,
            own.first_event_within,
            via.caller_id,
            via.trace_id,
        )

    def found_nothing(self, request: Request, until: float) -> None:
        if len(request.path) > 1:
            if len(self._searched) >= _MOST_SEARCHES:
                del self._searched[next(iter(self._searched))]
            self._searched[request.id, request.key] = until


def barred(slots: Iterable[LiveResource], request: Request) -> frozenset[str]:
    """The resources that a request from elsewhere must not go to. What it was `received` as may
    rule some out too, by a method `allows(resource)`."""
    allows = getattr(request.received, "allows", None)
    if len(request.path) == 1 and not allows:
        return frozenset()
    return frozenset(
        slot.name
        for slot in slots
        if slot.adapter.leads_back(request) or (allows and not allows(slot.resource))
    )


def sharing_class(request: Request) -> object:
    """Only reads of one class may wait for each other. Those that they cause have longer paths, so
    no two agents can end up waiting for each other. A read by a blocking function is likewise
    deeper than one that may be waiting for that function's thread."""
    if hasattr(request.received, "allows"):
        return id(request)
    return len(request.path), len(enclosing.get())


class AgentAdapter(Adapter):
    """Another agent in this process, or a function that returns one that is made later.

    If nobody has started that agent by its first attempt, this starts and closes it.
    """

    # What an attempt that is answered costs before the onward cost, if not the resource's cost.
    link_cost: float | None = None

    def __init__(self, agent: Agent | Callable[[], Agent]) -> None:
        super().__init__()
        self._find = agent if callable(agent) else lambda: agent
        self._starting: asyncio.Task[None] | None = None

    def leads_back(self, request: Request) -> bool:
        return self._find()._node.name in request.path

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        agent = self._find()
        if not agent._started and not self._starting:
            self._starting = asyncio.create_task(agent.start())
        if self._starting:
            await asyncio.shield(self._starting)
        if self.ttl_wanted:
            for slot in agent._plans.resources:
                vars(slot.adapter)["ttl_wanted"] = True
        try:
            outcome = await agent.access(
                request.key,
                payload=request.payload,
                content_type=request.content_type,
                timeout=min(time_for_next_agent(timeout), agent.timeout),
                via=request,
            )
        except NotRunningError as error:
            raise ResourceError(str(error), no_effect=True, cost=self.link_cost) from None
        except LoopError as error:
            error.cost = self.link_cost
            raise
        return _reply(outcome, request, self.link_cost)

    async def close(self) -> None:
        if self._starting:
            await self._find().close()
            await asyncio.gather(self._starting, return_exceptions=True)


def _reply(outcome: Outcome, request: Request, cost: float | None) -> Hit | Miss:
    onward = outcome.cost
    if outcome.ok:
        return Hit(outcome.value, cost, outcome.content_type, outcome.ttl, onward)
    if outcome.absent:
        return Miss(cost, onward_cost=onward)
    if outcome.status == "rejected" and outcome.rejection:
        rejection = copy.copy(outcome.rejection)  # coalesced requests share the one
        rejection.onward_cost = onward
        raise rejection
    results = [attempt.result for attempt in outcome.attempts]
    timed_out = outcome.status == "deadline" or (results[-1:] == ["timeout"])
    last = f"; {outcome.attempts[-1]}" if results else ""
    raise (OnwardTimeout if timed_out else ResourceError)(
        f"the next agent failed ({outcome.status}){last}",
        no_effect=had_no_effect(outcome, request.idempotent),
        cost=cost,
        rejection=outcome.rejection,
        onward_cost=onward,
    )


def had_no_effect(outcome: Outcome, idempotent: bool) -> bool:
    """A request that is not idempotent goes on only past attempts that had none."""
    return not outcome.attempts or (outcome.status == "exhausted" and not idempotent)
