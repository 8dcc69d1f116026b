"""The plugins that do I/O: adapters, summaries and observers."""

from __future__ import annotations

from abc import ABC, abstractmethod

from seqaccess.model.errors import InputError
from seqaccess.model.messages import Hint, Hit, Miss, Request
from seqaccess.model.options import Configurable
from seqaccess.model.outcome import Outcome


class Component(Configurable):
    """Something that the agent starts before its first request and closes after its last."""

    async def start(self) -> None:
        """Open connections and files."""

    async def close(self) -> None:
        """Release whatever `start` took."""


class Adapter(Component, ABC):
    """Speaks one resource's protocol. Only `access` is required.

    If `start` raises, the resource counts as down and `start` is tried again before its next
    attempt. An InputError or PluginError from it stops the agent instead: waiting won't cure those.
    """

    # How many attempts it can carry without queueing them, which would be blamed on the resource.
    capacity: int | None = None
    # Whether `access` and `store` never suspend, so that they need no task of their own.
    instant: bool = False
    # Whether the agent should `store` here what a later resource served.
    fills: bool = False
    # Whether it stores `Hit.reply` with a value, and gives only a hit whose reply `suits`.
    keeps_replies: bool = False
    # Set by the agent when another cache may be filled from this one, so that `Hit.ttl` matters.
    ttl_wanted: bool = False
    # Whether the agent should call `stream` in place of `access`.
    streams: bool = False
    # Whether it passes on an `HttpCall` in `request.received`, with its method and headers.
    relays_http: bool = False

    def hint(self, request: Request) -> Hint | None:
        """What is known before trying. Called for every request: be quick and do no I/O."""
        return None

    @abstractmethod
    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        """Send one request, once; raising is an error. `timeout` is how long the agent means to
        wait. It cancels this when it stops waiting, which may be sooner or later."""

    async def stream(self, request: Request, timeout: float) -> Hit | Miss:
        """As `access`, but a hit's value may be a `Body`, which the agent goes on to read."""
        return await self.access(request, timeout)

    def address(self, request: Request) -> str:
        """What this resource would be asked for, such as a URL, for summaries that list those."""
        return request.key

    def leads_back(self, request: Request) -> bool:
        """Whether this resource is a node that the request has already passed, and so is not to be
        asked. Called only for requests that another node sent: be quick and do no I/O."""
        return False

    def host_and_port(self) -> tuple[str, int]:
        """What to look up for `discover`. An adapter that has this needs `at_address` too."""
        raise InputError(f"{type(self).__name__} can't be pointed at one address, as http can")

    def at_address(self, address: str) -> Adapter:
        """A new adapter like this one, which reaches its host at that IP address alone."""
        raise NotImplementedError(f"{type(self).__name__} has host_and_port but no at_address()")

    async def store(self, request: Request, hit: Hit) -> None:
        """Keep a value that another resource served, for no longer than `hit.ttl` if that is set.
        Called in the background, if `fills`."""
        raise NotImplementedError(f"{type(self).__name__} sets fills but has no store()")

    async def delete(self, request: Request) -> None:
        """Forget the key, whether or not it is held. Called by `invalidate`, if `fills`."""
        raise NotImplementedError(f"{type(self).__name__} sets fills but has no delete()")


def can_stream(adapter: Adapter) -> bool:
    """Not if a subclass has changed `access` alone, which `stream` would go around."""
    if getattr(adapter, "streams", False) is True:
        for scope in (vars(adapter), *map(vars, type(adapter).__mro__)):
            if "stream" in scope or "access" in scope:
                return "stream" in scope
    return False


class Summary(Component, ABC):
    """An approximate list of what a resource holds, kept fresh in the background."""

    false_positive_rate: float = 0.01
    # Why there is no verdict, or why it may be out of date, in words that are safe to show.
    problem: str | None = None

    @abstractmethod
    def verdict(self, request: Request, adapter: Adapter) -> bool | None:
        """Whether the resource seems to hold the key, or None for no idea. Quick, and no I/O."""


class Observer(Component, ABC):
    """Sees every outcome, in order, from a background task with a bounded queue of its own."""

    lost: int = 0  # outcomes that it took but could not keep, as on a full disk

    @abstractmethod
    async def observe(self, outcome: Outcome) -> None:
        """Take one outcome. It may wait, but it must not block the loop."""
