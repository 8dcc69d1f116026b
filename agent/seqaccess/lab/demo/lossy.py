"""UDP peers behind a link with loss and delay, and the agent's rivals on such links."""

from __future__ import annotations

import asyncio
import math
import random
from collections import Counter
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from typing import Any, Self

from seqaccess.lab.baselines import BestDeliveryRatio, Failover, LowestRtt, Pacing
from seqaccess.lab.demo.comparison import AGENT, Contender, Phase, Sample, compare, load_text

REQUESTS = 1050
_PER_SECOND = 70
_TIMEOUT_SECONDS = 0.4
_RIVALS_ATTEMPT_SECONDS = 0.1  # the slowest round trip, and a little
_ASF_PROBE_SECONDS = 1.0  # NFD probes once a minute, which would be never in a demo this short

SETTINGS = f'timeout = "{_TIMEOUT_SECONDS * 1000:g}ms"\nreward = 100\n'
ABOUT_RIVALS = (
    f"Both rules are given an attempt timeout that fits the links, "
    f"{_RIVALS_ATTEMPT_SECONDS * 1000:g} ms, and ASF probes every {_ASF_PROBE_SECONDS:g} s. "
    "All three may try a link twice."
)


def luck(*labels: object) -> float:
    """A draw from [0, 1) that `labels` fix, so that every contender gets the same one."""
    return random.Random(repr(labels)).random()


@dataclass(slots=True)
class Link:
    name: str
    delay: float  # the mean round trip, in seconds; each is within half of that either way
    loss: float  # the share of round trips that lose the request or the reply
    _sent: Counter[tuple[str, Any]] = field(default_factory=Counter)

    def transmission(self, key: str, sender: Any) -> str:
        """A label for luck: new for a retry, and the same for each sender's first try."""
        self._sent[key, sender] += 1
        return f"{key}#{self._sent[key, sender]}"

    def loses(self, key: str, direction: str) -> bool:
        return luck(self.name, key, direction) >= math.sqrt(1 - self.loss)

    def round_trip(self, key: str) -> float:
        return self.delay * (0.5 + luck(self.name, key, "delay"))

    def bad_spell(self, loss: float, before: str, during: str, after: str) -> list[Phase]:
        """Three phases by these names, in the middle one of which the link has this `loss`."""
        usual = self.loss

        def set_loss(loss: float) -> None:
            self.loss = loss

        return [
            Phase(before),
            Phase(during, 1 / 3, lambda: set_loss(loss)),
            Phase(after, 2 / 3, lambda: set_loss(usual)),
        ]


class UdpPeer(asyncio.DatagramProtocol):
    """Listens on a free loopback port inside `async with`."""

    async def __aenter__(self) -> Self:
        self._transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: self, local_addr=("127.0.0.1", 0)
        )
        self.address: tuple[str, int] = self._transport.get_extra_info("sockname")
        return self

    async def __aexit__(self, *_: object) -> None:
        self._transport.close()

    def send(self, datagram: bytes, to: Any) -> None:
        if not self._transport.is_closing():
            self._transport.sendto(datagram, to)

    def reply_over(self, link: Link, key: str, datagram: bytes, to: Any) -> None:
        if not link.loses(key, "reply"):
            asyncio.get_running_loop().call_later(link.round_trip(key), self.send, datagram, to)


async def race(config_text: str, keys: Sequence[str], **stream: Any) -> dict[str, list[Sample]]:
    """`compare` the agent, ASF's rule and ETX's, each with its own copy of the resources."""
    config, pacing = load_text(config_text), Pacing(_RIVALS_ATTEMPT_SECONDS, retries="in turn")
    async with AsyncExitStack() as stack:
        started: dict[str, Contender] = {AGENT: await stack.enter_async_context(config.build())}
        costs = [recipe.make().cost for recipe in config.resources.values()]
        for name, rule in {
            "lowest RTT (ASF)": LowestRtt(costs, probe_interval=_ASF_PROBE_SECONDS),
            "best delivery ratio (ETX)": BestDeliveryRatio(costs, per_context=True),
        }.items():
            resources = [recipe.make() for recipe in config.resources.values()]
            rival = Failover(resources, rule, timeout=_TIMEOUT_SECONDS, pacing=pacing)
            started[name] = await stack.enter_async_context(rival)
        return await compare(started, keys, per_second=_PER_SECOND, **stream)
