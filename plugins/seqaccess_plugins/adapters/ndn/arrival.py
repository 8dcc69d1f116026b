"""An Interest that a node took, on its way through the agent to an `ndn` resource."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from seqaccess import Resource

from .face import Address, Face
from .link import Packet
from .packets import Interest


@dataclass(slots=True, eq=False)
class Arrival:
    interest: Interest  # with one hop taken off its limit
    own_face: Callable[[Face], Face]  # the node's, to the neighbour that an adapter's leads to
    own_nonce: Callable[[Interest], None]  # tells the node of a nonce that it must not take back
    allowed: Collection[str] = ()  # the resources that may be asked
    waiting_on: list[Face] = field(default_factory=list)
    asked: set[Address] = field(default_factory=set)
    nacks: list[int] = field(default_factory=list)  # the reasons that neighbours gave
    denial: bytes | None = None  # a producer's Data that says there is no such thing
    keep_for: float | None = 0  # how long the content store may hold the Data that came

    def allows(self, resource: Resource) -> bool:
        return resource.name in self.allowed

    async def forward(self, face: Face, hop_limit: int | None, timeout: float) -> Packet:
        interest, face, address = self.interest, self.own_face(face), face.address
        if hop_limit is not None:
            interest = interest._replace(hop_limit=min(hop_limit, interest.hop_limit or hop_limit))
        if address in self.asked:  # a forwarder would take the same nonce again for a loop
            interest = interest._replace(nonce=os.urandom(4))
            self.own_nonce(interest)
        self.asked.add(address)
        self.waiting_on.append(face)
        try:
            return await face.express(interest, timeout)
        finally:
            self.waiting_on.remove(face)
