"""The headers by which a request goes on to a gateway, and its cost comes back.

A released gateway refuses a payload with a Seqaccess header that it doesn't know. So a payload's id
travels as its Idempotency-Key, and the hop limit as HTTP's own Max-Forwards.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from seqaccess import Request, ResourceError
from seqaccess.plugin import LoopError, OnwardTimeout, time_for_next_agent

_LAST_NODE = re.compile(r"([\w.-]{1,64}) \(seqaccess\)$", re.ASCII)
_LOOP_DETECTED = 508


class NextHop:
    """One resource's server. Any server is sent Via by a gateway; only a gateway gets the rest."""

    def __init__(self, url: str) -> None:
        self._is_gateway = "/v1/access/" in url  # or else its first reply shows it
        self._name: str | None = None

    def leads_back(self, request: Request) -> bool:
        return self._name in request.path

    def headers(self, request: Request, timeout: float) -> dict[str, str]:
        if not request.path or not (self._is_gateway or isinstance(request.received, str)):
            return {}
        via = request.received if isinstance(request.received, str) else ""
        for name in request.path:
            if (entry := f" {name} (seqaccess)") not in via:
                via = f"{via}, 1.1{entry}" if via else f"1.1{entry}"
        if not self._is_gateway:
            return {"Via": via}
        headers = {
            "Via": via,
            "Max-Forwards": str(request.hops_left),
            "Seqaccess-Timeout": f"{max(time_for_next_agent(timeout), 1e-6):.6f}",
        }
        if request.payload is None:
            headers["Seqaccess-Id"] = request.id
        if not request.idempotent:
            headers["Seqaccess-Idempotent"] = "false"
        return headers

    def onward_cost(self, request: Request, headers: Mapping[str, str]) -> float | None:
        """What a gateway paid for this very request; a cache may replay another's reply."""
        if (via := headers.get("Via")) is None or not (node := _LAST_NODE.search(via)):
            return None
        self._is_gateway, self._name = True, node[1]
        if headers.get("Seqaccess-Id") != request.id:
            return None
        try:
            cost = float(headers.get("Seqaccess-Cost", ""))
        except ValueError:
            return None
        return cost if 0 <= cost < math.inf else None

    def failure(
        self, request: Request, status: int, headers: Mapping[str, str], usual: ResourceError
    ) -> ResourceError:
        """`usual`, the error for any server's reply of that status, with what a gateway adds."""
        said = headers.get("Seqaccess-Status")
        if status == _LOOP_DETECTED and said == "loop":
            return LoopError("a loop: the gateway has seen the request before")
        if status == _LOOP_DETECTED and said == "out-of-hops":
            return LoopError("the request has used up its hop limit", out_of_hops=True)
        if (cost := self.onward_cost(request, headers)) is None:
            return usual
        # A request that is not idempotent goes on only past attempts that had no effect.
        certain = said == "declined" or (said == "exhausted" and not request.idempotent)
        if status == 504:
            return OnwardTimeout(str(usual), no_effect=certain, onward_cost=cost)
        usual.onward_cost, usual.no_effect = cost, usual.no_effect or certain
        return usual
